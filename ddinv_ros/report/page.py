"""One replay as an article of a page. recording.js draws its timeline and its plots."""

from __future__ import annotations

from base64 import b64encode
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timezone
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.recordings.outcome import Outcome
from ddinv_ros.report import document as html
from ddinv_ros.report import scores
from ddinv_ros.report.document import Markup, duration, hint, lines, table, tag
from ddinv_ros.report.envelope import Envelope, Extremes
from ddinv_ros.report.model_tables import detection_table, model_section
from ddinv_ros.report.outcome import tally
from ddinv_ros.report.timeline import Timeline
from ddinv_ros.watch.records import LEVELS, Settings
from ddinv_ros.watch.wording import describe_fault, unit_of

_MOST_FAULTS, _MOST_LINKS = 500, 5  # Rows of the table of faults, and links in a row of reasons.
_PAGE_BYTES = 9_500_000  # Leaves room for the text below 10 MB.
_CELL_BYTES = 11  # Two float32 in base64.
_CELLS = (50_000, 350_000)
_DATES = range(10**18, 4 * 10**18)  # 2001 to 2096, in nanoseconds. Other clocks give no date.
_LINES = {'commands': 'command', 'expected': 'expected', 'estimates': 'estimate'}
_AREAS = {'ERROR': 'error', 'WARN': 'warning', 'paused': 'paused', 'unwatched': 'not watched'}
_BUTTONS = {'whole': 'All', 'out': 'Zoom out', 'in': 'Zoom in', 'earlier': '←', 'later': '→'}
_READING = (
    'The estimate is what the actuator really did. The residual is that minus what a healthy one '
    'would have done, and evidence above 1 is an alarm.'
)


class Replayed(NamedTuple):
    """What a page needs of one finished replay."""

    outcome: Outcome
    envelope: Envelope
    settings: Settings


def new_envelope(recordings: int = 1) -> Envelope:
    """Return an envelope of which this many fit in a page beside the plotting library."""
    room = (_PAGE_BYTES - len(html.plotting_library())) / _CELL_BYTES
    return Envelope(int(np.clip(room, *_CELLS)) // recordings)


def render(model: Model, replayed: Replayed, model_path: Path) -> str:
    """Return the page of one replay."""
    article, outcome = Article(model, replayed), replayed.outcome
    numbers = {'recordings': {article.number: article.numbers()}}
    title = f'{outcome.path.name}: {outcome.verdict}'
    return html.document(title, [article.markup(model_path)], numbers)


def level_of(outcome: Outcome) -> str:
    """Return 'OK', 'WARN' or 'ERROR' for a whole replay."""
    return worst_of(outcome).level if outcome.faults else 'WARN' if outcome.blind_spot else 'OK'


def worst_of(outcome: Outcome) -> Fault:
    """Return the earliest fault of the highest level. There must be one."""
    return max(outcome.faults, key=lambda fault: LEVELS.index(fault.level))


def date_of(outcome: Outcome) -> str:
    """Return when a recording began, as 'YYYY-MM-DD hh:mm:ss' in UTC; '' if it has no date."""
    if outcome.start not in _DATES:
        return ''
    return f'{datetime.fromtimestamp(outcome.start // 10**9, timezone.utc):%Y-%m-%d %H:%M:%S}'


def channels_of(fault: Fault) -> list[str]:
    """Return the channels that a fault involves, the likeliest first."""
    return list(dict.fromkeys((fault.channel, *fault.channels)))


class Article:
    """One replay's part of a page.

    Attributes:
        number: Its row in a trend, or 0 if it stands alone.
        scored: Its labels and false alarms, as in the JSON of `ddinv evaluate`.
    """

    def __init__(
        self, model: Model, replayed: Replayed, number: int = 0, scored: scores.Json | None = None
    ) -> None:
        self._model, self.number = model, number
        self.scored = scored or {'labels': [], 'false_alarms': []}
        self.outcome, self._envelope, self._settings = replayed
        self.period = 1 / (self._settings.rate or model.rate or 1)
        self.timeline = Timeline(self.outcome, self._envelope)
        inputs = self.outcome.inputs
        self._series = [self._series_of(index) for index in range(len(inputs))]
        self._lanes = list(dict.fromkeys([*inputs, *(f.channel for f in self.outcome.faults)]))

    def markup(self, model_path: Path) -> Markup:
        """Return the article, with empty places for its timeline and its plots."""
        inputs = self.outcome.inputs
        back = [tag('a', '← All recordings', href='#', class_='back')] if self.number else []
        others = [*self._lanes[len(inputs) :], *['labels'] * bool(self.scored['labels'])]
        styles = {'lane watched': html.shortened(inputs), 'lane': others}
        lanes = [(tag('code', n), tag('div', class_=s)) for s, own in styles.items() for n in own]
        parts = [
            *back,
            self._header(model_path),
            tag('section', *chain(*lanes), tag('div', class_='axis'), class_='timeline'),
            html.legend(watched='watched, no fault', **_AREAS),
            *self._faults(),
            tag('h2', 'Inputs'),
            tag('section', *self._figures()),
            *self._unwatched(),
            tag('h2', 'This recording'),
            html.bullets([tally(self.outcome), *self.outcome.notes]),
            *self._limits(),
            *model_section(self._model, self.period),
        ]
        return tag('article', *parts, id=f'recording-{self.number}', class_='recording')

    def numbers(self) -> dict[str, Any]:
        """Return what recording.js draws. A span is (start, end, CSS class, text, lanes)."""
        timeline = self.timeline
        spans = [(*s[:2], s.kind, s.reason, s.inputs) for s in timeline.stretches]
        for fault in self.outcome.faults:
            lanes = [self._lanes.index(n) for n in channels_of(fault) if n in self._lanes]
            text = describe_fault(fault, self._model, named=False).partition('; ')[0]
            spans.append((fault.start, self._until(fault.end), fault.level, text, lanes))
        for label in self.scored['labels']:
            end, kind = self._until(label['end']), f'label-{label["label"]}'
            spans.append((label['start'], end, kind, scores.result_of(label), [len(self._lanes)]))
        return {
            'whole': [timeline.start, timeline.end],
            'period': self.period,
            'spans': spans,
            'units': [unit_of(name) for name in self.outcome.inputs],
            'times': _packed(self._envelope.times(), '<f8'),
            'inputs': [{k: _packed(v, '<f4') for k, v in one.items()} for one in self._series],
        }

    def _link(self, start: float, end: float, index: int = 0) -> Markup:
        """Return a link that zooms to some seconds, and goes to the plots of an input."""
        text = f'{start:.2f} to {end:.2f} s'.replace(' ', '\N{NO-BREAK SPACE}')
        margin = max((end - start) / 4, 50 * self.period)
        place = f'recording={self.number}&' if self.number else ''
        place += f'from={start - margin:.3f}&to={end + margin:.3f}'
        return tag('a', text, href=f'#{place}', data_input=index)

    def _header(self, model_path: Path) -> Markup:
        outcome, faults = self.outcome, self.outcome.faults
        caveat = f'{outcome.blind_spot}.' if outcome.blind_spot else ''
        if faults:
            worst = worst_of(outcome)
            which = ('the first ' if worst is faults[0] else 'the worst ') * (len(faults) > 1)
            where = _part_of(worst) or worst.channel
            verdict = f'{outcome.verdict}, {which}at {worst.start:.2f} s, in {where}'
            caveat = caveat and f'There may be more: {caveat}'
        else:
            verdict = 'Cannot tell if there is a fault' if caveat else 'No fault was found'
            caveat = caveat and f'The reason: {caveat}'
        date = date_of(outcome)
        facts = (
            outcome.path.name,
            f'recorded {date} UTC' if date else 'no date',
            duration(self.timeline.end - self.timeline.start),
            f'{int(100 * outcome.checked)}% checked',
            f'model {model_path.name}',
        )
        parts = tag('h1', verdict), tag('p', caveat), hint(' · '.join(facts))
        return tag('header', *parts, class_=level_of(outcome))

    def _faults(self) -> Iterator[Markup]:
        faults = self.outcome.faults
        if faults:
            yield tag('h2', 'Faults')
            header = ('when', 'level', 'what', 'involved, with the peak residual')
            yield table(header, map(self._fault_row, faults[:_MOST_FAULTS]), class_='faults')
        if len(faults) > _MOST_FAULTS:
            yield hint(f'These are the first {_MOST_FAULTS}. `ddinv replay --json` lists all.')

    def _fault_row(self, fault: Fault) -> list[object]:
        inputs, end = self.outcome.inputs, self._until(fault.end)
        began = fault.start - self._model.lookahead * self.period
        involved: list[object] = [_part_of(fault)]
        for name in channels_of(fault):
            size = ''
            if name in inputs:
                peak = self._envelope.peak('residuals', inputs.index(name), began, end)
                size = f' {peak:+.3g} {unit_of(name)}' if np.isfinite(peak) else ''
            involved.append(tag('span', tag('code', name), size))
        index = inputs.index(fault.channel) if fault.channel in inputs else 0
        lasting = 'until the end' * (fault.end is None)
        when = lines(self._link(fault.start, end, index), lasting, self.outcome.place(fault.start))
        false = [(each['start'], each['channel']) for each in self.scored['false_alarms']]
        remark = 'false alarm' * ((fault.start, fault.channel) in false)
        level = lines(tag('b', fault.level, class_=fault.level), remark)
        return [when, level, describe_fault(fault, self._model), lines(*involved)]

    def _until(self, end: float | None) -> float:
        return self.timeline.end if end is None else end

    def _figures(self) -> Iterator[Markup]:
        outcome = self.outcome
        yield hint(_READING if outcome.compared else 'The estimate is what the actuator did.')
        buttons = (tag('button', label, value=action) for action, label in _BUTTONS.items())
        yield tag('nav', *buttons, tag('span', 'or drag across a plot', class_='hint'))
        for name, effect, series in zip(
            outcome.inputs, outcome.effectiveness, self._series, strict=True
        ):
            remark = 'Effectiveness in this recording: {:.1%} ({:.1%} to {:.1%})'
            key = html.legend(**{k: label for k, label in _LINES.items() if k in series})
            yield html.figure(name, remark.format(*effect) if effect else '', key)

    def _unwatched(self) -> Iterator[Markup]:
        groups = defaultdict(list)
        for start, end, reason, inputs in self.timeline.stretches:
            groups[reason, tuple(inputs)].append((start, end))
        rows = []
        for (reason, indices), spans in groups.items():
            names = [tag('code', self.outcome.inputs[index]) for index in indices]
            links = [self._link(*span, indices[0]) for span in spans[:_MOST_LINKS]]
            more = f'and {len(spans) - len(links)} more' * (len(spans) > len(links))
            total = duration(sum(end - start for start, end in spans))
            who = 'all' if len(names) == len(self.outcome.inputs) else lines(*names)
            rows.append((reason, who, total, lines(*links, more)))
        if rows:
            yield tag('h2', 'Not watched')
            yield table(('reason', 'inputs', 'in all', 'when'), rows)

    def _limits(self) -> Iterator[Markup]:
        yield tag('h2', 'What could have been detected')
        if not self.outcome.compared:
            yield tag('p', 'Nothing, since no sample was compared with a command.')
        elif self._settings.thresholds or self._settings.sensitivity != 1:
            yield tag('p', "Unknown, since this replay did not use the model's own thresholds.")
        else:
            watched = list(map(self.timeline.longest_watched, range(len(self._series))))
            yield detection_table(self._model, watched, self.period)
            yield hint('From trials in training. A fault shows only while its actuator is used.')

    def _series_of(self, index: int) -> dict[str, Extremes]:
        """Return the series of one input that have something to show."""
        names = [*_LINES, 'residuals', 'severity'] if self.outcome.has_commands else ['estimates']
        series = {name: self._envelope.extremes(name, index) for name in names}
        series = {name: each for name, each in series.items() if np.isfinite(each.low).any()}
        if {'commands', 'expected'} <= series.keys():
            difference = np.subtract(series['commands'], series['expected'])
            if not (np.abs(difference) > 0).any():
                del series['expected']
        return series


def _part_of(fault: Fault) -> str:
    """Return the joint or the link that is at fault; '' if the channel says as much."""
    return fault.link or (fault.part if fault.part and fault.part not in fault.channel else '')


def _packed(extremes: Extremes, dtype: str) -> list[str]:
    """Return the lows and, unless they are the same, the highs, each as bytes in base64."""
    largest = np.finfo(np.float32).max
    data = (np.clip(part, -largest, largest).astype(dtype).tobytes() for part in extremes)
    return [b64encode(part).decode() for part in dict.fromkeys(data)]
