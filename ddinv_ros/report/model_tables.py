"""What a page says about a model."""

from __future__ import annotations

from ddinv_ros.core.model import Model
from ddinv_ros.report.document import Markup, row, table, tag
from ddinv_ros.watch.model_words import detectable, duration, limit_phrases


def detection_table(model: Model) -> Markup:
    """Return, for each input, the faults that the model can and cannot detect."""
    rows = (
        row((name, _lines(could or ['nothing']), _lines(could_not or ['smaller faults'])))
        for name, (could, could_not) in zip(model.inputs, detectable(model), strict=True)
    )
    return table(('input', 'finds', 'may miss'), rows)


def model_table(model: Model) -> Markup:
    """Return the few facts that help to read a replay. `ddinv info` has the rest."""
    rows = {
        'sensors': ', '.join(model.outputs),
        'rate': f'{model.rate:.6g} Hz' if model.rate else '',
        'delay of an estimate': duration(model.lookahead, model),
        'actuator limits': _lines(limits) if (limits := limit_phrases(model)) else '',
        'method': model.method,
        'fitted on': duration(model.training.samples, model) if model.training else '',
    }
    return table((), (row(item) for item in rows.items() if item[1]))


def _lines(phrases: list[str]) -> Markup:
    return tag('div', *(tag('div', phrase) for phrase in phrases))
