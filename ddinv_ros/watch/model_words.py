"""A model in words and plain values, shared by the CLI, report and node."""

from __future__ import annotations

from typing import Any

import numpy as np

from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.promises import promises, smallest_losses


def verdict(model: Model) -> str:
    """Say what becomes of a wrong start."""
    if not model.stable:
        return 'diverges'
    return 'converges' if model.settling_samples else 'exact at once'


def duration(samples: int, model: Model) -> str:
    """Give a number of samples, and the time if the rate is known."""
    text = f'{samples} sample' + 's' * (samples != 1)
    return f'{text} ({samples / model.rate:.3g} s)' if model.rate else text


def stability_facts(model: Model) -> dict[str, str]:
    """Return the certificate as labelled lines."""
    plant, settling = model.plant, model.settling_samples
    zeros = ', '.join(
        f'{z.real if abs(z.imag) < 1e-9 else z:.4g}' for z in np.round(model.zeros, 9)
    )
    if plant.clean:
        about = 'the plant and the estimator: the data was clean'
    elif model.training:
        about = 'the estimator only: the data was too noisy or too poor to certify the plant'
    else:
        about = 'the estimator only: the file holds no training record'
    outcome = verdict(model)
    if not (plant.clean and model.method == 'exact') and settling == 0:
        outcome = 'stable: it has no feedback, so a wrong start has no effect'
    return {
        'verdict': outcome,
        'certifies': about,
        'spectral radius': f'{model.spectral_radius:.6g}',
        'zeros': (zeros or 'none') if plant.invertible else 'unknown',
        'settling time': 'never' if settling is None else duration(settling, model),
    }


def model_json(model: Model) -> dict[str, Any]:
    """Return everything that `fit` and `info` state, as plain values."""
    plant, training = model.plant, model.training
    errors = training.error.tolist() if training and model.stable else [None] * len(model.inputs)
    spreads = training.input_spread.tolist() if training else [None] * len(model.inputs)
    accuracy = [
        {
            'channel': name,
            'expected_error': error,
            'spread': spread,
            'smallest_bias': promised[-1].bias if promised else None,
            'detection_samples': promised[-1].samples if promised else None,
            'sudden_bias': promised[0].bias if promised else None,
            'sudden_detection_samples': promised[0].samples if promised else None,
            'smallest_loss': loss,
        }
        for name, error, spread, promised, loss in zip(
            model.inputs, errors, spreads, promises(model), smallest_losses(model), strict=True
        )
    ]
    return {
        'method': model.method,
        'inputs': list(model.inputs),
        'outputs': list(model.outputs),
        'rate': model.rate,
        'past': model.past,
        'lookahead': model.lookahead,
        'samples': training.samples if training else None,
        'verdict': verdict(model),
        'stable': model.stable,
        'spectral_radius': model.spectral_radius,
        'settling_samples': model.settling_samples,
        'clean': plant.clean,
        'excitation_order': plant.excitation,
        'order': plant.order,
        'least_lookahead': plant.least_lookahead,
        'invertible': plant.invertible,
        'zeros': [[z.real, z.imag] for z in model.zeros.tolist()] if plant.invertible else None,
        'terms': _terms(model),
        'accuracy': accuracy,
        'tradeoff': [
            {'lookahead': int(lookahead), 'nrmse': error}
            for lookahead, error in (training.tradeoff.tolist() if training else ())
        ],
        'warnings': list(training.warnings) if training else [],
    }


def model_text(model: Model) -> str:
    """Return the same for a person to read, without the warnings."""
    facts, plant = model_json(model), model.plant
    lines = {
        'method': model.method,
        'outputs': ', '.join(model.outputs),
        'rate': f'{model.rate:.6g} Hz' if model.rate else 'unknown',
        'past': duration(model.past, model),
        'lookahead': f'{duration(model.lookahead, model)}, the delay of every estimate',
        'extra terms': '; '.join(facts['terms']),
        **stability_facts(model),
    }
    if plant.excitation is not None:
        lines['excitation'] = f'persistent of order {plant.excitation} or more'
    if plant.clean:
        delay = f'least lookahead {plant.least_lookahead}' if plant.invertible else 'not invertible'
        lines['plant'] = f'order {plant.order}, {delay}'
    text = [f'{label:<16} {value}' for label, value in lines.items() if value]
    for item in facts['accuracy']:
        text += [
            '',
            f'input {item["channel"]}',
            *(f'  {line}' for line in _input_lines(item, model)),
        ]
    if facts['tradeoff']:
        text += ['', 'latency against held-out error, in spreads of the input']
        text += [
            f'  {duration(row["lookahead"], model):<26} {row["nrmse"]:.3g}'
            + '  <- chosen' * (row['lookahead'] == model.lookahead)
            for row in facts['tradeoff']
        ]
    return '\n'.join(text)


def _terms(model: Model) -> list[str]:
    terms = model.terms
    return [
        f'{model.outputs[output]} held to the range seen'
        if bounded
        else f'the sign of {"the change in " * bool(differenced)}{model.outputs[output]}'
        for output, differenced, bounded in zip(
            terms.output, terms.differenced, terms.are_levels, strict=True
        )
    ]


def _input_lines(item: dict[str, Any], model: Model) -> list[str]:
    lines = []
    if (error := item['expected_error']) is not None:
        lines.append(f'expected error {error:.3g}, or {error / item["spread"]:.1%} of its spread')
    if model.calibration is None:
        return [*lines, 'not calibrated: faults are detected only with thresholds given by hand']
    if item['smallest_bias'] is None:
        lines.append('no constant bias can be detected: the estimate does not follow one')
    else:
        sizes = [
            ('smallest_bias', 'detection_samples'),
            ('sudden_bias', 'sudden_detection_samples'),
        ]
        found = (f'{item[size]:.3g} within {duration(item[time], model)}' for size, time in sizes)
        lines.append('detects a bias of ' + ', and of '.join(dict.fromkeys(found)))
    loss = item['smallest_loss']
    lines.append(
        f'detects a loss of {loss:.1%}' if loss else 'no loss of effect is sure to be detected'
    )
    return lines
