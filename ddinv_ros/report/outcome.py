"""Finished replays and evaluations, as text and as plain values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.effectiveness import Effectiveness
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.recordings.evaluation import LabelledRun, evaluate
from ddinv_ros.recordings.outcome import Failure, Outcome
from ddinv_ros.watch.health import fault_json
from ddinv_ros.watch.model_summary import aligned
from ddinv_ros.watch.wording import describe_fault, once

_LISTED_FAULTS, _LISTED_MISTAKES = 50, 10


def as_json(outcome: Outcome, model: Model) -> dict[str, Any]:
    """Return the outcome as plain values."""
    effectiveness = [measured and measured._asdict() for measured in outcome.effectiveness]
    return {
        'verdict': outcome.verdict,
        'checked': outcome.checked,
        'samples': outcome.samples,
        'estimated': outcome.estimated,
        'compared': outcome.compared,
        'nrmse': outcome.nrmse,
        'nrmse_by_input': dict(zip(outcome.inputs, outcome.nrmse_by_input, strict=True)),
        'effectiveness': dict(zip(outcome.inputs, effectiveness, strict=True)),
        'effectiveness_span': outcome.effectiveness_span,
        'faults': _faults_json(outcome.faults, outcome, model),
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
        where = f' ({place})' if (place := outcome.place(fault.start)) else ''
        lines.append(f'  {fault.level:<5} {fault.start:.2f} s to {end}  {what}{where}')
    if len(outcome.faults) > _LISTED_FAULTS:
        lines.append('  ... and more, which --json lists')
    lines.append(tally(outcome))
    for name, measured in zip(outcome.inputs, outcome.effectiveness, strict=True):
        if measured and (span := outcome.effectiveness_span):
            when = f'from {span[0]:.1f} s to {span[1]:.1f} s'
            lines.append(f'effectiveness of {name}: {_percent(measured)}, {when}')
    return '\n'.join(lines)


def tally(outcome: Outcome) -> str:
    """Say how much was checked and estimated, and how well."""
    text = (
        f'{_checked(outcome)} of the recording checked; {outcome.samples} samples, '
        f'{outcome.estimated} estimated, {outcome.compared} compared'
    )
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
    table = [['recording', *model.inputs, 'NRMSE', 'checked', 'verdict']]
    for row in rows:
        if isinstance(row, Failure):
            table.append([str(row.path), *'-' * (len(model.inputs) + 2), f'error: {row.error}'])
        else:
            nrmse = '-' if row.nrmse is None else f'{row.nrmse:.3g}'
            measured = map(_percent, row.effectiveness)
            table.append([str(row.path), *measured, nrmse, _checked(row), row.verdict])
    legend = 'Under each input: its effectiveness over the recording, with a 95 % interval.'
    return '\n'.join([*aligned(table), '', legend])


def shared_notes(rows: Iterable[Outcome | Failure]) -> list[str]:
    """Return the warnings of several replays, with one line for each kind."""
    outcomes = (row for row in rows if not isinstance(row, Failure))
    return once((o.path, note.removeprefix(f'{o.path}: ')) for o in outcomes for note in o.notes)


def evaluation_json(
    rows: Sequence[LabelledRun | Failure], sensitivity: float, model: Model
) -> dict[str, Any]:
    """Return the totals of an evaluation, and what happened in each recording."""
    runs = [row for row in rows if not isinstance(row, Failure)]
    blind = [
        (run.outcome.path, f'false alarms may be undercounted, as {run.outcome.blind_spot}')
        for run in runs
        if run.outcome.blind_spot and not run.outcome.faults
    ]
    return {
        **evaluate(runs, sensitivity),
        'recordings': [
            {'recording': str(row.path), 'error': row.error}
            if isinstance(row, Failure)
            else _run_json(row, sensitivity, model)
            for row in rows
        ],
        'warnings': [*once(blind), *shared_notes(run.outcome for run in runs)],
    }


def evaluation_text(facts: dict[str, Any]) -> str:
    """Return `evaluation_json` for a person to read, without the warnings."""
    rows = [row for row in facts['recordings'] if 'error' not in row]
    recorded = facts['hours_recorded'] or math.inf
    lines = [
        f'{len(rows)} recording{"s" * (len(rows) > 1)} of {facts["hours_recorded"]:.3g} h in all, '
        f'{facts["hours"]:.3g} h of it healthy; {facts["hours_unwatched"] / recorded:.1%} of the '
        'time was unwatched',
        '',
    ]
    table = [['sensitivity', 'found', 'missed', 'median delay', 'false', 'an hour', 'in alarm', '']]
    for score in facts['sweep']:
        rate, delay = score['false_per_hour'], score['delay']
        table.append(
            [
                f'{score["sensitivity"]:g}',
                str(score['found']),
                str(score['missed']),
                f'{delay["median"]:.2f} s' if delay else '-',
                str(score['false_alarms']),
                '{value:.3g} ({low:.3g} to {high:.3g})'.format(**rate) if rate['high'] else '-',
                f'{score["hours_in_alarm"] / recorded:.1%}',
                '<- as set' * (score['sensitivity'] == facts['sensitivity']),
            ]
        )
    lines += [*aligned(table), 'In brackets: the 95 % interval of the false alarms an hour.', '']
    mistakes = [
        f'missed: {row["recording"]} at {label["start"]:g} s'
        for row in rows
        for label in row['labels']
        if label['label'] == 'fault' and label['delay'] is None
    ] + [
        f'false alarm: {row["recording"]} at {fault["start"]:.2f} s, {fault["description"]}'
        for row in rows
        for fault in row['false_alarms']
    ]
    lines += mistakes[:_LISTED_MISTAKES]
    if len(mistakes) > _LISTED_MISTAKES:
        lines.append('... and more, which --json lists')
    if facts['named'] < facts['found']:
        lines.append(f'{facts["named"]} of the {facts["found"]} finds name the labelled channel.')
    return '\n'.join([*lines, facts['recommendation']])


def _run_json(run: LabelledRun, sensitivity: float, model: Model) -> dict[str, Any]:
    labels = []
    for label in run.labels:
        alarm = run.first_alarm(label, sensitivity) if label.kind == 'fault' else None
        labels.append(
            {
                'start': label.start,
                'end': label.end if label.end < math.inf else None,
                'label': label.kind,
                'channel': label.channel,
                'delay': alarm and alarm.start - label.start,
            }
        )
    return {
        'recording': str(run.outcome.path),
        'verdict': run.outcome.verdict,
        'labels': labels,
        'false_alarms': _faults_json(run.false_alarms(sensitivity), run.outcome, model),
    }


def _faults_json(faults: Iterable[Fault], outcome: Outcome, model: Model) -> list[dict[str, Any]]:
    return [
        fault_json(fault, model)
        | ({'where': outcome.place(fault.start)} if outcome.episodes else {})
        for fault in faults
    ]


def _checked(outcome: Outcome) -> str:
    return f'{math.floor(100 * outcome.checked)}%'


def _percent(measured: Effectiveness | None) -> str:
    return f'{measured.value:.1%} ({measured.low:.1%} to {measured.high:.1%})' if measured else '-'
