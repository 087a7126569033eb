"""Several replays as one page, which shows how each actuator wears. trend.js draws its plots."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.effectiveness import Effectiveness
from ddinv_ros.recordings.outcome import Failure, Outcome
from ddinv_ros.report import document as html
from ddinv_ros.report import scores
from ddinv_ros.report.document import hint, lines, table, tag
from ddinv_ros.report.model_tables import model_section
from ddinv_ros.report.page import Article, Replayed, channels_of, date_of, level_of, worst_of
from ddinv_ros.watch.records import LEVELS
from ddinv_ros.watch.wording import describe_fault

_CLEAR_FALL = 0.05  # A share of the effect. An actuator is steady only if this is ruled out.
_LEAST_FALL = 0.02  # A smaller one is not worth a mention.
_LEAST_POINTS = 3
_LEAST_ERROR = 1e-4  # Keeps a noise-free recording from taking all the weight.

_KEY = html.legend(
    point='recording, with its 95% interval',
    faulty='with a fault',
    unmeasured='fault, and no measurement',
    fit='fitted trend',
)


class Trend:
    """One input's effectiveness over recordings at rising `times`.

    Attributes:
        effects: One for each recording; None where it was not measured.
        faulty: For each recording, whether the input had a fault.
        ends: The first and the last point of the fitted line, as (recording, effectiveness).
        state: 'weak', 'unsure' or 'steady'.
        finding: Says why, as the rest of a sentence that begins with the input's name.
    """

    def __init__(
        self, times: list[float], effects: list[Effectiveness | None], faulty: list[bool]
    ) -> None:
        self.effects, self.faulty = effects, faulty
        self._measured = {row: effect for row, effect in enumerate(effects) if effect}
        rows = list(self._measured)
        self.ends, self._fall, self._margin = [], 0.0, np.inf
        if len(rows) >= _LEAST_POINTS:
            values, low, high = np.transpose(list(self._measured.values()))
            errors = (high - low) / (2 * 1.96)
            first, last, self._margin = fit_line(np.take(times, rows), values, errors)
            self.ends, self._fall = [(rows[0], first), (rows[-1], last)], first - last
        self.state, self.finding = self._conclusion()

    def _conclusion(self) -> tuple[str, str]:
        measured, faulty = self._measured, self.faulty
        points = f'{100 * abs(self._fall):.1f} ± {100 * self._margin:.1f} points'
        change = f'its trend {"falls" if self._fall > 0 else "rises"} by {points}'
        if self._fall > max(self._margin, _LEAST_FALL):
            return 'weak', f'is weakening: {change}, to {self.ends[-1][1]:.0%}'
        no_trend = 'shows no clear trend' if self.ends else 'has too few measurements for a trend'
        low = [
            (value, row + 1)
            for row, (value, _, high) in measured.items()
            if value < 1 - _CLEAR_FALL and (high < 1 - _LEAST_FALL or faulty[row])
        ]
        if low:
            return 'weak', '{}, but was down to {:.0%} in recording {}'.format(no_trend, *min(low))
        if numbers := [row + 1 for row, fault in enumerate(faulty) if fault]:
            return 'weak', f'{no_trend}, but had a fault in recording {numbers[-1]}'
        if not self.ends:
            return 'unsure', f'{no_trend}, which needs {_LEAST_POINTS}'
        if (latest := measured[max(measured)].value) < 1 - _CLEAR_FALL:
            return 'unsure', f'was last measured at {latest:.0%}, but too roughly to be sure'
        if self._fall + self._margin > _CLEAR_FALL:
            return 'unsure', f'is measured too roughly ({change})'
        return 'steady', f'is steady: {change}'


def fit_line(times: Array, values: Array, errors: Array) -> tuple[float, float, float]:
    """Return a fitted line's first and last value, and the 95 % margin of their difference.

    The arguments have shape (recordings,), and `errors` are standard errors. Recordings differ by
    more than these, through load and floor, so each is weighted by 1 / (error² + τ²). τ² is the
    least that brings χ² down to its degrees of freedom (the Paule-Mandel estimate).
    """
    progress = (times - times[0]) / (times[-1] - times[0])
    variances, freedom = np.maximum(errors, _LEAST_ERROR) ** 2, len(times) - 2

    def fitted(tau_squared: float) -> tuple[Array, Array]:
        weights = (variances + tau_squared) ** -0.5
        return np.polyfit(progress, values, 1, w=weights, cov='unscaled')

    def excess(tau_squared: float) -> float:
        misfit = values - np.polyval(fitted(tau_squared)[0], progress)
        return float(np.sum(misfit**2 / (variances + tau_squared))) - freedom

    tau_squared = brentq(excess, 0, len(values) * np.var(values)) if excess(0) > 0 else 0.0
    (change, first), covariance = fitted(tau_squared)
    margin = stdtrit(freedom, 0.975) * np.sqrt(covariance[0, 0])
    return float(first), float(first + change), float(margin)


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
    times = [each.start * 1e-9 if dated else row for row, each in enumerate(outcomes)]
    trends = {name: _trend(index, outcomes, times) for index, name in enumerate(model.inputs)}
    level, wear = _wear(trends)
    level = max([level, *map(level_of, outcomes)], key=LEVELS.index)
    title, sentence = _title(outcomes, len(failures)), wear
    facts = ['in order of date' if dated else 'in the order given', f'model {model_path.name}']
    if evaluation:
        facts.insert(0, title)
        title, sentence = scores.headline(evaluation), evaluation['recommendation']
        blind = any(outcome.blind_spot for outcome in outcomes)
        level = 'WARN' if evaluation['missed'] or evaluation['false_alarms'] or blind else 'OK'
    if failures and level == 'OK':
        level = 'WARN'
    figures = (html.figure(name, f'It {trend.finding}.', _KEY) for name, trend in trends.items())
    overview = [
        tag('header', tag('h1', title), tag('p', sentence), hint(' · '.join(facts)), class_=level),
        *(scores.section(evaluation) if evaluation else []),
        tag('h2', 'Effectiveness'),
        tag('p', wear if evaluation else ''),
        hint('The effect of a command, as a share of that in training. A point opens its plots.'),
        tag('section', *figures, class_='wear'),
        tag('h2', 'Recordings'),
        _table(model, articles, failures),
        *(model_section(model, articles[0].period) if articles else []),
    ]
    numbers = {
        'recordings': {article.number: article.numbers() for article in articles},
        'x': [date_of(each) if dated else n for n, each in enumerate(outcomes, start=1)],
        'trends': [(trend.effects, trend.faulty, trend.ends) for trend in trends.values()],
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
    if dated := 1 < len(dates) == len(read):
        read.sort(key=lambda pair: pair[0].outcome.start)
    return [Article(model, r, n, score) for n, (r, score) in enumerate(read, start=1)], dated


def _trend(index: int, outcomes: list[Outcome], times: list[float]) -> Trend:
    """Return one input's trend. A faulty sensor spoils the measurement of every input."""
    effects, faulty = [], []
    for outcome in outcomes:
        spoilt = any(fault.is_sensor for fault in outcome.faults)
        involved = [name for fault in outcome.faults for name in channels_of(fault)]
        effects.append(None if spoilt else outcome.effectiveness[index])
        faulty.append(spoilt or outcome.inputs[index] in involved)
    return Trend(times, effects, faulty)


def _wear(trends: dict[str, Trend]) -> tuple[str, str]:
    """Return a level, and the sentence that says whether anything is weakening."""
    weak, unsure = (
        [f'{name} {trend.finding}' for name, trend in trends.items() if trend.state == state]
        for state in ('weak', 'unsure')
    )
    if weak:
        return 'WARN', f'{"; ".join(weak)}.'
    if unsure:
        return 'WARN', f'Cannot tell if anything is weakening: {unsure[0]}.'
    return (
        'OK',
        f'Nothing is weakening: the trends rule out a fall of {100 * _CLEAR_FALL:g} points.',
    )


def _title(outcomes: list[Outcome], failures: int) -> str:
    counts = {
        'had a fault': sum(bool(each.faults) for each in outcomes),
        'had no fault': sum(not (each.faults or each.blind_spot) for each in outcomes),
        'cannot tell': sum(bool(each.blind_spot) and not each.faults for each in outcomes),
        'could not be read': failures,
    }
    parts = ', '.join(f'{count} {words}' for words, count in counts.items() if count)
    total = len(outcomes) + failures
    return f'Of {total} recording{"s" * (total > 1)}, {parts}'


def _table(model: Model, articles: list[Article], failures: list[Failure]) -> html.Markup:
    names = html.shortened([str(article.outcome.path) for article in articles])
    rows = [_row(model, article, name) for article, name in zip(articles, names, strict=True)]
    rows += [(path.name, '', tag('span', error, class_='WARN')) for path, error in failures]
    header = ('recording', 'date (UTC)', 'verdict', *html.shortened(model.inputs))
    return table(header, rows, class_='recordings')


def _row(model: Model, article: Article, name: str) -> Sequence[object]:
    outcome, number = article.outcome, article.number
    link = tag('a', f'{number}.\N{NO-BREAK SPACE}{name}', href=f'#recording={number}')
    worst = describe_fault(worst_of(outcome), model).partition('; ')[0] if outcome.faults else ''
    level = '' if any(article.scored.values()) else level_of(outcome)
    verdict = lines(scores.summary(article.scored), tag('b', outcome.verdict, class_=level), worst)
    shares = [
        f'{effect.value:.1%} ± {50 * (effect.high - effect.low):.1f}' if effect else 'not measured'
        for effect in outcome.effectiveness
    ]
    return link, date_of(outcome), verdict, *shares
