"""What a page says about a model."""

from __future__ import annotations

from typing import Any

from ddinv_ros.core.model import Model
from ddinv_ros.report.document import Markup, row, table
from ddinv_ros.watch.model_words import duration, model_json


def detection_table(model: Model) -> Markup:
    """Return, for each input, the faults that the model can and cannot detect."""
    rows = []
    for item in model_json(model)['accuracy']:
        could, could_not = _detectable(item, model)
        rows.append(row((item['channel'], '; '.join(could) or 'nothing', '; '.join(could_not))))
    return table(('input', 'could', 'could not'), rows)


def model_table(model: Model) -> Markup:
    """Return the few facts that help to read a replay. `ddinv info` has the rest."""
    facts = model_json(model)
    rows = {
        'sensors': ', '.join(model.outputs),
        'rate': f'{model.rate:.6g} Hz' if model.rate else '',
        'delay of an estimate': duration(model.lookahead, model),
        'method': model.method,
        'fitted on': duration(facts['samples'], model) if facts['samples'] else '',
    }
    return table((), (row(item) for item in rows.items() if item[1]))


def _detectable(item: dict[str, Any], model: Model) -> tuple[list[str], list[str]]:
    bias, loss = item['smallest_bias'], item['smallest_loss']
    could, could_not = [], []
    if loss:
        could.append(f'a loss of {loss:.1%}')
    if bias is not None:
        could.append(f'a bias of {bias:.3g} within {duration(item["detection_samples"], model)}')
    could_not += ['a loss of effect'] * (not loss) + ['a constant bias'] * (bias is None)
    return could, could_not or ['smaller or shorter faults, for certain']
