"""What `ddinv evaluate` adds to the trend page. It reads that command's JSON."""

from __future__ import annotations

from typing import Any

from ddinv_ros.report import document as html
from ddinv_ros.report.document import Markup, duration, hint, table, tag

Json = dict[str, Any]


def headline(evaluation: Json) -> str:
    """Say how many labelled faults were found, and with how many false alarms."""
    labelled, false = evaluation['found'] + evaluation['missed'], evaluation['false_alarms']
    found = f'{evaluation["found"]} of {labelled} faults found, with ' * bool(labelled)
    return f'{found}{false} false alarm{"s" * (false != 1)} in {_hours(evaluation["hours"])}'


def section(evaluation: Json) -> list[Markup]:
    """Return the place for the plot of finds against false alarms, and the table of its points."""
    rows = [
        (
            f'{step["sensitivity"]:g}'
            + ' (used)' * (step['sensitivity'] == evaluation['sensitivity'])
            + ' (recommended)' * (step['sensitivity'] == evaluation['recommended']),
            f'{step["found"]} of {step["found"] + step["missed"]}',
            duration(step['delay']['median']) if step['delay'] else '',
            step['false_alarms'],
            '{value:.3g} ({low:.3g} to {high:.3g})'.format(**rate) if rate['high'] else '',
            _hours(step['hours_in_alarm']),
        )
        for step in evaluation['sweep']
        for rate in [step['false_per_hour']]
    ]
    header = ('sensitivity', 'found', 'median delay', 'false alarms', 'an hour (95%)', 'in alarm')
    recorded, unwatched = (_hours(evaluation[f'hours_{key}']) for key in ('recorded', 'unwatched'))
    remark = 'Each point is labelled with its sensitivities, and the green one is recommended.'
    return [
        tag('h2', 'Score'),
        hint(f'Of {recorded} recorded, {unwatched} went unwatched.'),
        tag('section', html.figure('finds against false alarms', remark), class_='sweep'),
        table(header, rows),
        html.bullets(evaluation['warnings']),
    ]


def summary(scored: Json) -> Markup:
    """Return one recording's finds, misses and false alarms in a few words."""
    delays = [label['delay'] for label in scored['labels'] if label['label'] == 'fault']
    missed, false = delays.count(None), len(scored['false_alarms'])
    counts = {'found': len(delays) - missed, 'missed': missed, 'false': false}
    text = ', '.join(f'{count} {word}' for word, count in counts.items() if count)
    return tag('b', text, class_='ERROR' if missed or false else 'OK')


def result_of(label: Json) -> str:
    """Say what became of a label."""
    if label['label'] != 'fault':
        return 'labelled to be ignored'
    return 'missed' if label['delay'] is None else f'found after {duration(label["delay"])}'


def _hours(hours: float) -> str:
    return duration(3600 * hours)
