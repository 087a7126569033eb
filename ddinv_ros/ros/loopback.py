"""Keeping ROS traffic on this computer, so that a demo or a test cannot command a real robot."""

import os
import socket
from contextlib import suppress
from functools import cache

_DOMAINS = range(101, 0, -1)  # From the top, because people pick low numbers.
_FIRST_LOCK_PORT = 22119


def confine_to_loopback() -> None:
    """Set the environment for this process and its children. Call it before any node starts."""
    os.environ['ROS_DOMAIN_ID'] = str(_own_domain()[0])
    for variable in ('ROS_STATIC_PEERS', 'ROS_DISCOVERY_SERVER'):
        os.environ.pop(variable, None)
    os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'
    if os.environ.get('ROS_DISTRO') == 'humble':
        os.environ['ROS_LOCALHOST_ONLY'] = '1'


def default_to_loopback() -> bool:
    """Stay on this computer unless the user has chosen otherwise. Returns whether it does."""
    if os.environ.get('ROS_DISTRO') == 'humble':
        return os.environ.setdefault('ROS_LOCALHOST_ONLY', '1') == '1'
    return os.environ.setdefault('ROS_AUTOMATIC_DISCOVERY_RANGE', 'LOCALHOST') in (
        'LOCALHOST',
        'OFF',
    )


@cache
def _own_domain() -> tuple[int, socket.socket]:
    """Claim a domain that no other demo or test run has, by holding a port for it until exit."""
    lock = socket.socket()
    for domain in _DOMAINS:
        with suppress(OSError):
            lock.bind(('127.0.0.1', _FIRST_LOCK_PORT + domain))
            return domain, lock
    raise OSError('every ROS domain is taken by another run')
