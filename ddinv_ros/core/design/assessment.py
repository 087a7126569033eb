"""The assessment of a fitted model: its training range, its error, and the warnings about it."""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.arrays import Array, ordinary_step
from ddinv_ros.core.design.experiments import Experiments, complete_rows
from ddinv_ros.core.facts import Training
from ddinv_ros.core.families.linear import motion
from ddinv_ros.core.families.linear.certificate import Analysis
from ddinv_ros.core.families.linear.exact import not_invertible
from ddinv_ros.core.families.linear.robust import lookahead_errors
from ddinv_ros.core.model import Model

_USELESS = 0.5  # An error above this share of the input's spread.
_FEW_VALUES = 30


def drifting_outputs(model: Model, data: Experiments) -> Array:
    """Return the (outputs,) mask of those that wander, and whose level the linear part ignores."""
    count = len(data.u)
    static_gain = model.M_y.reshape(count, model.window, -1).sum(axis=1)
    scaled = np.abs(static_gain) * data.spread[data.y] / data.spread[data.u][:, None]
    ignored = scaled.max(axis=0) < 1e-6
    if not ignored.any():
        return np.asarray(ignored)
    slow = motion.independent_samples([part[:, data.y] for part in data.signals]) < _FEW_VALUES
    return np.asarray(ignored & slow)


def describe_training(
    model: Model,
    data: Experiments,
    error: Array,
    tradeoff: Array,
) -> Training:
    """Return the record of training, with the (inputs,) RMS error and the (rows, 2) tradeoff."""
    terms = model.terms
    drifts = drifting_outputs(model, data)
    drifts[terms.output[terms.are_levels]] = False  # A bounded level is a level in use.
    lows, highs = np.zeros((2, len(data.y)))
    for output, column in enumerate(data.y):
        values = np.concatenate(
            [
                np.diff(part[:, column]) if drifts[output] else part[:, column]
                for part in data.signals
            ]
        )
        lows[output], highs[output] = np.fmin.reduce(values), np.fmax.reduce(values)
    spread, shift = data.spread[data.y], np.where(drifts, 0, data.mean[data.y])
    samples = sum(map(len, data.signals))
    step = np.maximum(ordinary_step(data.signals), 1e-6) * data.spread
    return Training(
        samples=samples,
        input_mean=data.mean[data.u],
        input_spread=data.spread[data.u],
        input_step=step[data.u],
        output_step=step[data.y],
        output_low=lows * spread + shift,
        output_high=highs * spread + shift,
        output_drifts=drifts,
        error=np.minimum(error, 1e100),
        tradeoff=tradeoff,
        warnings=(),
    )


def blind_spots(model: Model) -> list[str]:
    """Return a warning for each input on which a dead actuator would not be found."""
    detectable = model.calibration and model.calibration.detectable
    if not detectable:
        return ['too little data to calibrate fault thresholds: record for longer']
    return [
        f'a dead actuator on {name} would not be found ({share:.0%} of the trials did): record '
        'for longer while it moves often, widely and on its own, with a sensor that responds to it'
        for name, share, blind in zip(model.inputs, detectable.dead, detectable.blind, strict=True)
        if blind
    ]


def concerns(model: Model, data: Experiments, analysis: Analysis, error: Array) -> list[str]:
    """Return the warnings about excitation, delay, stability and the (inputs,) RMS error."""
    found = []
    plant = analysis.plant
    if analysis.undetermined:
        found.append(not_invertible(analysis))
    if analysis.weakest_input and (plant.excitation or 0) < model.window + (plant.order or 0):
        found.append(
            f'poor excitation: input {analysis.weakest_input} is persistently exciting only of '
            f'order {plant.excitation}, so the model holds only for signals like the recorded '
            'one; record it with noise or steps of its own'
        )
    if plant.least_lookahead is not None and model.lookahead < plant.least_lookahead:
        found.append(
            f"lookahead {model.lookahead} is below the plant's delay: give at least "
            f'{plant.least_lookahead}, or leave it out'
        )
    if not model.stable:
        return [
            *found,
            f'the estimator diverges (spectral radius {model.spectral_radius:.3g}): fit with the '
            'method auto, which inverts unstable zeros by looking ahead',
        ]
    relative = error / data.spread[data.u]
    if (relative > _USELESS).any():
        causes = _likely_causes(model, data, relative)
        found += [
            f'input {name} cannot be reconstructed usefully (its error is {share:.0%} of its '
            f'spread): the likely cause is {cause}'
            for name, share, cause in zip(data.inputs, relative, causes, strict=True)
            if share > _USELESS
        ]
    return found


def _likely_causes(model: Model, data: Experiments, relative: Array) -> list[str]:
    lookaheads, errors = lookahead_errors(data, beyond=model.lookahead)
    present = errors[lookaheads <= model.lookahead][-1]
    inputs = [part[:, data.u] for part in data.signals]
    rows = complete_rows(inputs)
    own_share = 1 / np.diag(np.linalg.inv(rows.T @ rows / len(rows) + 1e-9 * np.eye(len(data.u))))
    dull = (motion.independent_samples(inputs) < _FEW_VALUES) | (own_share < 0.05)
    causes = []
    for index, curve in enumerate(errors.T):
        enough = int(lookaheads[np.argmax(curve < 1.1 * curve.min())])
        if enough > model.lookahead and curve.min() < 0.75 * min(present[index], relative[index]):
            causes.append(f'too short a lookahead; try {enough}')
        elif dull[index]:
            causes.append('little excitation; record it moving more often, and on its own')
        else:
            causes.append(
                'too few sensors that respond to it, or too little excitation to rise above their '
                'noise; add a sensor near that actuator, or record larger moves'
            )
    return causes
