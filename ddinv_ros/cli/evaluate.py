"""Count a model's finds, misses and false alarms an hour, and recommend a sensitivity."""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from ddinv_ros.cli import console, replay
from ddinv_ros.core.errors import DdinvError

if TYPE_CHECKING:
    from ddinv_ros.recordings.evaluation import LabelledRun
    from ddinv_ros.recordings.labels import Label
    from ddinv_ros.report.page import Replayed

EXAMPLE = 'ddinv evaluate robot.npz bags/* --labels incidents.csv'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.add_argument('model', type=Path, metavar='MODEL.npz', help='from `ddinv fit`')
    parser.add_argument(
        'recordings', nargs='+', type=Path, metavar='RECORDING', help='bags, CSV files or snapshots'
    )
    parser.add_argument(
        '--labels',
        type=Path,
        metavar='FILE',
        help='a CSV file of recording,start,end,label; what it does not label is healthy',
    )
    replay.add_monitoring(parser)
    parser.set_defaults(sensitivity=1.0)  # Also for snapshots, which bring their own.


def run(arguments: argparse.Namespace) -> int:
    """Replay every recording once, and print the scores."""
    from ddinv_ros.recordings.labels import read_labels
    from ddinv_ros.recordings.outcome import Failure
    from ddinv_ros.report import outcome as words
    from ddinv_ros.report import trend

    model = replay.prepare(arguments, arguments.labels)
    labels = read_labels(arguments.labels, arguments.recordings)
    results = replay.on_each_recording(_labelled_run, arguments, labels)
    runs = [each if isinstance(each, Failure) else each[0] for each in results]
    if all(isinstance(run, Failure) for run in runs):
        replay.refuse_failures(runs)
    facts = words.evaluation_json(runs, arguments.sensitivity, model)
    if arguments.report:
        replays = [each if isinstance(each, Failure) else each[1] for each in results]
        replay.write_page(arguments.report, trend.render(model, replays, arguments.model, facts))
    console.show(words.evaluation_text(facts), facts, as_json=arguments.json)
    console.warn(*facts['warnings'])
    replay.refuse_failures(runs)
    return 0


def _labelled_run(
    stack: ExitStack, path: Path, arguments: argparse.Namespace, labels: list[Label]
) -> tuple[LabelledRun, Replayed]:
    from ddinv_ros.recordings.evaluation import LabelledRun, Sweep
    from ddinv_ros.recordings.labels import check_labels

    recording, blocks = replay.opened(stack, path, arguments)
    check_labels(labels, recording)
    if not blocks.has_commands:
        raise DdinvError('it lacks the commands, so no fault can show in it; leave it out')
    sweep = Sweep(blocks.model, blocks.settings)
    replayed = replay.finished(blocks, arguments, sweep.add)
    outcome = replayed.outcome
    start, end = arguments.start, min(arguments.end or recording.duration, recording.duration)
    labels = [label for label in labels if label.start <= end and label.end > start]
    alarms = {**sweep.faults, arguments.sensitivity: outcome.faults}
    return LabelledRun(outcome, start, end, labels, alarms), replayed
