"""Finished replays as text and as plain values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.records import Effectiveness
from ddinv_ros.recordings.outcome import Failure, Outcome
from ddinv_ros.watch.fault_words import describe_fault
from ddinv_ros.watch.health import fault_json

_LISTED_FAULTS = 50


def as_json(outcome: Outcome, model: Model) -> dict[str, Any]:
    """Return the outcome as plain values."""
    effectiveness = [measured and measured._asdict() for measured in outcome.effectiveness]
    return {
        'verdict': outcome.verdict,
        'samples': outcome.samples,
        'estimated': outcome.estimated,
        'compared': outcome.compared,
        'nrmse': outcome.nrmse,
        'nrmse_by_input': dict(zip(outcome.inputs, outcome.nrmse_by_input, strict=True)),
        'effectiveness': dict(zip(outcome.inputs, effectiveness, strict=True)),
        'faults': [fault_json(fault, model) for fault in outcome.faults],
        'statuses': [change._asdict() for change in outcome.statuses],
        'stream': outcome.stream,
        'warnings': list(outcome.notes),
    }


def as_text(outcome: Outcome, model: Model) -> str:
    """Return the outcome for a person to read, without the warnings."""
    lines = [outcome.verdict]
    for fault in outcome.faults[:_LISTED_FAULTS]:
        end = 'the end' if fault.end is None else f'{fault.end:.2f} s'
        what = describe_fault(fault, model)
        lines.append(f'  {fault.level:<5} {fault.start:.2f} s to {end}  {what}')
    if len(outcome.faults) > _LISTED_FAULTS:
        lines.append('  ... and more, which --json lists')
    lines.append(tally(outcome))
    for name, measured in zip(outcome.inputs, outcome.effectiveness, strict=True):
        if measured:
            lines.append(f'effectiveness of {name}: {_percent(measured)}')
    return '\n'.join(lines)


def tally(outcome: Outcome) -> str:
    """Say how much was estimated, and how well."""
    text = f'{outcome.samples} samples, {outcome.estimated} estimated, {outcome.compared} compared'
    nrmse = outcome.nrmse
    return text if nrmse is None else f'{text}; NRMSE against the commands {nrmse:.3g}'


def rows_as_json(rows: Sequence[Outcome | Failure], model: Model) -> dict[str, Any]:
    """Return several outcomes as plain values."""
    return {
        'recordings': [
            {
                'recording': str(row.path),
                **({'error': row.error} if isinstance(row, Failure) else as_json(row, model)),
            }
            for row in rows
        ]
    }


def rows_as_text(rows: Sequence[Outcome | Failure], model: Model) -> str:
    """Return a table with one row a recording, and each input's effectiveness."""
    table = [['recording', *model.inputs, 'NRMSE', 'verdict']]
    for row in rows:
        if isinstance(row, Failure):
            table.append([str(row.path), *'-' * (len(model.inputs) + 1), f'error: {row.error}'])
        else:
            nrmse = '-' if row.nrmse is None else f'{row.nrmse:.3g}'
            table.append([str(row.path), *map(_percent, row.effectiveness), nrmse, row.verdict])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ('  '.join(map(str.ljust, cells, widths)).rstrip() for cells in table)
    return '\n'.join([*lines, '', 'Under each input: its effectiveness, with a 95 % interval.'])


def _percent(measured: Effectiveness | None) -> str:
    return '{:.1%} ({:.1%} to {:.1%})'.format(*measured) if measured else '-'
