"""Run a model over a recording, exactly as the node would."""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

from ddinv_ros.cli import console, options
from ddinv_ros.core.errors import DdinvError

EXAMPLE = 'ddinv replay robot.npz suspect_bag --report report.html --fail-on-fault'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.add_argument('model', type=Path, metavar='MODEL.npz', help='from `ddinv fit`')
    parser.add_argument('recording', type=Path, metavar='RECORDING', help='a bag or a CSV file')
    parser.add_argument('--csv', type=Path, metavar='OUT.csv', help='write one row a sample')
    parser.add_argument('--report', type=Path, metavar='OUT.html', help='write a page with plots')
    parser.add_argument(
        '--fail-on-fault',
        action='store_true',
        help='exit with 1 on a fault, and with 2 if the recording cannot show one',
    )
    parser.add_argument(
        '--sensitivity',
        type=options.positive,
        default=1.0,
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
    options.add_reading(parser, 'samples a second of a CSV file, or a model, that has no rate')


def run(arguments: argparse.Namespace) -> int:
    """Replay, write the files that were asked for, and print the outcome."""
    from ddinv_ros import Model
    from ddinv_ros.core.atomic import replacing
    from ddinv_ros.recordings.recording import Span
    from ddinv_ros.recordings.replay import Replay
    from ddinv_ros.report import outcome
    from ddinv_ros.report.envelope import Envelope
    from ddinv_ros.report.table import CsvTable
    from ddinv_ros.signals.channels import renamed
    from ddinv_ros.watch.pipeline import Settings

    model = Model.load(arguments.model)
    if arguments.report and not find_spec('matplotlib'):
        raise DdinvError('--report needs matplotlib: run `pip install matplotlib`')
    settings = Settings(
        model.rate or arguments.rate,
        arguments.sensitivity,
        tuple(arguments.thresholds),
        arguments.command_timeout,
    )
    with ExitStack() as stack:
        recording = stack.enter_context(options.opened(arguments.recording, arguments, model.rate))
        options.refuse_overwriting(
            [arguments.csv, arguments.report], [arguments.model, *recording.files]
        )
        model = renamed(
            model,
            *(options.expanded(recording, role) for role in (arguments.inputs, arguments.outputs)),
        )
        replay = Replay(
            model, recording, settings, Span(arguments.start, arguments.end), console.with_progress
        )
        table, envelope = None, Envelope()
        page = stack.enter_context(replacing(arguments.report)) if arguments.report else None
        if arguments.csv:
            scratch = stack.enter_context(replacing(arguments.csv))
            file = stack.enter_context(scratch.open('w', newline='', encoding='utf-8'))
            table = CsvTable(file, model.inputs, with_commands=replay.has_commands)
        for block in replay:
            if table:
                table.add(block)
            if page:
                envelope.add(block)
        if page:
            from ddinv_ros.report.page import render

            page.write_text(
                render(replay, envelope, arguments.model), encoding='utf-8', errors='replace'
            )

    console.show(outcome.as_text(replay), outcome.as_json(replay), as_json=arguments.json)
    console.warn(*replay.notes)
    if arguments.fail_on_fault and not replay.faults and replay.blind_spot:
        raise DdinvError(f'cannot tell if there is a fault: {replay.blind_spot}; mend that first')
    return int(arguments.fail_on_fault and bool(replay.faults))
