"""Record a simulated robot, fit it, and watch the live node catch a fault."""

from __future__ import annotations

import argparse
import shlex
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any

from ddinv_ros.cli import fit, replay
from ddinv_ros.cli.parsing import parse
from ddinv_ros.core.remedies import missing_package

EXAMPLE = 'ddinv demo'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    subject = parser.add_mutually_exclusive_group()
    subject.add_argument(
        '--arm', action='store_true', help='push, load and weaken a simulated arm instead'
    )
    subject.add_argument(
        '--paper', action='store_true', help="plot the paper's three examples instead"
    )
    parser.add_argument('--offline', action='store_true', help='replay only, and start no ROS node')


def run(arguments: argparse.Namespace) -> int:
    """Run the demo in a new folder below the current one."""
    for package in ('matplotlib',) if arguments.paper else ('rosbags', 'mcap', 'plotly'):
        if not find_spec(package):
            raise missing_package('the demo', package, package)
    folder = _new_folder()
    if arguments.paper:
        from ddinv_ros.demo.paper import reproduce

        print(*reproduce(folder), sep='\n')
        return 0

    from ddinv_ros.demo import arm_story, rover

    story: Any = arm_story if arguments.arm else rover
    name = 'arm' if arguments.arm else 'rover'
    healthy, faulty, model = folder / 'healthy', folder / 'faulty', folder / f'{name}.npz'
    print(f'1. Recording a simulated {name}: {healthy}, and {faulty}, in which\n   {story.STORY}.')
    story.record(healthy, faulty=False)
    applied = story.record(faulty, faulty=True)
    print('\n2. Learning from the healthy bag.')
    _ddinv('fit', healthy, '-o', model)
    print('\n3. Replaying the faulty bag.')
    _ddinv('replay', model, faulty, '--report', folder / 'report.html')
    if arguments.offline or not find_spec('rclpy'):
        reason = 'as asked' if arguments.offline else 'because ROS 2 is not available here'
        print(f'\n4. The live node is left out {reason}. The replay ran the same pipeline.')
    else:
        from ddinv_ros.demo.live import watch_live

        print('\n4. Playing the faulty bag to the real node, over DDS on this computer only.')
        watch_live(model, faulty, applied, lambda line: print(f'   {line}', flush=True))
    print(f'\nOpen {folder / "report.html"} for the plots.')
    return 0


def _new_folder() -> Path:
    """Create ddinv_demo, or ddinv_demo_2 and so on: nothing is ever overwritten."""
    names = (Path('ddinv_demo' + f'_{number}' * (number > 1)) for number in count(1))
    folder = next(name for name in names if not name.exists())
    folder.mkdir()
    return folder


def _ddinv(*words: object) -> None:
    """Show a command as a user would type it, and run it."""
    command = list(map(str, words))
    print(f'$ ddinv {shlex.join(command)}\n', flush=True)
    arguments = parse([fit, replay], command)
    arguments.run(arguments)
