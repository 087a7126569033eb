"""Several replays as one page, which shows how each actuator wears. trend.js draws its plots."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from ddinv_ros.core.model import Model
from ddinv_ros.recordings.outcome import Failure, Outcome
from ddinv_ros.report.document import Markup, document, row, table, tag
from ddinv_ros.report.model_tables import detection_table, model_table
from ddinv_ros.report.page import in_short, level_of

_DATES = range(10**18, 4 * 10**18)  # 2001 to 2096, in nanoseconds. Other clocks give no date.
_READING = (
    "An actuator's effectiveness is its effect as a share of that in training. Bars are 95% "
    'intervals, and a red point is a recording with a fault on that input.'
)


def render(model: Model, results: Sequence[Outcome | Failure], model_path: Path) -> str:
    """Return the page. Time runs by the recordings' dates if each has its own, else in order."""
    read = {n: each for n, each in enumerate(results, start=1) if isinstance(each, Outcome)}
    starts = {outcome.start for outcome in read.values()}
    dated = len(starts) == len(read) and all(start in _DATES for start in starts)
    order = sorted(read, key=lambda n: read[n].start if dated else n)
    points = [
        [_point(n, read[n], channel, dated=dated) for n in order if read[n].effectiveness[channel]]
        for channel in range(len(model.inputs))
    ]
    measured = {name: own for name, own in zip(model.inputs, points, strict=True) if own}
    levels = {level_of(each) if isinstance(each, Outcome) else 'WARN' for each in results}
    sentence = _sentence(results)
    body = [
        tag(
            'header',
            tag('h1', sentence),
            *(tag('p', text) for name, own in measured.items() if (text := _wear(name, own))),
            tag('p', f'Replayed with {model_path.name}.'),
            class_=next(level for level in ('ERROR', 'WARN', 'OK') if level in levels),
        ),
        tag('h2', 'Trend'),
        tag('p', _READING, class_='hint'),
    ]
    for name in model.inputs:
        plot = tag('div', class_='plot', role='img', aria_label=f'Trend of {name}')
        body += [tag('h3', name), plot if name in measured else tag('p', 'It was not measured.')]
    body += [
        tag('h2', 'Recordings'),
        table(
            ('', 'recording', 'verdict', *model.inputs),
            (_row(model, number, each) for number, each in enumerate(results, start=1)),
        ),
        tag('h2', 'What could have been detected'),
        detection_table(model),
        tag('h2', 'Model'),
        model_table(model),
    ]
    numbers = {'dated': dated, 'count': len(results), 'inputs': list(measured.values())}
    return document(sentence, body, 'trend.js', numbers)


def _sentence(results: Sequence[Outcome | Failure]) -> str:
    read = [each for each in results if isinstance(each, Outcome)]
    faulty = sum(bool(outcome.faults) for outcome in read)
    blind = sum(bool(outcome.blind_spot) and not outcome.faults for outcome in read)
    counts = {
        'had a fault': faulty,
        'had no fault': len(read) - faulty - blind,
        'cannot tell': blind,
        'could not be read': len(results) - len(read),
    }
    parts = ', '.join(f'{count} {words}' for words, count in counts.items() if count)
    return f'Of {len(results)} recordings, {parts}.'


def _wear(name: str, points: list[dict[str, Any]]) -> str:
    """Say so if the last interval lies wholly below the first."""
    first, last = points[0], points[-1]
    if last['high'] >= first['low']:
        return ''
    return f'{name} has weakened from {first["value"]:.1f}% to {last["value"]:.1f}%.'


def _point(number: int, outcome: Outcome, channel: int, *, dated: bool) -> dict[str, Any]:
    shares = zip(('value', 'low', 'high'), outcome.effectiveness[channel] or (), strict=True)
    name = outcome.inputs[channel]
    return {
        'number': number,
        'x': _date(outcome.start) if dated else number,
        'faulty': any(name in (fault.channel, *fault.channels) for fault in outcome.faults),
        **{key: 100 * float(share) for key, share in shares},
    }


def _date(start: int) -> str:
    return f'{datetime.fromtimestamp(start * 1e-9, timezone.utc):%Y-%m-%d %H:%M:%S.%f}'


def _row(model: Model, number: int, result: Outcome | Failure) -> Markup:
    if isinstance(result, Failure):
        return row((number, result.path, tag('span', result.error, class_='WARN')))
    first = [f', first {in_short(fault, model)}' for fault in result.faults[:1]]
    shares = [
        '{:.1%} ({:.1%} to {:.1%})'.format(*effect) if effect else ''
        for effect in result.effectiveness
    ]
    verdict = tag('span', result.verdict, *first, class_=level_of(result))
    return row((number, result.path, verdict, *shares))
