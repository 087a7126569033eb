"""Keeping ROS traffic on this computer, so that a demo or a test cannot command a real robot."""

import os


def confine_to_loopback() -> None:
    """Set the environment for this process and its children. Call it before any node starts."""
    os.environ['ROS_DOMAIN_ID'] = str(1 + os.getpid() % 100)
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
