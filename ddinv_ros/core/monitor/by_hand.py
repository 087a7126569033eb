"""Thresholds that the user gives, and a stand-in for models that have no calibration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ddinv_ros.core.actuators import UNLIMITED
from ddinv_ros.core.arrays import Array
from ddinv_ros.core.calibration import NEVER, TIME_SCALES, Calibration
from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.model import Model

_BOUND = 2.0  # Thresholds. With it, an alarm takes three samples.
_NOISE = 0.25  # Thresholds.


def calibration_for(model: Model, thresholds: Sequence[float] = ()) -> Calibration:
    """Return the model's calibration, or one that holds a short average to these thresholds."""
    inputs, outputs = len(model.inputs), len(model.outputs)
    if len(thresholds) not in (0, 1, inputs) or not all(0 < t < UNLIMITED for t in thresholds):
        raise DdinvError(
            f'thresholds {list(thresholds)} do not fit: give one positive number for each of '
            f'{", ".join(model.inputs)}'
        )
    if model.calibration is not None and not thresholds:
        return model.calibration
    limits = np.resize(thresholds or 1.0, inputs)
    calibration = model.calibration or _stand_in(model, _NOISE * limits)
    table = np.full((len(TIME_SCALES), 2 * (inputs + outputs) + 1), NEVER)
    if thresholds:
        table[0, :inputs] = limits / calibration.noise
    steady = np.eye(1, calibration.growth.shape[1]).repeat(inputs + outputs, axis=0)
    return replace(
        calibration,
        growth=steady,
        thresholds=table,
        bounds=_BOUND * table,
        calm=None,
        promises=None,
    )


def _stand_in(model: Model, noise: Array) -> Calibration:
    """Compare the estimate with the command as it is, and predict no output."""
    inputs, outputs = len(model.inputs), len(model.outputs)
    unlimited = np.full(inputs, UNLIMITED)
    return Calibration(
        response=np.eye(inputs, inputs * (model.lookahead + 1)),
        response_offset=np.zeros(inputs),
        ungain=np.eye(inputs),
        forward=np.zeros((outputs, inputs + outputs)),
        forward_offset=np.zeros(outputs),
        noise=noise,
        spans=np.zeros(0, dtype=int),
        growth=np.ones((inputs + outputs, 1)),
        input_low=-unlimited,
        input_high=unlimited,
        largest_step=unlimited,
        curvature=np.full(outputs, UNLIMITED),
        bounds=np.zeros(0),
        thresholds=np.zeros(0),
    )
