"""Keeping ROS traffic on this computer, so that a replay or a test cannot command a real robot.

The discovery range alone is no wall: a static peer, named on either side, passes it.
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
_FAST_DDS_PROFILE = Path(__file__).with_name('this_computer.xml')
_CYCLONE_PROFILE = (
    '<CycloneDDS><Domain><General><Interfaces><NetworkInterface address="127.0.0.1"/>'
    '</Interfaces></General></Domain></CycloneDDS>'
)
_DOMAINS = range(101, 0, -1)  # From the top, because people pick low numbers.
_FIRST_LOCK_PORT = 22119


def confining_changes() -> dict[str, str | None]:
    """Return what must change in the environment to keep nodes on this computer. None unsets."""
    if not _FAST_DDS_PROFILE.is_file():  # Fast DDS would go on without it.
        raise DdinvError(f'{_FAST_DDS_PROFILE} is missing: install ddinv_ros again')
    wanted: dict[str, str | None] = {
        **dict.fromkeys(_WAYS_OUT),
        _RANGE: 'OFF' if os.environ.get(_RANGE) == 'OFF' else 'LOCALHOST',
        'FASTDDS_DEFAULT_PROFILES_FILE': str(_FAST_DDS_PROFILE),
        'FASTRTPS_DEFAULT_PROFILES_FILE': None if _is_kilted_or_later() else str(_FAST_DDS_PROFILE),
        'SKIP_DEFAULT_XML_FILE': '1',  # A profile in the working folder.
        'CYCLONEDDS_URI': _CYCLONE_PROFILE,
    }
    if os.environ.get('ROS_DISTRO') == 'humble':
        # This binds to the loopback interface itself, and Cyclone refuses to be told twice.
        wanted.update(ROS_LOCALHOST_ONLY='1', CYCLONEDDS_URI=None)
    return {name: value for name, value in wanted.items() if os.environ.get(name) != value}


def keep_on_this_computer() -> None:
    """Set the environment for this process and its children. Call it before any node starts."""
    for name, value in confining_changes().items():
        if value is None:
            del os.environ[name]
        else:
            os.environ[name] = value


def confine_to_loopback() -> None:
    """Keep to this computer, and to a domain that no other demo or test run has."""
    os.environ['ROS_DOMAIN_ID'] = str(_own_domain()[0])
    os.environ[_RANGE] = 'LOCALHOST'
    keep_on_this_computer()


def user_chose_the_network() -> bool:
    """Whether the discovery range is wide by choice. A sourced ROS widens it by itself."""
    is_wide = os.environ.get(_RANGE, '') in ('SUBNET', 'SYSTEM_DEFAULT')
    return is_wide and not os.environ.get('ROS_DISTRO')


def network_was_expected() -> bool:
    """Whether the user would take it that nodes in this environment reach other computers."""
    is_set_up = any(map(os.environ.get, ('ROS_DISTRO', *_WAYS_OUT)))
    return is_set_up and bool(confining_changes())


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
