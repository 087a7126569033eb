"""Show the certificate of a model, or the channels that a recording offers."""

from __future__ import annotations

import argparse
from pathlib import Path

from ddinv_ros.cli import console, options

EXAMPLE = 'ddinv info healthy_bag'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Describe the command line."""
    parser.add_argument('path', type=Path, metavar='MODEL.npz|RECORDING', help='what to describe')
    options.add_reading(parser, 'rows a second of a CSV file that has no time column')


def run(arguments: argparse.Namespace) -> int:
    """Describe a model or a recording."""
    if _is_model(arguments.path):
        from ddinv_ros import Model
        from ddinv_ros.watch.model_summary import model_json, model_text

        model = Model.load(arguments.path)
        facts, text = model_json(model), model_text(model)
    else:
        from ddinv_ros.report.inventory import inventory_json, inventory_text

        with options.opened(arguments.path, arguments) as recording:
            facts = inventory_json(recording)
        text = inventory_text(facts)
    console.show(text, facts, as_json=arguments.json)
    console.warn(*facts['warnings'])
    return 0


def _is_model(path: Path) -> bool:
    from ddinv_ros.recordings.snapshot import SUFFIX

    if path.suffix in ('.npz', SUFFIX) or not path.is_file():
        return path.suffix == '.npz'
    with path.open('rb') as file:
        head = file.read(256)
    return head.startswith(b'PK') and b'.npy' in head
