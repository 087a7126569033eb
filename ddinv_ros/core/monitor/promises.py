"""What a calibration can detect, and a stand-in for models that have none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.facts import Calibration
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.detectors import NEVER, PERSISTENCE, TIME_SCALES, detector_count
from ddinv_ros.core.monitor.residuals import ResidualFilter

_HEADROOM = 1.7  # A bias this far above a threshold is over it in spite of the noise.
_RISE = 3  # Time constants.
_LEAST_GAIN = 0.5
_MANUAL_SCALE = 1


class Promise(NamedTuple):
    """A bias of this size, in the input's unit, is detected within this many samples."""

    bias: float
    samples: int


def promises(model: Model) -> list[list[Promise]]:
    """Return, for each input, its promises from the fastest to the smallest; maybe none."""
    if model.calibration is None:
        return [[] for _ in model.inputs]
    transfer = ResidualFilter(model, model.calibration).transfer
    result = []
    for channel in range(len(model.inputs)):
        step = np.cumsum(transfer[channel, ::-1, channel])
        rise = int(np.argmax(step > 0.9 * step[-1]))
        kept: list[Promise] = []
        for scale, threshold in enumerate(model.calibration.thresholds[:, channel]):
            if threshold >= NEVER or step[-1] < _LEAST_GAIN:
                continue
            delay = rise + PERSISTENCE + _RISE * sum(TIME_SCALES[: scale + 1])
            promise = Promise(float(_HEADROOM * threshold / step[-1]), delay)
            if not kept or promise.bias < 0.9 * kept[-1].bias:
                kept.append(promise)
        result.append(kept)
    return result


def smallest_losses(model: Model) -> list[float | None]:
    """Return the share of its effect that each actuator must lose to be detected.

    It holds while the command varies as it did in training. None: not even a total loss is sure.
    """
    count, calibration = len(model.inputs), model.calibration
    if calibration is None:
        return [None] * count
    needed = _HEADROOM * calibration.thresholds[:, count : 2 * count].min(axis=0)
    return [
        float(level / most) if level < most else None
        for level, most in zip(needed, calibration.leverage, strict=True)
    ]


def unwatched(model: Model) -> list[str]:
    """Return the inputs in which the model's calibration promises to detect nothing."""
    sizes = zip(model.inputs, promises(model), smallest_losses(model), strict=True)
    return [name for name, biases, loss in sizes if not biases and loss is None]


def calibration_for(model: Model, thresholds: Sequence[float] = ()) -> Calibration:
    """Return the model's calibration, or one that holds a short average to these thresholds."""
    inputs, outputs = len(model.inputs), len(model.outputs)
    if len(thresholds) not in (0, 1, inputs) or not all(0 < t < NEVER for t in thresholds):
        raise DdinvError(
            f'thresholds {list(thresholds)} do not fit: give one positive number for each of '
            f'{", ".join(model.inputs)}'
        )
    if model.calibration is not None and not thresholds:
        return model.calibration
    table = np.full((len(TIME_SCALES), detector_count(inputs, outputs)), NEVER)
    table[_MANUAL_SCALE, :inputs] = thresholds or NEVER
    if model.calibration is not None:
        return replace(model.calibration, thresholds=table)
    return Calibration(
        response=np.eye(inputs, inputs * (model.lookahead + 1)),
        response_offset=np.zeros(inputs),
        ungain=np.eye(inputs),
        forward=np.zeros((outputs, inputs + outputs)),
        forward_offset=np.zeros(outputs),
        noise=table[_MANUAL_SCALE, :inputs] / 4 if thresholds else np.ones(inputs),
        curvature=np.full(outputs, 1e100),  # Unknown, so no guessed sample is trusted.
        largest_step=np.full(inputs, NEVER),
        leverage=np.zeros(inputs),
        thresholds=table,
    )
