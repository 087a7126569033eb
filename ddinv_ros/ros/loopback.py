"""Keeping ROS traffic on this computer, so that a replay or a test cannot command a real robot.

The discovery range alone is no wall: a static peer, named on either side, passes it. So under
the range LOCALHOST Fast DDS is told to ignore other hosts. It tells hosts apart by the addresses
that they had at the start, so it then also ignores local nodes from before a change of address.
Binding every socket to 127.0.0.1 has no such flaw, but ROS allows that only under SYSTEM_DEFAULT.
"""

from __future__ import annotations

import os
import socket
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from ddinv_ros.core.errors import DdinvError

CONFINABLE = ('rmw_fastrtps_cpp', 'rmw_fastrtps_dynamic_cpp', 'rmw_cyclonedds_cpp')

_RANGE = 'ROS_AUTOMATIC_DISCOVERY_RANGE'
_WAYS_OUT = (
    'ROS_STATIC_PEERS',
    'ROS_DISCOVERY_SERVER',
    'ROS_SUPER_CLIENT',
    'ROS2_EASY_MODE',
    'FASTDDS_ENVIRONMENT_FILE',
)
_FILTERING_PROFILE = Path(__file__).with_name('this_computer.xml')
_BINDING_PROFILE = Path(__file__).with_name('loopback_only.xml')
_CYCLONE_PROFILE = (
    '<General><Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces></General>'
)
_DESCRIPTORS = Path('/proc/self/fd')
_DOMAINS = range(101, 0, -1)  # From the top, because people pick low numbers.
_FIRST_LOCK_PORT = 22119


def confining_changes(*, bind: bool = False) -> dict[str, str | None]:
    """Return what must change in the environment to keep nodes on this computer. None unsets."""
    profile = _BINDING_PROFILE if bind else _FILTERING_PROFILE
    if not profile.is_file():  # Fast DDS would go on without it.
        raise DdinvError(f'{profile} is missing: install ddinv_ros again')
    reach = 'SYSTEM_DEFAULT' if bind else 'LOCALHOST'
    wanted: dict[str, str | None] = {
        **dict.fromkeys(_WAYS_OUT),
        _RANGE: 'OFF' if os.environ.get(_RANGE) == 'OFF' else reach,
        'FASTDDS_DEFAULT_PROFILES_FILE': str(profile),
        'FASTRTPS_DEFAULT_PROFILES_FILE': None if _is_kilted_or_later() else str(profile),
        'SKIP_DEFAULT_XML_FILE': '1',  # A profile in the working folder.
        'CYCLONEDDS_URI': _CYCLONE_PROFILE,
    }
    if os.environ.get('ROS_DISTRO') == 'humble':
        # This binds to the loopback interface itself, and Cyclone refuses to be told twice.
        wanted.update(ROS_LOCALHOST_ONLY='1', CYCLONEDDS_URI=None)
    return {name: value for name, value in wanted.items() if os.environ.get(name) != value}


def confine_player(middleware: str) -> str:
    """Keep this process on this computer, and return advice for a node that does not hear it."""
    if middleware not in CONFINABLE:
        raise DdinvError(
            f'{middleware} cannot be kept on this computer: set '
            'RMW_IMPLEMENTATION=rmw_fastrtps_cpp here and for the node, or pass --network'
        )
    bind = False
    if os.environ.get('ROS_DISTRO') == 'humble':
        advice = 'On Humble only nodes that were started with ROS_LOCALHOST_ONLY=1 hear it'
    elif 'cyclone' in middleware:
        advice = (
            'On Cyclone DDS only nodes that use the loopback interface hear it: start yours with '
            f"CYCLONEDDS_URI='{_CYCLONE_PROFILE}', or use replay.launch.py"
        )
    elif os.environ.get(_RANGE) in ('LOCALHOST', 'OFF') or not _DESCRIPTORS.is_dir():
        advice = 'If Wi-Fi or a VPN changed an address since your node started, restart the node'
    else:
        bind, advice = True, 'Only nodes on this computer with the same ROS_DOMAIN_ID hear it'
    _apply(confining_changes(bind=bind))
    return advice


def check_binding() -> None:
    """Refuse to go on if a node that should be bound to 127.0.0.1 has any other socket."""
    if os.environ.get('FASTDDS_DEFAULT_PROFILES_FILE') != str(_BINDING_PROFILE):
        return
    for descriptor in filter(Path.is_socket, _DESCRIPTORS.iterdir()):
        # Another thread may close it meanwhile. One without a port has never been used.
        with suppress(OSError), socket.socket(fileno=os.dup(int(descriptor.name))) as own:
            address, port = own.getsockname()[:2] if own.proto == socket.IPPROTO_UDP else ('', 0)
            if port and address != '127.0.0.1':
                raise DdinvError(f'Fast DDS ignored {_BINDING_PROFILE}: set {_RANGE}=LOCALHOST')


def confine_to_loopback() -> None:
    """Keep this process and its children on this computer, in a domain that no other run has."""
    os.environ['ROS_DOMAIN_ID'] = str(_own_domain()[0])
    os.environ[_RANGE] = 'LOCALHOST'
    _apply(confining_changes())


def user_chose_the_network() -> bool:
    """Whether the discovery range is wide by choice. A sourced ROS widens it by itself."""
    is_wide = os.environ.get(_RANGE, '') in ('SUBNET', 'SYSTEM_DEFAULT')
    return is_wide and not os.environ.get('ROS_DISTRO')


def network_was_expected() -> bool:
    """Whether the user would take it that nodes in this environment reach other computers."""
    is_set_up = any(map(os.environ.get, ('ROS_DISTRO', *_WAYS_OUT)))
    return is_set_up and bool(confining_changes())


def _apply(changes: dict[str, str | None]) -> None:
    for name, value in changes.items():
        if value is None:
            del os.environ[name]
        else:
            os.environ[name] = value


def _is_kilted_or_later() -> bool:
    """Up to Jazzy the profile's variable has the old name. Later versions complain about that."""
    try:
        return [int(part) for part in metadata.version('rclpy').split('.')[:2]] >= [9, 1]
    except (metadata.PackageNotFoundError, ValueError):
        return False


@cache
def _own_domain() -> tuple[int, socket.socket]:
    """Claim a domain by holding a port for it until exit."""
    lock = socket.socket()
    for domain in _DOMAINS:
        with suppress(OSError):
            lock.bind(('127.0.0.1', _FIRST_LOCK_PORT + domain))
            return domain, lock
    raise OSError('every ROS domain is taken by another run')
