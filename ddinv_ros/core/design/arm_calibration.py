"""Calibrating the monitor for an arm, whose residual is the external torque as it stands."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddinv_ros.core.arrays import Array, rms
from ddinv_ros.core.calibration import NEVER, Calibration
from ddinv_ros.core.design.experiments import Experiments, complete_rows
from ddinv_ros.core.design.thresholds import learn_thresholds
from ddinv_ros.core.design.trial import Healthy, try_faults
from ddinv_ros.core.families.arm.arm import Arm
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.arm_scales import ArmScales, beyond, widened
from ddinv_ros.core.monitor.by_hand import calibration_for
from ddinv_ros.core.monitor.residuals import ResidualFilter
from ddinv_ros.core.monitor.wear import Wear

_NOISE_FLOOR = 1e-3  # Of an effort's spread.
_ORDINARY = 0.99  # A quantile.


def calibrate_arm(
    model: Model, arm: Arm, data: Experiments, held_out: list[Array]
) -> Calibration | None:
    """Calibrate on stretches of [û, u, y]. Returns None if they are too short.

    No output is predicted, and no effort is out of range: the model holds under a push as ever.
    """
    count, plain = len(model.inputs), calibration_for(model)
    width, lookahead = count + len(model.outputs), model.lookahead
    held_out = [part for part in held_out if len(part) > 3 * model.window]
    if not held_out:
        return None
    parts = [np.hstack([p[: len(p) - lookahead, :count], p[lookahead:, count:]]) for p in held_out]
    reach = ArmScales(arm, model.past, plain.noise).reach
    rows = np.vstack([part[reach : len(part) - lookahead] for part in held_out])
    efforts = rows[:, count : 2 * count]
    residual = rows[:, :count] - efforts

    def forgiven(noise: Array) -> Array:
        scales = ArmScales(arm, model.past, noise)
        return np.concatenate([scales.of(part) for part in parts], axis=1)

    # The noise is that of a joint in smooth motion, as far as there was any.
    moving = np.where(forgiven(rms(residual))[0] < rms(residual), 1, 1e-6)
    capped = np.minimum(residual**2, np.quantile(residual**2, _ORDINARY, axis=0))
    noise = np.sqrt(np.average(capped, axis=0, weights=moving))
    noise = np.maximum(noise, _NOISE_FLOOR * data.spread[data.u])
    band, noises, _, guess = forgiven(noise)
    scale = np.hypot(noises, guess)

    filters = ResidualFilter(model, plain)
    activity = filters.activity(efforts)
    # What a guess forgives must not lower the thresholds, or they would leave no room beyond it.
    scaled = widened(beyond(residual, band) / scale, width)
    bounds, thresholds = learn_thresholds(scaled, activity, 0 * scaled[:, :1])
    thresholds[:, 2 * count :] = NEVER
    wear = Wear(count)
    wear.update(residual, efforts, 1 / (scale**2 + band**2 / 3))
    bends = complete_rows([np.diff(part[:, 2 * count :], 2, axis=0) for part in held_out])
    calibration = replace(
        plain,
        noise=noise,
        curvature=np.quantile(np.abs(bends), _ORDINARY, axis=0),
        bounds=bounds,
        thresholds=thresholds,
        gain_error=wear.slopes()[1],
    )
    # A trial forgives twice the guess. Its faults show `lookahead` samples after their efforts.
    seen = (
        widened(residual, width),
        widened(noises, width, 1),
        widened(guess + band / 2, width),
        activity,
    )
    healthy = Healthy(np.roll(efforts, -model.lookahead, axis=0), *seen)
    promises = try_faults(calibration, filters.fault_effects(), healthy, model.lookahead)
    return replace(calibration, promises=promises)
