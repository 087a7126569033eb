"""Publish a bag live, on this computer only."""

from __future__ import annotations

import argparse
import re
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
    parser.add_argument(
        '--prefix',
        type=_namespace,
        metavar='NAMESPACE',
        help='publish each topic below this namespace, where no robot listens',
    )
    parser.add_argument(
        '--network',
        action='store_true',
        help='let other computers hear it, robots included',
    )


def run(arguments: argparse.Namespace) -> int:
    """Play the bag once."""
    from ddinv_ros.recordings.opening import open_bag
    from ddinv_ros.ros.main import NO_ROS

    with open_bag(arguments.bag) as bag:
        topics = [bag.topic(name) for name in arguments.topics or bag.topics]
        try:
            from ddinv_ros.ros.player import play
        except ModuleNotFoundError as error:
            raise DdinvError(NO_ROS.format(error)) from error
        advice = _set_reach(network=arguments.network)
        sent = play(
            bag,
            topics,
            speed=arguments.speed,
            wait=arguments.wait,
            clock=arguments.clock,
            prefix=arguments.prefix or '',
            if_unheard=advice,
            say=console.warn,
        )
    console.warn(*bag.warnings)
    print(f'played {sent} messages')
    return 0


def _set_reach(*, network: bool) -> str:
    """Confine the player unless told not to, and return advice for a node that does not hear it."""
    from ddinv_ros.ros import loopback
    from ddinv_ros.ros.runtime import middleware

    if network or loopback.user_chose_the_network():
        console.warn('the recorded commands go out on the network, where a robot may obey them')
        return 'Check ROS_DOMAIN_ID'
    is_surprise = loopback.network_was_expected()
    advice = loopback.confine_player(middleware())
    if is_surprise:
        console.warn('playing on this computer only; --network lets other computers hear it')
    return advice


def _namespace(text: str) -> str:
    namespace = '/' + text.strip('/')
    if not re.fullmatch(r'(/[A-Za-z_]\w*)+', namespace, re.ASCII):
        raise argparse.ArgumentTypeError(f'{text!r} is not a namespace such as /replay')
    return namespace
