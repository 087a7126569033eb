"""The arrays of an older model file, as today's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.calibration import GAIN, MEAN, NEVER, NOISE, Calibration, encoder_noise
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.families.linear.filters import Filters, ValidRegion
from ddinv_ros.core.limits import LARGEST_VALUE
from ddinv_ros.core.storage import POSITIVE, Stored, checked, flatten

_MOVED = {'output_timing': 'streams.output_timing', 'usual_slips': 'streams.usual_slips'}
_REPLACED = 'leverage response response_offset ungain forward forward_offset spans growth curvature'
_COVERED = 'input_low input_high largest_step largest_load calm bounds'
RETIRED_KEYS = (*_MOVED, *(f'calibration.{key}' for key in f'{_REPLACED} {_COVERED}'.split()))
# Version 2 widened its scales in rough going and forgave twice the growth with the commands' steps.
# Wider thresholds and growth stand in for those. Its promises cleared the thresholds by more.
_WIDER, _MORE_GROWTH = 1.2, 4.0
_TRUSTED = 1.5  # Times the largest command and the largest step in training.
_ENCODER_THRESHOLD = 3.0  # About what `fit` finds for an arm's encoders.

# Version 1 had one more time scale, and promised 1.7 thresholds after three time constants.
_OLD_SCALES = np.array([1, 4, 16, 64, 256])
_HEADROOM = 1.7


def from_version_1(arrays: dict[str, Array], sizes: dict[str, int]) -> dict[str, Array]:
    """Return the arrays of version 2: no limits, scales that do not grow, the same thresholds."""
    arrays = {_MOVED.get(key, key): array for key, array in arrays.items()}
    if not any(key.startswith('calibration.') for key in arrays):
        return arrays
    inputs, outputs = sizes['m'], sizes['p']
    columns = 2 * inputs + 2 * outputs * (outputs > inputs)
    old = checked(arrays, 'calibration.thresholds', Stored(float, f'5 {columns}', POSITIVE), sizes)
    noise = checked(arrays, 'calibration.noise', Stored(float, 'm', POSITIVE), sizes)

    table = np.full((5, 2 * (inputs + outputs) + 1), NEVER)
    units = np.concatenate([noise, noise, np.ones(columns - 2 * inputs)])
    np.divide(old, units, out=table[:, :columns], where=old < NEVER)
    added = {
        'thresholds': table[1:],
        'spans': np.zeros(0, dtype=int),
        'growth': np.ones((inputs + outputs, 1)),
        'input_low': np.full(inputs, -LARGEST_VALUE),
        'input_high': np.full(inputs, LARGEST_VALUE),
        **{
            f'promises.{key}': value
            for key, value in _detectable_faults(arrays, old, sizes).items()
        },
    }
    return {**arrays, **{f'calibration.{key}': value for key, value in added.items()}}


def from_version_2(arrays: dict[str, Array], sizes: dict[str, int]) -> dict[str, Array]:
    """Return the arrays of version 3: the same residuals and thresholds, and a tolerance of 0."""
    if not any(key.startswith('calibration.') for key in arrays):
        return arrays

    def old(key: str, shape: str, least: float = -np.inf) -> Array:
        return np.asarray(checked(arrays, f'calibration.{key}', Stored(float, shape, least), sizes))

    inputs, outputs = sizes['m'], sizes['p']
    noise, table = (
        old('noise', 'm', POSITIVE),
        old('thresholds', f'4 {2 * (inputs + outputs) + 1}', POSITIVE),
    )
    bias, gain, forward, excess, shortfall = np.hsplit(
        table, np.cumsum([inputs, inputs, outputs, outputs])
    )
    is_arm = 'arm.gains' in arrays
    new = Calibration.switched_off(
        encoder_noise(noise) if is_arm else np.append(noise, np.ones(outputs)), inputs
    )
    # The gain detectors now count the command from rest, where they also see a bias.
    new.thresholds[:, MEAN, :inputs], new.thresholds[:, GAIN, :inputs] = (
        bias,
        np.maximum(gain, bias),
    )
    new.thresholds[new.thresholds < NEVER] *= _WIDER if 'calibration.calm' in arrays else 1
    added = {'streams.output_bend': old('curvature', 'p', 0)}
    if is_arm:
        new.thresholds[0, MEAN, inputs:] = _ENCODER_THRESHOLD
    else:
        new.thresholds[:, MEAN, inputs:], new.thresholds[:, NOISE, inputs:] = forward, excess
        new.thresholds[:, GAIN, inputs:] = np.maximum(shortfall, forward)
        added |= flatten(_filters(old, arrays, sizes), 'filters.')
    return {**added, **arrays, **flatten(new, 'calibration.')}


def _filters(old: Callable[..., Array], arrays: dict[str, Array], sizes: dict[str, int]) -> Filters:
    """Return the residual generator of version 2, whose forward residuals were whitened."""
    inputs, outputs = sizes['m'], sizes['p']
    ungain, response, whole = (
        old('ungain', 'm m'),
        old('response', 'm any'),
        old('forward', 'p any'),
    )
    if response.shape[1] % inputs or whole.shape[1] % (inputs + outputs):
        raise ModelError('a calibration filter has the wrong shape')
    forward, readings = np.split(whole.reshape(outputs, -1, inputs + outputs), [inputs], axis=2)
    key = 'training.input_spread'
    spread = (
        checked(arrays, key, Stored(float, 'm', POSITIVE), sizes)
        if key in arrays
        else np.ones(inputs)
    )
    driven = np.maximum(np.abs(forward.sum(axis=1)), np.linalg.norm(forward, axis=1)) @ spread
    growth = old('growth', 'any any', 0)
    growth[:, (growth.shape[1] + 1) // 2 :] *= _MORE_GROWTH
    low, high, step = old('input_low', 'm'), old('input_high', 'm'), old('largest_step', 'm', 0)
    centre, spans = np.clip(0, low, high), np.array([2, 8])
    reach = np.maximum(high - centre, centre - low)
    edges = _TRUSTED * np.vstack([reach, reach, np.outer((spans - 1) / 2, step)]) + 1e-100
    return replace(
        Filters.direct(spread, outputs, sizes['L']),
        inverse_gain=ungain,
        response=(ungain @ response).reshape(inputs, -1, inputs),
        forward=-forward,
        readings=readings,
        offset=np.append(ungain @ old('response_offset', 'm'), -old('forward_offset', 'p')),
        predicted=np.arange(outputs),
        wheels=np.zeros(outputs, dtype=bool),
        spread=np.append(spread, np.maximum(driven, 1)),
        pace=np.zeros(inputs + outputs),
        spans=old('spans', 'any', 1),
        growth=growth,
        commands=ValidRegion(spans, centre, np.eye(inputs) / edges[..., None], low, high),
    )


def _detectable_faults(
    arrays: dict[str, Array], old: Array, sizes: dict[str, int]
) -> dict[str, Array]:
    """Return what version 1 derived from its thresholds."""
    count = sizes['m']
    ungain, response, leverage = (
        checked(arrays, f'calibration.{key}', Stored(float, shape), sizes)
        for key, shape in (('ungain', 'm m'), ('response', 'm any'), ('leverage', 'm'))
    )
    if not response.size or response.shape[1] % count:
        raise ModelError(f'a calibration filter has the wrong shape {response.shape}')
    own = np.einsum('iki->ki', (ungain @ response).reshape(count, -1, count))
    steps = np.cumsum(own[::-1], axis=0)
    delays = (steps > 0.9 * steps[-1]).argmax(axis=0) + 3 + 3 * np.cumsum(_OLD_SCALES)[:, None]
    usable = (old[:, :count] < NEVER) & (steps[-1] >= 0.5)
    biases = np.where(usable, _HEADROOM * old[:, :count] / np.maximum(steps[-1], 0.5), 0)
    smallest, sudden, each = np.zeros(count, dtype=int), usable.argmax(axis=0), np.arange(count)
    for scale, sizes_there in enumerate(biases):
        best = biases[smallest, each]
        smallest[usable[scale] & ((best == 0) | (sizes_there < 0.9 * best))] = scale
    bias = biases[smallest, each]
    needed = _HEADROOM * old[:, count : 2 * count].min(axis=0)
    loss = np.divide(needed, leverage, out=np.zeros(count), where=needed < leverage)
    mean, spread = (
        checked(arrays, key, Stored(float, 'm'), sizes) if key in arrays else np.zeros(count)
        for key in ('training.input_mean', 'training.input_spread')
    )
    # A dead actuator is a total loss, and also a bias as large as the command.
    dead = (loss > 0) | ((bias > 0) & (bias < np.hypot(mean, spread)))
    return {
        'tried': np.array(False),
        'bias': bias,
        'bias_samples': delays[smallest, each],
        'sudden_bias': biases[sudden, each],
        'sudden_bias_samples': delays[sudden, each],
        'loss': loss,
        'dead': dead.astype(float),
        **dict.fromkeys(('loss_samples', 'dead_samples', 'stuck', 'stuck_samples'), 0 * each),
    }
