"""What a page says about a model."""

from __future__ import annotations

from collections.abc import Sequence

from ddinv_ros.core.model import Model
from ddinv_ros.report.document import Markup, duration, lines, shortened, table, tag
from ddinv_ros.watch.model_summary import DETECTABILITY_KEYS, detectability_facts, limit_phrases
from ddinv_ros.watch.wording import unit_of

# Each column's field of `DetectableFaults`, and the wording of its size.
_COLUMNS = {
    'dead actuator': ('dead', ''),
    'stuck actuator': ('stuck', ''),
    'smallest loss': ('loss', '{:.1%} '),
    'smallest bias': ('bias', '{:.3g} {unit} '),
    'sudden bias': ('sudden_bias', '{:.3g} {unit} '),
}


def detection_table(model: Model, watched: Sequence[float], period: float) -> Markup:
    """Return one row an input, with the smallest faults that the model finds and their delays.

    Args:
        model: Its trials give the figures.
        watched: The longest that each input was watched, in seconds. Slower finds are not shown.
        period: The seconds between two samples.
    """

    def cell(index: int, field: str, wording: str) -> object:
        size_key, delay_key = DETECTABILITY_KEYS[field]
        facts = detectability_facts(model, index)
        delay = (facts[delay_key] or 1) * period
        if not facts[size_key]:
            return tag('span', 'not found' if facts['tried'] else 'not tried', class_='WARN')
        if delay > watched[index]:
            return tag('span', f'too short: needs {duration(delay)}', class_='WARN')
        size = wording.format(facts[size_key], unit=unit_of(model.inputs[index]))
        share = f', in {facts[size_key]:.0%} of trials' * (not wording and facts[size_key] < 1)
        return f'{size}in {duration(delay)}{share}'

    rows = (
        [tag('code', name), duration(watched[i]), *(cell(i, *keys) for keys in _COLUMNS.values())]
        for i, name in enumerate(shortened(model.inputs))
    )
    return table(['input', 'longest watch', *_COLUMNS], rows)


def model_section(model: Model, period: float) -> list[Markup]:
    """Return the few facts that help to read a replay. `ddinv info` has the rest."""
    training = model.training
    facts: dict[str, Sequence[str] | None] = {
        'sensors': [', '.join(model.outputs)],
        'rate': [f'{1 / period:.6g} Hz'],
        'delay of an estimate': [duration(model.lookahead * period)],
        'actuator limits': limit_phrases(model),
        'paused while': model.pause_while,
        'given': model.given,
        'method': [model.method],
        'fitted on': [duration(training.samples * period)] if training else [],
        'warnings from training, not from this replay': training.warnings if training else [],
    }
    items = (tag('div', tag('dt', k), tag('dd', lines(*v))) for k, v in facts.items() if v)
    return [tag('h2', 'Model'), tag('dl', *items)]
