"""Publish a bag live, for installs without `ros2 bag`."""

from __future__ import annotations

import argparse
from pathlib import Path

from ddinv_ros.cli import console, options
from ddinv_ros.core.errors import DdinvError

EXAMPLE = 'ddinv play suspect_bag --topics /cmd_vel /joint_states /imu'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.add_argument('bag', type=Path, metavar='BAG', help='a ROS 2 or ROS 1 bag')
    parser.add_argument('--topics', nargs='+', metavar='TOPIC', help='play only these')
    parser.add_argument(
        '--speed', type=options.positive, default=1.0, metavar='X', help='play X times as fast'
    )
    parser.add_argument(
        '--wait',
        type=options.non_negative,
        default=5.0,
        metavar='S',
        help='wait up to S seconds for subscribers (default: 5)',
    )
    parser.add_argument('--clock', action='store_true', help="publish the bag's time on /clock")


def run(arguments: argparse.Namespace) -> int:
    """Play the bag once."""
    from ddinv_ros.recordings.opening import open_bag
    from ddinv_ros.ros.loopback import default_to_loopback
    from ddinv_ros.ros.main import NO_ROS

    with open_bag(arguments.bag) as bag:
        topics = [bag.topic(name) for name in arguments.topics or bag.storage.topics]
        if not default_to_loopback():
            console.warn('the recorded commands go out on the network, where a robot may obey them')
        try:
            from ddinv_ros.ros.player import play
        except ModuleNotFoundError as error:
            raise DdinvError(NO_ROS.format(error)) from error
        sent = play(
            bag,
            topics,
            speed=arguments.speed,
            wait=arguments.wait,
            clock=arguments.clock,
            say=console.warn,
        )
    console.warn(*bag.warnings)
    print(f'played {sent} messages')
    return 0
