"""Calibrating the fault monitor on held-out healthy data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddinv_ros.core.arrays import Array, rms, robust_spread
from ddinv_ros.core.calibration import Calibration
from ddinv_ros.core.design.experiments import Experiments, complete_rows
from ddinv_ros.core.design.filters import learn_forward, learn_response
from ddinv_ros.core.design.hankel import FOLDS
from ddinv_ros.core.design.noise import learn_calm, learn_noise
from ddinv_ros.core.design.ridge import tail_weights
from ddinv_ros.core.design.thresholds import learn_thresholds
from ddinv_ros.core.design.trial import Healthy, try_faults
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.detectors import shortfall
from ddinv_ros.core.monitor.novelty import overdrive
from ddinv_ros.core.monitor.residuals import ResidualFilter
from ddinv_ros.core.monitor.scales import grown, in_scales, motion
from ddinv_ros.core.monitor.wear import Wear
from ddinv_ros.core.monitor.weather import Weather, widening

_NOISE_FLOOR = 1e-3  # Of a channel's spread. Clean data must not turn rounding into faults.
_LEAST_SAMPLES = 40


def calibrate(
    model: Model, data: Experiments, held_out: list[Array], drifting: Array
) -> Calibration | None:
    """Calibrate on stretches of [û, expected inputs, y]. Returns None if they are too short.

    `drifting` marks the outputs whose level must not be relied on.
    """
    count, lookahead = len(model.inputs), model.lookahead
    held_out = [part for part in held_out if len(part) > lookahead + 2]
    if sum(len(part) - lookahead - 2 for part in held_out) < _LEAST_SAMPLES:
        return None
    response = learn_response(model, data, held_out)
    forward = learn_forward(model, data, held_out, drifting)
    changes = complete_rows([np.diff(part[:, count:], axis=0) for part in held_out])
    bends = complete_rows([np.diff(part[:, 2 * count :], 2, axis=0) for part in held_out])
    inputs = [data.unscaled(signal)[0] for signal in data.signals]
    known = complete_rows(inputs)
    low, high = known.min(axis=0), known.max(axis=0)
    draft = Calibration(
        **response(None),
        **forward(None),
        noise=np.zeros(0),
        growth=np.zeros(0),
        bounds=np.zeros(0),
        thresholds=np.zeros(0),
        spans=np.array([lookahead // 2 + 2, lookahead + 3, 2 * lookahead + 6]),
        input_low=low,
        input_high=high,
        largest_step=np.abs(complete_rows([np.diff(u, axis=0) for u in inputs])).max(axis=0),
        largest_load=float(overdrive(known, low, high).sum(axis=1).max()),
        curvature=np.quantile(np.abs(bends), 0.99, axis=0),
    )
    filters = [
        ResidualFilter(
            model, replace(draft, **{**response(fold), 'ungain': draft.ungain}, **forward(fold))
        )
        for fold in range(FOLDS)
    ]
    residuals, command, driven, expected, features = _cross_validated(
        filters, held_out, model, draft.spans
    )

    floor = draft.forward * np.resize(_NOISE_FLOOR * rms(changes), draft.forward.shape[1])
    whiten = _whitening(residuals[:, count:], floor @ floor.T)
    residuals[:, count:] = residuals[:, count:] @ whiten.T
    floors = np.append(_NOISE_FLOOR * data.spread[data.u], np.linalg.norm(whiten @ floor, axis=1))
    least, growth = learn_noise(residuals, features, np.maximum(floors, 1e-100))
    noise, guess = grown(least, growth, features)
    roughness = Weather(len(data.y)).roughness(in_scales(residuals, noise, guess)[:, count:])
    calm = learn_calm(roughness)
    noise, guess = (part * widening(roughness, calm) for part in (noise, guess))
    scaled, scale = in_scales(residuals, noise, guess), np.hypot(noise, guess)

    activity = filters[0].activity(command)
    overall = shortfall(scaled[:, count:], driven @ whiten.T / scale[:, count:])
    bounds, thresholds = learn_thresholds(scaled, activity, overall)
    wear = Wear(count)
    wear.update(residuals[:, :count], command, scale[:, :count] ** -2.0)
    units = np.append(np.ones(count), least[count:])  # A forward residual's least scale is 1.
    calibration = replace(
        draft,
        forward=whiten @ draft.forward / least[count:, None],
        forward_offset=whiten @ draft.forward_offset / least[count:],
        noise=least[:count],
        growth=growth,
        bounds=bounds,
        thresholds=thresholds,
        calm=calm,
        gain_error=wear.slopes()[1],
    )
    healthy = Healthy(expected, residuals / units, noise / units, guess / units, activity)
    effects = ResidualFilter(model, calibration).fault_effects()
    return replace(calibration, promises=try_faults(calibration, effects, healthy, lookahead))


def _cross_validated(
    filters: list[ResidualFilter], held_out: list[Array], model: Model, spans: Array
) -> list[Array]:
    """Return `Residuals`, the inputs and their motion, each fold by filters that lacked it."""
    count, lookahead, depth, pieces = len(model.inputs), model.lookahead, filters[0].depth, []
    for part in held_out:
        rows = np.hstack([np.roll(part[:, :count], lookahead, axis=0), part[:, count:]])
        inputs = np.pad(part[:, count : 2 * count], [(spans.max() + 1, 0), (0, 0)], 'edge')
        features = motion(inputs, spans, len(rows))
        folds = np.array_split(np.arange(depth - 1, len(rows)), FOLDS)
        pieces += [
            (
                *one.apply(rows[: fold[-1] + 1], len(fold)),
                rows[fold, count : 2 * count],
                features[fold],
            )
            for one, fold in zip(filters, folds, strict=True)
            if len(fold)
        ]
    return list(map(np.vstack, zip(*pieces, strict=True)))


def _whitening(errors: Array, floor: Array) -> Array:
    """Return W that makes the bulk of the errors white. An output that never moved gets none."""
    scaled = errors / np.maximum(rms(errors), 1e-300)
    weights = tail_weights(scaled, robust_spread(scaled))
    covariance = (errors.T * weights) @ errors / len(errors) + floor
    spread = np.sqrt(np.diag(covariance))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    return np.asarray((vectors / np.sqrt(np.maximum(values, 1e-6))) @ vectors.T * scale)
