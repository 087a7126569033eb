"""Learn a model from recordings of a healthy robot."""

from __future__ import annotations

import argparse
import shlex
import sys
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ddinv_ros.cli import console, options

if TYPE_CHECKING:
    from ddinv_ros.recordings.choice.choosing import Choice

EXAMPLE = 'ddinv fit healthy_bag -o robot.npz'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.add_argument(
        'recordings', nargs='+', type=Path, metavar='RECORDING', help='bags or CSV files'
    )
    options.add_sampling(parser, required=True)
    parser.add_argument(
        '-o', '--output', required=True, type=Path, metavar='MODEL.npz', help='the file to write'
    )
    parser.add_argument(
        '--method',
        choices=('auto', 'exact', 'robust'),
        default='auto',
        help='the design (default: auto)',
    )
    parser.add_argument(
        '--past',
        type=int,
        metavar='N',
        help='samples before the estimated one (default: from the data)',
    )
    parser.add_argument(
        '--lookahead',
        type=int,
        metavar='L',
        help='samples after it, and so its delay (default: from the data)',
    )
    parser.add_argument(
        '--urdf',
        type=Path,
        metavar='FILE',
        help="an arm's joints (default: from /robot_description, or else from the data)",
    )
    options.add_reading(parser, "samples a second (default: the slowest sensor's)")


def run(arguments: argparse.Namespace) -> int:
    """Fit, save and describe a model."""
    from ddinv_ros import FitWarning, fit
    from ddinv_ros.recordings.choice.choosing import choose_channels
    from ddinv_ros.recordings.recording import Span
    from ddinv_ros.recordings.sampling import sample_recordings
    from ddinv_ros.recordings.urdf import read_urdf, recorded_robot
    from ddinv_ros.watch.model_words import model_json, model_text
    from ddinv_ros.watch.stream_words import once

    with ExitStack() as stack:
        recordings = [
            stack.enter_context(options.opened(path, arguments)) for path in arguments.recordings
        ]
        options.refuse_overwriting(
            [arguments.output],
            [*(file for r in recordings for file in r.files), *filter(None, [arguments.urdf])],
        )
        robot, unread = (
            (read_urdf(arguments.urdf), []) if arguments.urdf else recorded_robot(recordings)
        )
        inputs = options.expanded(recordings[0], arguments.inputs)
        outputs = options.expanded(recordings[0], arguments.outputs)
        span = Span(arguments.start, arguments.end)
        choice = choose_channels(recordings, inputs, outputs, span, console.with_progress)
        inputs, outputs = choice.inputs, choice.outputs
        command = _explicit_command(arguments, choice)
        data = sample_recordings(
            recordings,
            inputs,
            outputs,
            span,
            arguments.rate,
            arguments.command_timeout,
            console.with_progress,
        )
    flaws = ((r.path, line.removeprefix(f'{r.path}: ')) for r in recordings for line in r.warnings)
    notes = [*once(flaws), *data.notes]
    with console.progress_bar() as progress, warnings.catch_warnings():
        warnings.simplefilter('ignore', FitWarning)  # The model keeps them for below.
        model = fit(
            data.u,
            data.y,
            arguments.method,
            arguments.past,
            arguments.lookahead,
            inputs=inputs,
            outputs=outputs,
            rate=data.rate,
            progress=progress,
            robot=robot,
        )
    model = replace(model, streams=data.streams)
    model.save(arguments.output)
    facts = model_json(model)
    facts['warnings'] = [*choice.notes, *notes, *(unread if model.arm else ()), *facts['warnings']]
    facts['command'] = command
    console.show(f'{model_text(model)}\n\nsaved {arguments.output}', facts, as_json=arguments.json)
    console.warn(*facts['warnings'])
    return 0


def _explicit_command(arguments: argparse.Namespace, choice: Choice) -> str:
    """Return the command line with the channels spelt out, and show it if any were chosen."""
    chosen = [
        *(() if arguments.inputs else ('-u', *choice.inputs)),
        *(() if arguments.outputs else ('-y', *choice.outputs)),
    ]
    command = shlex.join(['ddinv', *arguments.words, *chosen])
    if chosen:
        print(
            f'chosen from the data:\n  {console.printable(command)}\n',
            file=sys.stderr if arguments.json else sys.stdout,
            flush=True,
        )
    return command
