"""Learn a model from recordings of a healthy robot."""

from __future__ import annotations

import argparse
import shlex
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ddinv_ros.cli import console, options, replay
from ddinv_ros.core.errors import DdinvError

if TYPE_CHECKING:
    from ddinv_ros.core.model import Model
    from ddinv_ros.recordings.labels import Label
    from ddinv_ros.recordings.training import HealthyPart

EXAMPLE = 'ddinv fit healthy_bag -o robot.npz'
_MOST_LINES, _LEAST_WARNINGS = 20, 5
_ONE_STRETCH = 2.0  # Seconds. Suspect stretches that are closer are named as one.
_SUSPECT = (
    '{recording}: {start:.1f} s to {end:.1f} s looks like a fault of {channel}, and was left out '
    'of the thresholds; if it was healthy, teach it with --extend'
)


class _Fitted(NamedTuple):
    """A new model and its data, with further lines for the summary, JSON keys and warnings."""

    model: Model
    parts: list[HealthyPart]
    lines: list[str]
    facts: dict[str, Any]
    notes: list[str]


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
        '--given',
        nargs='+',
        action='extend',
        default=[],
        metavar='CHANNEL',
        help="what changes a command's effect, such as the battery's voltage",
    )
    parser.add_argument(
        '--extend',
        dest='model',
        type=Path,
        metavar='MODEL.npz',
        help='teach the recordings to this model, and write the result to --output',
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
    parser.set_defaults(sensitivity=None, thresholds=[])  # For the replays of --extend.


def run(arguments: argparse.Namespace) -> int:
    """Fit or extend a model, save it, and describe it."""
    from ddinv_ros import FitWarning
    from ddinv_ros.recordings.labels import read_labels
    from ddinv_ros.watch.model_summary import model_json, model_summary, model_text

    others = filter(None, [arguments.model, arguments.urdf, arguments.labels])
    options.check_outputs(arguments, [*arguments.recordings, *others])
    labels = read_labels(arguments.labels, arguments.recordings)
    with warnings.catch_warnings():
        warnings.simplefilter('ignore', FitWarning)  # The model keeps them for below.
        model, parts, lines, facts, notes = (_extend if arguments.model else _fit)(
            arguments, labels
        )
    model.save(arguments.output)
    suspect = _suspect_stretches(model, parts, arguments.recordings)
    facts = {**model_json(model), **facts, 'suspect': suspect}
    facts['warnings'] = [*map(_SUSPECT.format_map, suspect), *facts['warnings'], *notes]
    if left_out := sum(part.left_out for part in parts):
        lines.insert(0, f'Left out {left_out:.3g} s that were paused or labelled.')
    summary = (model_text if arguments.verbose else model_summary)(model)
    _show('\n'.join([summary, *lines, f'saved {arguments.output}']), facts, arguments)
    return 0


def _fit(arguments: argparse.Namespace, labels: list[list[Label]]) -> _Fitted:
    from ddinv_ros import fit
    from ddinv_ros.recordings import training
    from ddinv_ros.recordings.choice.choosing import choose_channels, stop_conditions
    from ddinv_ros.recordings.labels import check_labels
    from ddinv_ros.recordings.recording import Span
    from ddinv_ros.recordings.sampling import sample_recordings
    from ddinv_ros.recordings.urdf import read_urdf, recorded_robot
    from ddinv_ros.watch.context import context_channels
    from ddinv_ros.watch.wording import once

    span, reading = Span(arguments.start, arguments.end), console.with_progress
    with ExitStack() as stack:
        recordings = [
            stack.enter_context(options.opened(path, arguments)) for path in arguments.recordings
        ]
        for recording, own in zip(recordings, labels, strict=True):
            check_labels(own, recording)
        robot, unread = (
            (read_urdf(arguments.urdf), []) if arguments.urdf else recorded_robot(recordings)
        )
        inputs, outputs, given = (
            options.expanded(recordings[0], role)
            for role in (arguments.inputs, arguments.outputs, arguments.given)
        )
        if twice := [name for name in given if [*given, *inputs, *outputs].count(name) > 1]:
            raise DdinvError(f'{twice[0]} is listed twice: a given channel can have no other role')
        pause_while = training.spelt_out(arguments.pause_while, recordings)
        stops = [] if pause_while else stop_conditions(recordings[0])
        contexts = [training.read_context(r, pause_while, given, span, reading) for r in recordings]
        reserved = context_channels(pause_while, given)
        choice = choose_channels(recordings, inputs, outputs, span, reading, reserved=reserved)
        inputs, outputs = choice.inputs, choice.outputs
        data = sample_recordings(
            recordings, inputs, outputs, span, arguments.rate, arguments.command_timeout, reading
        )
    parts = [training.sampled_part(data, n, contexts[n], labels[n]) for n in range(len(labels))]
    u, y, values = training.as_arguments(parts, given)
    with console.progress_bar() as progress:
        model = fit(
            u,
            y,
            arguments.method,
            arguments.past,
            arguments.lookahead,
            inputs=inputs,
            outputs=outputs,
            rate=data.rate,
            progress=progress,
            robot=robot,
            tolerance=arguments.tolerance,
            given=values,
        )
    model = replace(model, streams=data.streams, pause_while=tuple(pause_while) or None)

    flaws = [(r.path, line.removeprefix(f'{r.path}: ')) for r in recordings for line in r.warnings]
    for recording, context in zip(recordings, contexts, strict=True):
        flaws += [(recording.path, note) for note in context.notes().values()]
    notes = [*choice.notes, *once(flaws), *data.notes, *(unread if model.arm else ())]
    chosen = [
        *(() if arguments.inputs else ('-u', *inputs)),
        *(() if arguments.outputs else ('-y', *outputs)),
    ]
    command = shlex.join(['ddinv', *arguments.words, *chosen])
    lines = []
    if stops:
        option = shlex.join(['--pause-while', *stops])
        lines.append(f'So that an emergency stop raises no fault, add {option}')
    if choice.left_out:
        lines.append(f'left out: {"; ".join(choice.left_out)}')
    if chosen:
        lines += 'chosen from the data:', f'  {console.printable(command)}'
    facts = {'command': command, 'left_out': choice.left_out, 'suggested_pause_while': stops}
    return _Fitted(model, parts, lines, facts, notes)


def _extend(arguments: argparse.Namespace, labels: list[list[Label]]) -> _Fitted:
    from ddinv_ros import Model
    from ddinv_ros.core.teaching import extend
    from ddinv_ros.recordings import training
    from ddinv_ros.recordings.labels import check_labels
    from ddinv_ros.report.outcome import shared_notes
    from ddinv_ros.watch.model_summary import harder_to_find

    for name in ('past', 'lookahead', 'urdf', 'given', 'tolerance', 'method'):
        if getattr(arguments, name) not in (None, [], 'auto'):
            raise DdinvError(f"--extend keeps the model's settings: leave out --{name}")
    old, parts, outcomes = Model.load(arguments.model), [], []
    for path, own in zip(arguments.recordings, labels, strict=True):
        with ExitStack() as stack:
            recording, blocks = replay.opened(stack, path, arguments)
            check_labels(own, recording)
            parts.append(training.replayed_part(blocks, own))
            outcomes.append(blocks.outcome)
    with console.progress_bar() as progress:
        model = extend(old, *training.as_arguments(parts, old.given or ()), progress=progress)
    if arguments.pause_while:
        model = replace(model, pause_while=blocks.model.pause_while)
    harder = harder_to_find(old, model)
    lines = [f'Harder to find on {line}.' for line in harder] or ['Nothing got harder to find.']
    facts = {'command': shlex.join(['ddinv', *arguments.words]), 'harder': harder}
    return _Fitted(model, parts, lines, facts, shared_notes(outcomes))


def _suspect_stretches(
    model: Model, parts: list[HealthyPart], paths: list[Path]
) -> list[dict[str, Any]]:
    """Return the stretches of training that would alarm, with their files and seconds."""
    import numpy as np

    rows = model.training.suspect if model.training else None
    stretches: list[dict[str, Any]] = []
    for number, first, last, index in () if rows is None else sorted(rows.tolist()):
        path, times = str(paths[number]), parts[number].times[first : last + 1]
        start, end = float(np.nanmin(times)), float(np.nanmax(times))
        latest = stretches[-1] if stretches else {}
        if latest.get('recording') == path and start < latest['end'] + _ONE_STRETCH:
            latest['end'] = max(end, latest['end'])
        else:
            channel = model.inputs[index]
            stretches.append({'recording': path, 'start': start, 'end': end, 'channel': channel})
    return stretches


def _show(text: str, facts: dict[str, Any], arguments: argparse.Namespace) -> None:
    """Print the result, with only as many warnings as fit on a screen beside it."""
    console.show(text, facts, as_json=arguments.json)
    notes, room = facts['warnings'], max(_MOST_LINES - len(text.split('\n')), _LEAST_WARNINGS)
    if len(notes) > room and not (arguments.verbose or arguments.json):
        notes = [*notes[: room - 1], f'{len(notes) - room + 1} more, which --verbose prints']
    console.warn(*notes)
