"""Several replays as one page, which shows how each actuator wears. trend.js draws its plots."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ddinv_ros.core.model import Model
from ddinv_ros.recordings.outcome import Failure, Outcome
from ddinv_ros.report import document as html
from ddinv_ros.report import scores
from ddinv_ros.report.document import hint, lines, table, tag
from ddinv_ros.report.model_tables import model_section
from ddinv_ros.report.page import Article, Replayed, channels_of, date_of, level_of
from ddinv_ros.report.trend_fit import LEAST_POINTS, fit_line
from ddinv_ros.watch.fault_words import describe_fault
from ddinv_ros.watch.records import LEVELS

_LEAST_FALL, _CLEAR_FALL = 0.02, 0.05  # Worth a mention; and too large to be called steady.
_KEY = html.legend(
    point='recording, with its 95% interval',
    faulty='with a fault',
    unmeasured='fault, and no measurement',
    fit='fitted trend',
)


def render(
    model: Model,
    results: Sequence[Replayed | Failure],
    model_path: Path,
    evaluation: scores.Json | None = None,
) -> str:
    """Return the page. `evaluation` is the JSON of `ddinv evaluate` for the same results."""
    articles, dated = _in_order(model, results, evaluation)
    failures = [result for result in results if isinstance(result, Failure)]
    outcomes = [article.outcome for article in articles]
    trends = [_Trend(name, i, outcomes, dated=dated) for i, name in enumerate(model.inputs)]
    level, wear = _wear(trends)
    title, sentence = _title(outcomes, len(failures)), wear
    levels = [level, *map(level_of, outcomes)]
    order = (
        f'{date_of(outcomes[0])} to {date_of(outcomes[-1])} UTC' if dated else 'in the order given'
    )
    facts = [order, f'model {model_path.name}']
    if evaluation:
        facts.insert(0, title)
        title, sentence = scores.headline(evaluation), evaluation['recommendation']
        blind = any(outcome.blind_spot for outcome in outcomes)
        levels = ['WARN' if evaluation['missed'] or evaluation['false_alarms'] or blind else 'OK']
    level = max(levels + ['WARN'] * len(failures), key=LEVELS.index)
    figures = (html.figure(trend.name, f'It {trend.finding}.', _KEY) for trend in trends)
    names = _shortened([str(outcome.path) for outcome in outcomes])
    rows = [_row(model, article, name) for article, name in zip(articles, names, strict=True)]
    rows += [(path.name, '', tag('span', error, class_='WARN')) for path, error in failures]
    overview = [
        tag('header', tag('h1', title), tag('p', sentence), hint(' · '.join(facts)), class_=level),
        *(scores.section(evaluation) if evaluation else []),
        tag('h2', 'Effectiveness'),
        tag('p', wear if evaluation else ''),
        hint('The effect of a command, as a share of that in training. A point opens its plots.'),
        tag('section', *figures, class_='wear'),
        tag('h2', 'Recordings'),
        table(
            ('recording', 'date (UTC)', 'verdict', *_shortened(model.inputs)),
            rows,
            class_='recordings',
        ),
        *(model_section(model, articles[0].period) if articles else []),
    ]
    numbers = {
        'recordings': {article.number: article.numbers() for article in articles},
        'x': [date_of(each) if dated else n for n, each in enumerate(outcomes, start=1)],
        'trends': [trend.numbers() for trend in trends],
        'evaluation': evaluation and {key: evaluation[key] for key in ('sweep', 'recommended')},
    }
    parts = [tag('article', *overview, id='trend'), *(a.markup(model_path) for a in articles)]
    return html.document(title, parts, numbers)


def _in_order(
    model: Model, results: Sequence[Replayed | Failure], evaluation: scores.Json | None
) -> tuple[list[Article], bool]:
    """Return the articles, and whether they are sorted by date, which needs a date for each."""
    scored = evaluation['recordings'] if evaluation else [None] * len(results)
    read = [(r, score) for r, score in zip(results, scored, strict=True) if isinstance(r, Replayed)]
    dates = {date_of(replayed.outcome) for replayed, _ in read} - {''}
    if dated := 0 < len(dates) == len(read):
        read.sort(key=lambda pair: pair[0].outcome.start)
    return [Article(model, r, n, score) for n, (r, score) in enumerate(read, start=1)], dated


class _Trend:
    """One input's effectiveness over the recordings. One with a sensor fault is not fitted.

    Attributes:
        state: 'weak', 'unsure' or 'steady'.
        finding: Says why, as the rest of a sentence that begins with the input.
    """

    def __init__(self, name: str, index: int, outcomes: list[Outcome], *, dated: bool) -> None:
        self.name = name
        self._effects = [each.effectiveness[index] for each in outcomes]
        self._faulty = [
            any(f.is_sensor or each.inputs[index] in channels_of(f) for f in each.faults)
            for each in outcomes
        ]
        self._measured = {
            row: effect
            for row, effect in enumerate(self._effects)
            if effect and not any(fault.is_sensor for fault in outcomes[row].faults)
        }
        times = [(outcomes[row].start * 1e-9 if dated else row) for row in self._measured]
        values, low, high = np.reshape(list(self._measured.values()), (-1, 3)).T
        self._line = fit_line(np.array(times), values, (high - low) / (2 * 1.96))
        self.state, self.finding = self._conclusion()

    def numbers(self) -> dict[str, Any]:
        """Return what trend.js draws."""
        rows, line = list(self._measured), self._line
        ends = [(rows[0], line.first), (rows[-1], line.last)] if line else []
        return {'effects': self._effects, 'faulty': self._faulty, 'line': ends}

    def _conclusion(self) -> tuple[str, str]:
        line, measured = self._line, self._measured
        fall = line.first - line.last if line else 0.0
        change = f'a fitted change of {-100 * fall:+.1f} ± {100 * line.margin:.1f}' if line else ''
        if line and fall > max(line.margin, _LEAST_FALL):
            return 'weak', f'is weakening, by {change} points, to {line.last:.0%}'
        no_trend = 'shows no clear trend' if line else 'has too few measurements for a trend'
        if low := [(e.value, row) for row, e in measured.items() if e.high < 1 - _CLEAR_FALL]:
            value, row = min(low)
            return 'weak', f'{no_trend}, but was down to {value:.0%} in recording {row + 1}'
        if rows := [row for row, fault in enumerate(self._faulty) if fault and row not in measured]:
            return (
                'weak',
                f'{no_trend}, but a fault kept recording {rows[-1] + 1} from measuring it',
            )
        if not line:
            return 'unsure', f'{no_trend}, which needs {LEAST_POINTS}'
        if fall + line.margin > _CLEAR_FALL:
            return 'unsure', f'is measured too roughly, with {change} points'
        return 'steady', f'is not weakening, with {change} points'


def _wear(trends: list[_Trend]) -> tuple[str, str]:
    """Return a level, and the sentence that says whether anything is weakening."""
    for state, opening in (('weak', ''), ('unsure', 'Cannot tell if anything is weakening: ')):
        if said := [f'{trend.name} {trend.finding}' for trend in trends if trend.state == state]:
            shown = said if state == 'weak' else said[:1]
            return 'WARN', f'{opening}{"; ".join(shown)}.'
    return 'OK', f'Nothing is weakening: a fall of {100 * _CLEAR_FALL:.0f} points would have shown.'


def _title(outcomes: list[Outcome], failures: int) -> str:
    counts = {
        'had a fault': sum(bool(each.faults) for each in outcomes),
        'had no fault': sum(not (each.faults or each.blind_spot) for each in outcomes),
        'cannot tell': sum(bool(each.blind_spot) and not each.faults for each in outcomes),
        'could not be read': failures,
    }
    parts = ', '.join(f'{count} {words}' for words, count in counts.items() if count)
    return f'Of {len(outcomes) + failures} recordings, {parts}'


def _shortened(names: Sequence[str]) -> list[str]:
    """Return paths or channels without the folder, the topic or the array that they all share."""
    starts = [name[: mark.end()] for name in names[:1] for mark in re.finditer(r'[/:[]', name)]
    shared = max(start for start in ['', *starts] if all(name.startswith(start) for name in names))
    return [name.removeprefix(shared).removesuffix(']' * shared.endswith('[')) for name in names]


def _row(model: Model, article: Article, name: str) -> Sequence[object]:
    outcome = article.outcome
    link = tag(
        'a', f'{article.number}.\N{NO-BREAK SPACE}{name}', href=f'#recording={article.number}'
    )
    first = (describe_fault(fault, model).partition('; ')[0] for fault in outcome.faults[:1])
    level = '' if any(article.scored.values()) else level_of(outcome)
    verdict = lines(scores.summary(article.scored), tag('b', outcome.verdict, class_=level), *first)
    shares = [
        f'{effect.value:.1%} ± {50 * (effect.high - effect.low):.1f}' if effect else 'not measured'
        for effect in outcome.effectiveness
    ]
    return link, date_of(outcome), verdict, *shares
