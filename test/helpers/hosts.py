"""Two computers on one cable, as private namespaces with no way out."""

import os
import shutil
import subprocess
from contextlib import ExitStack, contextmanager

from test.helpers.shared import require

# A user namespace makes this work without root. Each host has its own shared memory too, or Fast
# DDS would pass the cable by.
_HOLD = ('sh', '-c', 'mount -t tmpfs none /dev/shm && echo ready && read line')
_NEW_USER = ('unshare', '--user', '--map-root-user')
_SETTINGS = ('ROS', 'FASTDDS', 'FASTRTPS', 'CYCLONEDDS', 'SKIP_DEFAULT_XML')


class Host:
    """Its namespaces last until its holder's input closes, so they cannot outlive the tests."""

    def __init__(self, holder, address):
        assert holder.stdout.readline() == b'ready\n'
        assert os.readlink(f'/proc/{holder.pid}/ns/net') != os.readlink('/proc/self/ns/net')
        self.pid, self.address = holder.pid, address
        self.enter = ['nsenter', f'--target={self.pid}', '--user', '--preserve-credentials']

    def command(self, *words, **variables):
        """Return a command that runs on this host, with no ROS settings but these."""
        unset = [f'--unset={name}' for name in os.environ if name.startswith(_SETTINGS)]
        settings = [f'{name}={value}' for name, value in variables.items()]
        inside = [*self.enter, '--net', '--mount', f'--wd={os.getcwd()}']
        return [*inside, 'env', *unset, *settings, *map(str, words)]

    def ip(self, line):
        subprocess.run(self.command(_ip(), *line.split()), check=True)


@contextmanager
def two_hosts():
    allowed = shutil.which('unshare') and not subprocess.call([*_NEW_USER, '--net', 'true'])
    require(allowed and _ip(), 'this needs iproute2 and user namespaces')
    with ExitStack() as stack:

        def host(unshare, address):
            command = [*unshare, '--net', '--mount', *_HOLD]
            holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            return Host(stack.enter_context(holder), address)

        laptop = host(_NEW_USER, '192.0.2.1')
        robot = host([*laptop.enter, 'unshare'], '192.0.2.2')
        laptop.ip(f'link add cable type veth peer name cable netns {robot.pid}')
        for each in (laptop, robot):
            each.ip(f'address add {each.address}/24 dev cable')
            each.ip('link set lo up')
            each.ip('link set cable up')
            each.ip('route add 224.0.0.0/4 dev cable')
        yield laptop, robot


def _ip():
    return shutil.which('ip') or shutil.which('ip', path='/usr/sbin:/sbin')
