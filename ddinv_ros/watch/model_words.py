"""A model in words and plain values, shared by the CLI, report and node."""

from __future__ import annotations

from typing import Any

import numpy as np

from ddinv_ros.core.model import Model
from ddinv_ros.watch.promise_words import (
    detectable,
    duration,
    limit_facts,
    limit_phrases,
    promise_facts,
)
from ddinv_ros.watch.stream_words import streams_json, streams_text


def verdict(model: Model) -> str:
    """Say what becomes of a wrong start."""
    if not model.stable:
        return 'diverges'
    return 'converges' if model.settling_samples else 'exact at once'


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
        {'channel': name, 'expected_error': error, 'spread': spread, **promise_facts(model, index)}
        for index, (name, error, spread) in enumerate(
            zip(model.inputs, errors, spreads, strict=True)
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
        'limits': limit_phrases(model),
        'actuators': limit_facts(model),
        'streams': streams_json(model),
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
    text = [
        f'CANNOT WATCH {item["channel"]}: a dead actuator would not be found. Record it moving '
        'often, widely and on its own, with a sensor that responds to it.'
        for item in facts['accuracy']
        if item['blind'] and model.calibration
    ]
    text += [f'{label:<16} {value}' for label, value in lines.items() if value]
    for title, phrases in (
        ('streams', streams_text(model)),
        ('healthy actuators', facts['limits']),
    ):
        text += ['', title, *(f'  {phrase}' for phrase in phrases)] if phrases else []
    for item, promised in zip(facts['accuracy'], detectable(model), strict=True):
        text += [
            '',
            f'input {item["channel"]}',
            *(f'  {line}' for line in _input_lines(item, *promised)),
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


def _input_lines(item: dict[str, Any], found: list[str], missed: list[str]) -> list[str]:
    lines = []
    if (error := item['expected_error']) is not None:
        lines.append(f'expected error {error:.3g}, or {error / item["spread"]:.1%} of its spread')
    verb = 'in trials, found' if item['tried'] else 'by its thresholds, finds'
    return [*lines, *(f'{verb} {what}' for what in found), *(f'may miss {what}' for what in missed)]
