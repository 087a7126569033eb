"""Learn a model from recordings of a healthy robot."""

from __future__ import annotations

import argparse
import shlex
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ddinv_ros.cli import console, options

if TYPE_CHECKING:
    from ddinv_ros.recordings.choice.choosing import Choice

EXAMPLE = 'ddinv fit healthy_bag -o robot.npz'
_MOST_LINES, _LEAST_WARNINGS = 20, 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.add_argument(
        'recordings', nargs='+', type=Path, metavar='RECORDING', help='bags or CSV files'
    )
    options.add_sampling(parser, required=True)
    parser.add_argument(
        '-o', '--output', required=True, type=Path, metavar='MODEL.npz', help='the file to write'
    )
    for flag, metavar, text in (
        ('--pause-while', 'CONDITION', "pause the monitor, as in /estop:data or '/mode:data!=2'"),
        ('--given', 'CHANNEL', "what changes a command's effect, such as the battery's voltage"),
    ):
        parser.add_argument(
            flag, nargs='+', action='extend', default=[], metavar=metavar, help=text
        )
    parser.add_argument(
        '--labels', type=Path, metavar='FILE', help='leave out the stretches in this label file'
    )
    parser.add_argument(
        '--verbose', action='store_true', help='print the whole certificate and every warning'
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
    options.add_reading(parser, "samples a second (default: the main sensors')")
    options.add_force(parser)


def run(arguments: argparse.Namespace) -> int:
    """Fit, save and describe a model."""
    from ddinv_ros import FitWarning, fit
    from ddinv_ros.recordings.choice.choosing import choose_channels, stop_conditions
    from ddinv_ros.recordings.labels import read_labels
    from ddinv_ros.recordings.recording import Span
    from ddinv_ros.recordings.sampling import sample_recordings
    from ddinv_ros.recordings.training import healthy_data, read_context, spelt_out
    from ddinv_ros.recordings.urdf import read_urdf, recorded_robot
    from ddinv_ros.watch.context import context_channels
    from ddinv_ros.watch.model_words import model_json, model_summary, model_text
    from ddinv_ros.watch.stream_words import once

    others = list(filter(None, [arguments.urdf, arguments.labels]))
    options.check_outputs(arguments, [*arguments.recordings, *others])
    labels = read_labels(arguments.labels, arguments.recordings)
    span, reading = Span(arguments.start, arguments.end), console.with_progress
    with ExitStack() as stack:
        recordings = [
            stack.enter_context(options.opened(path, arguments)) for path in arguments.recordings
        ]
        robot, unread = (
            (read_urdf(arguments.urdf), []) if arguments.urdf else recorded_robot(recordings)
        )
        inputs, outputs, given = (
            options.expanded(recordings[0], role)
            for role in (arguments.inputs, arguments.outputs, arguments.given)
        )
        pause_while = spelt_out(arguments.pause_while, recordings)
        contexts = [read_context(r, pause_while, given, span, reading) for r in recordings]
        reserved = context_channels(pause_while, given)
        choice = choose_channels(recordings, inputs, outputs, span, reading, reserved=reserved)
        inputs, outputs = choice.inputs, choice.outputs
        stops = [] if pause_while else stop_conditions(recordings[0])
        command, chosen = _explicit_command(arguments, choice)
        data = sample_recordings(
            recordings, inputs, outputs, span, arguments.rate, arguments.command_timeout, reading
        )
    healthy = healthy_data(data, recordings, contexts, labels)
    flaws = ((r.path, line.removeprefix(f'{r.path}: ')) for r in recordings for line in r.warnings)
    notes = [*once(flaws), *data.notes, *healthy.notes]
    with console.progress_bar() as progress, warnings.catch_warnings():
        warnings.simplefilter('ignore', FitWarning)  # The model keeps them for below.
        model = fit(
            healthy.u,
            healthy.y,
            arguments.method,
            arguments.past,
            arguments.lookahead,
            inputs=inputs,
            outputs=outputs,
            rate=data.rate,
            progress=progress,
            robot=robot,
        )
    model = replace(model, streams=data.streams, pause_while=tuple(pause_while) or None)
    model.save(arguments.output)
    facts = model_json(model)
    facts['warnings'] = [*choice.notes, *facts['warnings'], *notes, *(unread if model.arm else ())]
    facts.update(command=command, left_out=choice.left_out, suggested_pause_while=stops)
    lines = [(model_text if arguments.verbose else model_summary)(model)]
    if healthy.left_out:
        lines.append(f'Left out {healthy.left_out:.3g} s that were paused or labelled.')
    if stops:
        option = shlex.join(['--pause-while', *stops])
        lines.append(f'So that an emergency stop raises no fault, add {option}')
    lines += [*chosen, f'saved {arguments.output}']
    _show('\n'.join(lines), facts, arguments)
    return 0


def _show(text: str, facts: dict[str, Any], arguments: argparse.Namespace) -> None:
    """Print the result, with only as many warnings as fit on a screen beside it."""
    console.show(text, facts, as_json=arguments.json)
    notes, room = facts['warnings'], max(_MOST_LINES - len(text.split('\n')), _LEAST_WARNINGS)
    if len(notes) > room and not (arguments.verbose or arguments.json):
        notes = [*notes[: room - 1], f'{len(notes) - room + 1} more, which --verbose prints']
    console.warn(*notes)


def _explicit_command(arguments: argparse.Namespace, choice: Choice) -> tuple[str, list[str]]:
    """Return the command line with the channels spelt out, and its lines if any were chosen."""
    chosen = [
        *(() if arguments.inputs else ('-u', *choice.inputs)),
        *(() if arguments.outputs else ('-y', *choice.outputs)),
    ]
    command = shlex.join(['ddinv', *arguments.words, *chosen])
    lines = ['chosen from the data:', f'  {console.printable(command)}'] if chosen else []
    if choice.left_out:
        lines.insert(0, f'left out: {"; ".join(choice.left_out)}')
    return command, lines
