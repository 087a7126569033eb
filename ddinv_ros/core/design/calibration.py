"""Setting the fault monitor's thresholds on held-out healthy data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from ddinv_ros.core.arrays import Array, rms
from ddinv_ros.core.design.experiments import Experiments, complete_rows
from ddinv_ros.core.design.filters import learn_forward, learn_response
from ddinv_ros.core.design.hankel import FOLDS
from ddinv_ros.core.design.motion import independent_samples
from ddinv_ros.core.facts import Calibration
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor import detectors
from ddinv_ros.core.monitor.residuals import ResidualFilter, Residuals

_NOISE_FLOOR = 1e-3  # Of a channel's spread. Clean data must not turn rounding into faults.
_FALSE_ALARMS = 1e-9  # For each detector and sample, if the residuals were normal.
_ABOVE_WORST_SEEN = 1.5  # They are not.
_LEAST_LENGTHS = 20  # A time scale needs this many of its lengths of held-out data.
_LEAST_FREEDOM = 20
_PRODUCT_CAUTION = 1.25  # A product of two signals has heavier tails than either.
_OUTPUT_CAUTION = 2.0  # Outputs also feel what no command explains, such as bumps and gusts.
_LEAST_SAMPLES = 40
_EXCESS_NOISE = 1.0  # In healthy RMS. Vibration varies, so only a large rise is a fault.


def calibrate(
    model: Model, data: Experiments, held_out: list[Array], drifting: Array
) -> Calibration | None:
    """Calibrate on stretches of [û, u, y]. Returns None if they are too short.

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
    draft = Calibration(
        **response(None),
        **forward(None),
        noise=np.zeros(0),
        curvature=np.quantile(np.abs(bends), 0.99, axis=0),
        largest_step=np.abs(changes[:, :count]).max(axis=0),
        leverage=np.zeros(0),
        thresholds=np.zeros(0),
    )
    filters = [
        ResidualFilter(
            model, replace(draft, **{**response(fold), 'ungain': draft.ungain}, **forward(fold))
        )
        for fold in range(FOLDS)
    ]
    healthy = _cross_validated(filters, held_out, count, lookahead)

    errors = healthy.innovation
    floor = draft.forward * np.resize(_NOISE_FLOOR * rms(changes), draft.forward.shape[1])
    whiten = _inverse_root(errors.T @ errors / len(errors) + floor @ floor.T)
    noise = np.maximum(rms(healthy.residual), _NOISE_FLOOR * data.spread[data.u])
    signals = filters[0].signals(healthy._replace(innovation=errors @ whiten.T))
    return replace(
        draft,
        forward=whiten @ draft.forward,
        forward_offset=whiten @ draft.forward_offset,
        noise=noise,
        leverage=(healthy.command * filters[0].activity(healthy.command)).mean(axis=0),
        thresholds=_thresholds(signals, noise),
    )


def _cross_validated(
    filters: list[ResidualFilter], held_out: list[Array], count: int, lookahead: int
) -> Residuals:
    """Return the residuals of all stretches, each fold by filters fitted without it."""
    depth, pieces = filters[0].depth, []
    for part in held_out:
        rows = np.hstack([part[: len(part) - lookahead, :count], part[lookahead:, count:]])
        folds = np.array_split(np.arange(depth - 1, len(rows)), FOLDS)
        pieces += [
            one.apply(rows[fold[0] - depth + 1 : fold[-1] + 1])
            for one, fold in zip(filters, folds, strict=True)
            if len(fold)
        ]
    return Residuals(*map(np.vstack, zip(*pieces, strict=True)))


def _inverse_root(covariance: Array) -> Array:
    """Return W with `W covariance Wᵀ = I`. An output that never moved gets no weight."""
    spread = np.sqrt(np.diag(covariance))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    return np.asarray((vectors / np.sqrt(np.maximum(values, 1e-6))) @ vectors.T * scale)


def _thresholds(signals: Array, noise: Array) -> Array:
    """Set each detector above what healthy data did, and above what it could plausibly do."""
    count = len(noise)
    spare = (signals.shape[1] - 2 * count) // 2
    unlimited = np.full((len(detectors.TIME_SCALES), signals.shape[1]), detectors.NEVER)
    values = detectors.averages(signals, np.zeros_like(unlimited), unlimited)
    lengths = np.array(detectors.TIME_SCALES)[:, None]
    # Student's t widens the margin where the RMS rests on few independent averages.
    independent = [
        independent_samples([scale[:: max(length // 4, 1)]])
        for scale, length in zip(values, detectors.TIME_SCALES, strict=True)
    ]
    margin = -stdtrit(np.maximum(independent, _LEAST_FREEDOM), _FALSE_ALARMS * lengths)
    # A residual that cancels over time stops doing so at the edges of a gap.
    white = detectors.white_noise_gains()[:, None] * np.concatenate(
        [noise, noise, np.ones(2 * spare)]
    )
    typical = np.maximum([rms(scale) for scale in values], white / 2)
    thresholds = np.maximum(margin * typical, _ABOVE_WORST_SEEN * np.abs(values).max(axis=1))
    thresholds[:, count : 2 * count] *= _PRODUCT_CAUTION
    thresholds[:, 2 * count :] *= _OUTPUT_CAUTION
    excess = thresholds[:, 2 * count + spare :]
    np.maximum(excess, _EXCESS_NOISE, out=excess)
    return np.where(len(signals) >= _LEAST_LENGTHS * lengths, thresholds, detectors.NEVER)
