"""One replay as a page that one can explore. page.js draws its plots."""

from __future__ import annotations

from base64 import b64encode
from pathlib import Path
from typing import Any

import numpy as np

from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.recordings.outcome import Outcome
from ddinv_ros.report.document import Markup, bullets, document, plotting_library, row, table, tag
from ddinv_ros.report.envelope import SERIES, Envelope, Extremes
from ddinv_ros.report.model_tables import detection_table, model_table
from ddinv_ros.report.outcome import tally
from ddinv_ros.watch.fault_words import describe_fault
from ddinv_ros.watch.records import Settings

_MOST_FAULTS = 500
_PAGE_BYTES = 9_700_000  # Leaves room for the text below 10 MB.
_CELL_BYTES = 12.5  # Two float32 in base64, and a share of the times' float64.
_CELLS = (50_000, 350_000)
_LINES = {'commands': 'command', 'expected': 'expected', 'estimates': 'estimate'}
_AREAS = {'fault': 'ERROR', 'warning': 'WARN', 'uncompared': 'not compared'}
_READING = (
    'Drag across a plot to zoom them all. The estimate is what the actuator really did. The '
    'residual is that minus what a healthy one would have done, and evidence above 1 is an alarm. '
    'A fault starts a little later, when a live node could have known of it. It may raise the '
    'evidence of other inputs too, and is shaded on those that it involves.'
)


def new_envelope() -> Envelope:
    """Return one that fits in a page beside the plotting library, which Debian does not minify."""
    room = (_PAGE_BYTES - len(plotting_library())) / _CELL_BYTES
    return Envelope(int(np.clip(room, *_CELLS)))


def render(
    model: Model, settings: Settings, outcome: Outcome, envelope: Envelope, model_path: Path
) -> str:
    """Return the page of a finished replay."""
    series = [_series(outcome, envelope, channel) for channel in range(len(model.inputs))]
    body = [
        tag(
            'header',
            tag('h1', _sentence(model, outcome)),
            tag('p', f'{outcome.path.name} with {model_path.name}: {tally(outcome)}.'),
            class_=level_of(outcome),
        ),
        tag('h2', 'What could have been detected'),
        *_coverage(model, settings, outcome),
        *_faults(model, outcome),
        *_warnings(model, outcome),
        tag('h2', 'Inputs'),
        tag('p', _READING if outcome.compared else 'Drag across a plot to zoom.', class_='hint'),
        tag('section', _legend(outcome, series), *_plots(model, outcome)),
        *_stream(outcome),
        tag('h2', 'Model'),
        model_table(model),
    ]
    numbers = {
        'period': 1 / (settings.rate or model.rate or 1),
        'times': _packed(envelope.times(), '<f8'),
        'inputs': [{name: _packed(each, '<f4') for name, each in one.items()} for one in series],
        'faults': _fault_spans(model, outcome),
    }
    return document(f'{outcome.path.name}: {outcome.verdict}', body, 'page.js', numbers)


def level_of(outcome: Outcome) -> str:
    """Return 'OK', 'WARN' or 'ERROR' for a whole replay."""
    levels = {fault.level for fault in outcome.faults}
    return 'ERROR' if 'ERROR' in levels else 'WARN' if levels or outcome.blind_spot else 'OK'


def in_short(fault: Fault, model: Model) -> str:
    """Describe a fault without its caveats."""
    return f'{fault.channel}: {describe_fault(fault, model, named=False).partition("; ")[0]}'


def _sentence(model: Model, outcome: Outcome) -> str:
    if not outcome.faults:
        if outcome.blind_spot:
            return f'Cannot tell if there is a fault: {outcome.blind_spot}.'
        return 'No fault was found.'
    first = outcome.faults[0]
    when = f'{"the first " * (len(outcome.faults) > 1)}at {first.start:.2f} s'
    return f'{outcome.verdict}, {when}, in {in_short(first, model)}.'


def _coverage(model: Model, settings: Settings, outcome: Outcome) -> list[Markup]:
    if not outcome.compared:
        return [tag('p', 'Nothing, since no sample was compared with a command.')]
    caveats = []
    if outcome.faults and outcome.blind_spot:
        caveats.append(f'There may be more faults: {outcome.blind_spot}.')
    if settings.thresholds or settings.sensitivity != 1:
        caveats.append(
            "These sizes hold for the model's own thresholds, which this replay changed."
        )
    caveats.append(
        'A fault shows only while its actuator is used, and not in the stretches that are shaded '
        'as not compared.'
    )
    return [detection_table(model), tag('p', ' '.join(caveats), class_='hint')]


def _faults(model: Model, outcome: Outcome) -> list[Markup]:
    rows = [
        row(
            (
                f'{fault.start:.2f}',
                'ongoing' if fault.end is None else f'{fault.end:.2f}',
                tag('span', fault.level, class_=fault.level),
                describe_fault(fault, model),
            ),
            data_start=fault.start,
            tabindex=0,
        )
        for fault in outcome.faults[:_MOST_FAULTS]
    ]
    if not rows:
        return []
    return [
        tag(
            'h2', 'Faults' if len(rows) == len(outcome.faults) else f'The first {len(rows)} faults'
        ),
        table(('start (s)', 'end (s)', 'level', 'fault (click to go to it)'), rows),
    ]


def _fault_spans(model: Model, outcome: Outcome) -> list[dict[str, Any]]:
    spans = []
    for fault in outcome.faults[:_MOST_FAULTS]:
        named = [name for name in (fault.channel, *fault.channels) if name in model.inputs]
        inputs = [model.inputs.index(name) for name in named or model.inputs]
        spans.append(
            {'start': fault.start, 'end': fault.end, 'level': fault.level, 'inputs': inputs}
        )
    return spans


def _warnings(model: Model, outcome: Outcome) -> list[Markup]:
    lines = [*outcome.notes, *(model.training.warnings if model.training else ())]
    return [tag('h2', 'Warnings'), bullets(lines)] if lines else []


def _legend(outcome: Outcome, series: list[dict[str, Extremes]]) -> Markup:
    lines = {name: label for name, label in _LINES.items() if any(name in one for one in series)}
    if outcome.compared:
        lines['threshold'] = 'threshold'
    areas = _AREAS if outcome.has_commands else {}
    return tag(
        'nav',
        tag('button', 'Whole recording', id='whole'),
        tag('button', 'Zoom out', id='wider'),
        *(tag('span', label, class_=name) for name, label in lines.items()),
        *(tag('span', label, class_=f'area {name}') for name, label in areas.items()),
    )


def _plots(model: Model, outcome: Outcome) -> list[Markup]:
    parts = []
    for name, effect in zip(model.inputs, outcome.effectiveness, strict=True):
        parts.append(tag('h3', name))
        if effect:
            text = 'Effectiveness {:.1%} of that in training (95% interval: {:.1%} to {:.1%}).'
            parts.append(tag('div', text.format(*effect), class_='hint'))
        parts.append(tag('div', class_='plot', role='img', aria_label=f'Plots of {name}'))
    return parts


def _stream(outcome: Outcome) -> list[Markup]:
    if not outcome.flaws:
        return []
    return [tag('h2', 'Stream flaws'), table((), map(row, outcome.flaws.items()))]


def _series(outcome: Outcome, envelope: Envelope, channel: int) -> dict[str, Extremes]:
    """Return the series of one input that have something to show."""
    names = SERIES if outcome.has_commands else ('estimates',)
    series = {name: envelope.extremes(name, channel) for name in names}
    series = {name: each for name, each in series.items() if np.isfinite(each.low).any()}
    if {'commands', 'expected'} <= series.keys():
        difference = np.subtract(series['commands'], series['expected'])
        if not (np.abs(difference) > 0).any():
            del series['expected']
    return series


def _packed(extremes: Extremes, dtype: str) -> list[str]:
    """Return the lows and, unless they are the same, the highs, each as bytes in base64."""
    largest = np.finfo(np.float32).max
    data = (np.clip(part, -largest, largest).astype(dtype).tobytes() for part in extremes)
    return [b64encode(part).decode() for part in dict.fromkeys(data)]
