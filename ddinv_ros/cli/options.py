"""Options that several commands share."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING
from zipfile import BadZipFile, ZipFile

from ddinv_ros.core.errors import DdinvError

if TYPE_CHECKING:
    from ddinv_ros.recordings.recording import Recording

_LARGEST = 1e9
_OUTPUTS = {'output': 'a model', 'csv': 'a table', 'report': 'a report'}  # By their options.
_HEAD = 1 << 22  # Bytes.
_COLUMN = rb'(?:[^,"\n]*|"(?:[^"]|"")*)\.(?:estimate|command|residual|expected)"?'
_BEGINNINGS = {
    'csv': rb'time(?:,' + _COLUMN + rb')+\n|recording,verdict,nrmse,',
    'report': rb'(?s)<!doctype html>.*(?:name="generator" content="|<footer>)ddinv_ros ',
}


def non_negative(text: str) -> float:
    """Parse a finite number that is 0 or more."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value <= _LARGEST:
        raise argparse.ArgumentTypeError(f'{text!r} is not a number from 0 to {_LARGEST:g}')
    return value


def positive(text: str) -> float:
    """Parse a finite number above 0."""
    if (value := non_negative(text)) < 1 / _LARGEST:
        raise argparse.ArgumentTypeError('it must be above 0')
    return value


def _tolerance(text: str) -> float:
    """Parse a share of an input's spread."""
    from ddinv_ros.core.calibration import LARGEST_TOLERANCE

    if (value := non_negative(text)) > LARGEST_TOLERANCE:
        raise argparse.ArgumentTypeError(f'give a share such as 0.1, up to {LARGEST_TOLERANCE:g}')
    return value


def add_reading(parser: argparse.ArgumentParser, rate_help: str) -> None:
    """Add the options for opening a recording and for printing the result."""
    parser.add_argument('--rate', type=positive, metavar='HZ', help=rate_help)
    parser.add_argument(
        '--msg-path',
        type=Path,
        action='append',
        default=[],
        metavar='DIR',
        help='a folder with .msg files of types that a bag does not define; may be repeated',
    )
    parser.add_argument('--json', action='store_true', help='print one JSON object')


def add_sampling(parser: argparse.ArgumentParser, *, required: bool) -> None:
    """Add the options that choose channels and a part of a recording.

    Channels that are `required` have no model to come from, and are found if they are left out.
    """
    remark = (
        ': TOPIC:FIELD or a column; [*] takes a whole array (default: from the data)'
        if required
        else ", in place of the model's"
    )
    for flags, role in ((('-u', '--inputs'), 'commands'), (('-y', '--outputs'), 'sensors')):
        parser.add_argument(
            *flags,
            nargs='+',
            action='extend',
            default=[],
            metavar='CHANNEL',
            help=f'the {role}{remark}',
        )
    parser.add_argument(
        '--pause-while',
        nargs='+',
        action='extend',
        default=[],
        metavar='CONDITION',
        help="do not compare while any of these holds, as in /estop:data or '/mode:data!=2'",
    )
    usual = '0.1' if required else "the model's"
    parser.add_argument(
        '--tolerance',
        type=_tolerance,
        metavar='SHARE',
        help=f"the share of an input's spread that is too small to be a fault (default: {usual})",
    )
    parser.add_argument(
        '--start', type=non_negative, default=0.0, metavar='S', help='skip the first S seconds'
    )
    parser.add_argument('--end', type=positive, metavar='S', help='stop S seconds from the start')
    parser.add_argument(
        '--command-timeout',
        type=non_negative,
        default=0.0,
        metavar='S',
        help='seconds after which the robot takes a command for zero (default: as learned)',
    )


def opened(path: Path, arguments: argparse.Namespace, rate: float | None = None) -> Recording:
    """Open a recording with the options of `add_reading`. `rate` stands in for a missing --rate."""
    from ddinv_ros.recordings.opening import open_recording

    return open_recording(
        path, rate=arguments.rate, assumed_rate=rate, message_paths=arguments.msg_path
    )


def expanded(recording: Recording, channels: Iterable[str]) -> list[str]:
    """Return the channels with their wildcards filled in."""
    return [name for channel in channels for name in recording.expand(channel)]


def add_force(parser: argparse.ArgumentParser) -> None:
    """Add the option that `check_outputs` heeds."""
    parser.add_argument(
        '--force', action='store_true', help='overwrite a file even if ddinv did not write it'
    )


def check_outputs(arguments: argparse.Namespace, inputs: Iterable[Path]) -> None:
    """Stop before --output, --csv or --report takes the place of a file that should stay.

    That is an input, another output and, without --force, any file that is neither empty nor an
    earlier output of the same kind. `inputs` are files or the folders of recordings.
    """
    outputs = {key: path for key in _OUTPUTS if (path := getattr(arguments, key, None))}
    inputs = [path.parent if path.name == 'metadata.yaml' else path for path in inputs]
    _refuse_clashes(outputs.values(), inputs)
    for option, path in outputs.items():
        if path.is_file() and path.stat().st_size and not _is_own(path, option):
            _refuse_clashes([path], [f for i in inputs if i.is_dir() for f in i.iterdir()])
            if not arguments.force:
                raise DdinvError(
                    f'{path} exists, and is not {_OUTPUTS[option]} that ddinv wrote: give another '
                    f'name after --{option}, or overwrite it with --force'
                )


def _is_own(path: Path, option: str) -> bool:
    """Say whether a file is what this option writes, in this release or an earlier one."""
    with path.open('rb') as file, suppress(BadZipFile):
        if option == 'output':
            return {'format_version.npy', 'M_u.npy'} <= set(ZipFile(file).namelist())
        return bool(re.match(_BEGINNINGS[option], file.read(_HEAD)))
    return False


def _refuse_clashes(outputs: Collection[Path], inputs: Collection[Path]) -> None:
    for output in outputs:
        if any(_same_file(output, path) for path in inputs):
            raise DdinvError(f'{output} is also an input: choose another name for the output')
        if not output.parent.is_dir():
            raise DdinvError(f'the folder {output.parent} does not exist: create it first')
    for first, second in combinations(outputs, 2):
        if _same_file(first, second):
            raise DdinvError(f'{first} is given for two outputs: choose a name for each')


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()
