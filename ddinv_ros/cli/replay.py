"""Run a model over recordings, exactly as the node would."""

from __future__ import annotations

import argparse
import gc
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ddinv_ros.cli import console, options
from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.remedies import explain_failure

if TYPE_CHECKING:
    from ddinv_ros.core.model import Model
    from ddinv_ros.recordings.outcome import Failure, Outcome
    from ddinv_ros.recordings.recording import Recording
    from ddinv_ros.recordings.replay import Replay
    from ddinv_ros.report.page import Replayed
    from ddinv_ros.watch.records import Block

Result = TypeVar('Result')

EXAMPLE = 'ddinv replay robot.npz suspect_bag --report report.html --fail-on-fault'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.add_argument('model', type=Path, metavar='MODEL.npz', help='from `ddinv fit`')
    parser.add_argument(
        'recordings',
        nargs='+',
        type=Path,
        metavar='RECORDING',
        help='a bag, a CSV file or a snapshot; several give one row each, which shows wear',
    )
    parser.add_argument(
        '--csv', type=Path, metavar='OUT.csv', help='write one row a sample, or a recording'
    )
    parser.add_argument(
        '--fail-on-fault',
        action='store_true',
        help='exit with 1 on a fault, and with 2 if the recording cannot show one',
    )
    add_monitoring(parser)


def add_monitoring(parser: argparse.ArgumentParser) -> None:
    """Add the options that `replay` and `evaluate` share."""
    parser.add_argument('--report', type=Path, metavar='OUT.html', help='write a page with plots')
    parser.add_argument(
        '--sensitivity',
        type=options.positive,
        metavar='X',
        help='divide every threshold by X',
    )
    parser.add_argument(
        '--thresholds',
        type=options.positive,
        nargs='+',
        default=[],
        metavar='LIMIT',
        help="a residual limit for each input, in place of the model's own",
    )
    options.add_sampling(parser, required=False)
    options.add_force(parser)
    options.add_reading(parser, 'samples a second of a CSV file, or a model, that has no rate')


def run(arguments: argparse.Namespace) -> int:
    """Replay, write the files that were asked for, and print the outcome."""
    from ddinv_ros.recordings.outcome import Failure

    model, several = prepare(arguments), len(arguments.recordings) > 1
    rows = _replay_several(model, arguments) if several else [_replay_one(arguments)]
    checked = [row for row in rows if arguments.fail_on_fault and not isinstance(row, Failure)]
    if any(row.faults for row in checked):
        return 1
    refuse_failures(rows)
    for row in checked:
        if row.blind_spot:
            where = f' in {row.path}' * several
            raise DdinvError(
                f'cannot tell if there is a fault{where}: {row.blind_spot}; mend that first'
            )
    return 0


def prepare(arguments: argparse.Namespace, *inputs: Path | None) -> Model:
    """Load the model, and find what would otherwise fail only after a long replay."""
    from ddinv_ros import Model
    from ddinv_ros.report.document import plotting_library

    read = [arguments.model, *arguments.recordings, *filter(None, inputs)]
    options.check_outputs(arguments, read)
    if arguments.report:
        plotting_library()
    return Model.load(arguments.model)


def opened(stack: ExitStack, path: Path, arguments: argparse.Namespace) -> tuple[Recording, Replay]:
    """Open a recording until `stack` closes, and set up its replay with the user's options."""
    from ddinv_ros import Model
    from ddinv_ros.recordings.recording import Span
    from ddinv_ros.recordings.replay import Replay
    from ddinv_ros.recordings.training import spelt_out
    from ddinv_ros.signals.channels import renamed

    # A block of messages is many small objects in no cycle, which the collector would rescan.
    gc.set_threshold(100_000)
    model = Model.load(arguments.model)
    recording = stack.enter_context(options.opened(path, arguments, model.rate))
    model, live = recording.as_watched(model)
    settings = replace(
        live,
        rate=live.rate or arguments.rate,
        sensitivity=arguments.sensitivity or live.sensitivity,
        tolerance=live.tolerance if arguments.tolerance is None else arguments.tolerance,
        thresholds=tuple(arguments.thresholds) or live.thresholds,
        command_timeout=arguments.command_timeout or live.command_timeout,
    )
    if arguments.pause_while:
        model = replace(model, pause_while=tuple(spelt_out(arguments.pause_while, [recording])))
    names = (options.expanded(recording, role) for role in (arguments.inputs, arguments.outputs))
    progress = console.with_progress if len(arguments.recordings) == 1 else None
    span = Span(arguments.start, arguments.end)
    return recording, Replay(renamed(model, *names), recording, settings, span, progress)


def on_each_recording(
    work: Callable[..., Result], arguments: argparse.Namespace, *columns: Sequence[Any]
) -> list[Result | Failure]:
    """Return `work(stack, path, arguments, *items)` for each recording, using all cores.

    Each of the `columns` has one item a recording. What goes wrong with one stops no other.
    """
    from ddinv_ros.cli.workers import on_all_cores
    from ddinv_ros.recordings.outcome import Failure

    paths = arguments.recordings
    jobs = [(work, path, arguments, *items) for path, *items in zip(paths, *columns, strict=True)]
    return [
        result or Failure(path, 'its process died; replay it alone')
        for path, result in zip(paths, on_all_cores(_guarded, jobs, 'replaying'), strict=True)
    ]


def finished(
    replay: Replay, arguments: argparse.Namespace, *takers: Callable[[Block], None]
) -> Replayed:
    """Run a replay, and hand each block to the `takers`. Only a report needs its envelope."""
    from ddinv_ros.report.envelope import Envelope
    from ddinv_ros.report.page import Replayed, new_envelope

    envelope = new_envelope(len(arguments.recordings)) if arguments.report else Envelope(0)
    for block in replay:
        for take in (*takers, envelope.add) if arguments.report else takers:
            take(block)
    return Replayed(replay.outcome, envelope, replay.settings)


def write_page(path: Path, text: str) -> None:
    """Write a report, whole or not at all."""
    from ddinv_ros.core.atomic import replacing

    with replacing(path) as scratch:
        scratch.write_text(text, encoding='utf-8', errors='replace')


def refuse_failures(rows: Sequence[object]) -> None:
    """Raise the error of the first recording that could not be replayed, if there is one."""
    from ddinv_ros.recordings.outcome import Failure

    for row in rows:
        if isinstance(row, Failure):
            raise DdinvError(f'{row.path} was left out: {row.error}')


def _replay_one(arguments: argparse.Namespace) -> Outcome:
    from ddinv_ros.core.atomic import replacing
    from ddinv_ros.report import outcome as words
    from ddinv_ros.report.page import render
    from ddinv_ros.report.table import CsvTable

    with ExitStack() as stack:
        _, replay = opened(stack, arguments.recordings[0], arguments)
        model, takers = replay.model, []
        page = stack.enter_context(replacing(arguments.report)) if arguments.report else None
        if arguments.csv:
            scratch = stack.enter_context(replacing(arguments.csv))
            file = stack.enter_context(scratch.open('w', newline='', encoding='utf-8'))
            takers.append(CsvTable(file, model.inputs, with_commands=replay.has_commands).add)
        replayed = finished(replay, arguments, *takers)
        if page:
            text = render(model, replayed, arguments.model)
            page.write_text(text, encoding='utf-8', errors='replace')
    outcome = replayed.outcome
    console.show(
        words.as_text(outcome, model), words.as_json(outcome, model), as_json=arguments.json
    )
    console.warn(*outcome.notes)
    return outcome


def _replay_several(model: Model, arguments: argparse.Namespace) -> list[Outcome | Failure]:
    from ddinv_ros.core.atomic import replacing
    from ddinv_ros.recordings.outcome import Failure
    from ddinv_ros.report import outcome as words
    from ddinv_ros.report import trend
    from ddinv_ros.report.table import write_rows

    results = on_each_recording(_replayed, arguments)
    rows = [each if isinstance(each, Failure) else each.outcome for each in results]
    if arguments.csv:
        with replacing(arguments.csv) as scratch:
            write_rows(scratch, model.inputs, rows)
    if arguments.report:
        write_page(arguments.report, trend.render(model, results, arguments.model))
    console.show(
        words.rows_as_text(rows, model), words.rows_as_json(rows, model), as_json=arguments.json
    )
    console.warn(*words.shared_notes(rows))
    return rows


def _replayed(stack: ExitStack, path: Path, arguments: argparse.Namespace) -> Replayed:
    return finished(opened(stack, path, arguments)[1], arguments)


def _guarded(work: Callable[..., Result], path: Path, *others: Any) -> Result | Failure:
    from ddinv_ros.recordings.outcome import Failure

    try:
        with ExitStack() as stack:
            return work(stack, path, *others)
    except (DdinvError, OSError) as error:
        return Failure(path, str(error))
    except Exception as error:
        return Failure(path, explain_failure(error))
