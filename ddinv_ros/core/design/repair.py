"""Finding gross outliers and filling short gaps, from what neighbouring samples predict."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddinv_ros.core.arrays import Array, convolve, finite_runs, windows
from ddinv_ros.core.design.experiments import Experiments, complete_rows
from ddinv_ros.core.design.hankel import Hankel

_REACH = 6  # Neighbours on each side of a sample.
_WINDOWS = 4000
_UNPREDICTED = 6.0  # Times the 99th percentile of the prediction error.
_FAR = 20.0  # Times the width of the middle 98 % of the values.
_PASSES = 3
_LONGEST_FILL = 3


def without_outliers(raw: list[Array], names: list[str], inputs: int) -> tuple[Experiments, Array]:
    """Set the outliers of (samples, inputs + outputs) arrays to NaN, in place.

    Returns the scaled data, and the number of outliers in each channel.
    """
    counts = np.zeros(len(names), dtype=int)

    def blank(masks: list[Array]) -> bool:
        for part, mask in zip(raw, masks, strict=True):
            if mask.any():
                part[mask] = np.nan
                counts[:] += mask.sum(axis=0)
        return any(mask.any() for mask in masks)

    data = Experiments.of(raw, names[:inputs], names[inputs:])
    for search in (_far_outside, *[_unpredicted] * _PASSES):
        if blank(search(data.signals)):
            data = Experiments.of(raw, data.inputs, data.outputs)
        elif search is _unpredicted:
            break
    return data, counts


def with_gaps_filled(data: Experiments) -> Experiments:
    """Fill short gaps with their expected values, so that long windows can span them."""
    if not any(np.isnan(signal).any() for signal in data.signals):
        return data
    precision = _precision(data.signals)
    if precision is None:
        return data
    filled = [signal.copy() for signal in data.signals]
    for signal, result in zip(data.signals, filled, strict=True):
        for gap in finite_runs(np.where(np.isnan(signal).any(axis=1), 0, np.nan)[:, None]):
            first = (gap.start + gap.stop) // 2 - _REACH
            window = signal[max(first, 0) : first + 2 * _REACH + 1].flatten()
            if gap.stop - gap.start > _LONGEST_FILL or len(window) < len(precision) - 1:
                continue
            known = np.append(1.0, window)
            missing = np.isnan(known)
            window[missing[1:]] = -np.linalg.solve(
                precision[np.ix_(missing, missing)], precision[missing] @ np.nan_to_num(known)
            )
            result[gap] = window.reshape(-1, signal.shape[1])[gap.start - first : gap.stop - first]
    return replace(data, signals=filled)


def _precision(signals: list[Array]) -> Array | None:
    """Return the inverse covariance of a window, if there is enough data for one."""
    hankel = Hankel(signals, 2 * _REACH + 1)
    size = 1 + hankel.depth * hankel.channels
    if len(hankel) < 4 * size:
        return None
    gram = hankel.gram(hankel.spread(max(_WINDOWS, 8 * size)), np.arange(size))
    return np.asarray(np.linalg.inv(gram / gram[0, 0] + 1e-11 * np.eye(size)))


def _far_outside(signals: list[Array]) -> list[Array]:
    """Mark brief excursions far outside the bulk of a channel."""
    rows = complete_rows(signals)
    low, high = np.quantile(rows[:: 1 + len(rows) // _WINDOWS], [0.01, 0.99], axis=0)
    margin = np.where(high > low, _FAR * (high - low), np.inf)
    masks = [(signal < low - margin) | (signal > high + margin) for signal in signals]
    for signal, mask in zip(signals, masks, strict=True):
        for row, column in np.argwhere(mask) if mask.any() else ():
            mask[row, column] = _spike_height(signal[:, column], row) > margin[column] / 2
    return masks


def _unpredicted(signals: list[Array]) -> list[Array]:
    """Mark spikes that the neighbouring samples of all channels do not explain."""
    masks = [np.zeros(signal.shape, dtype=bool) for signal in signals]
    precision = _precision(signals)
    if precision is None:
        return masks
    channels = signals[0].shape[1]
    centre = 1 + _REACH * channels + np.arange(channels)
    predictor = precision[centre] / precision[centre, centre][:, None]
    errors = [convolve(predictor[:, 1:], signal) for signal in signals]
    for error in errors:
        error += predictor[:, 0]
        np.abs(error, out=error)
    sample = complete_rows([error[:: 1 + len(error) // _WINDOWS] for error in errors])
    if not len(sample):
        return masks
    # One outlier disturbs a whole window of predictions, so the percentile has a second,
    # sturdier bound.
    median, tail = np.quantile(sample, [0.5, 0.99], axis=0)
    limit = _UNPREDICTED * np.maximum(np.minimum(tail, 8 * median), 1e-3)
    for signal, error, mask in zip(signals, errors, masks, strict=True):
        if not (error > limit).any():
            continue
        score = np.nan_to_num(error / limit)
        nearby = windows(np.pad(score.max(axis=1), _REACH)[:, None], 2 * _REACH + 1)
        for row, column in np.argwhere(score > 1):
            height = _spike_height(signal[:, column], row + _REACH)
            mask[row + _REACH, column] = (
                score[row, column] > 0.8 * nearby[row].max() and height > error[row, column] / 2
            )
    rare = sum(mask.sum(axis=0) for mask in masks) < 0.02 * sum(map(len, signals))
    return [mask & rare for mask in masks]


def _spike_height(channel: Array, row: int) -> float:
    """Return how far a value is from the median around it, which follows a real step."""
    return float(abs(channel[row] - np.nanmedian(channel[max(row - 3, 0) : row + 4])))
