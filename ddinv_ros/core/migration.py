"""The arrays of an older model file, as today's."""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.actuators import UNLIMITED
from ddinv_ros.core.arrays import Array
from ddinv_ros.core.calibration import NEVER
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.stored import POSITIVE, Stored, checked

_MOVED = {'output_timing': 'streams.output_timing', 'usual_slips': 'streams.usual_slips'}
RETIRED_KEYS = (*_MOVED, 'calibration.leverage')

# Version 1 had one more time scale, and promised 1.7 thresholds after three time constants.
_OLD_SCALES = np.array([1, 4, 16, 64, 256])
_OLD_BOUND = 1.5  # Times the threshold of one sample.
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
    # It also asked for three samples in a row, which is what this bound does now.
    bounds = np.minimum(_OLD_BOUND * table[0], table[1:] * _OLD_SCALES[1:, None] / 2)
    added = {
        'thresholds': table[1:],
        'bounds': np.minimum(bounds, NEVER),
        'spans': np.zeros(0, dtype=int),
        'growth': np.ones((inputs + outputs, 1)),
        'input_low': np.full(inputs, -UNLIMITED),
        'input_high': np.full(inputs, UNLIMITED),
        **{f'promises.{key}': value for key, value in _promises(arrays, old, sizes).items()},
    }
    return {**arrays, **{f'calibration.{key}': value for key, value in added.items()}}


def _promises(arrays: dict[str, Array], old: Array, sizes: dict[str, int]) -> dict[str, Array]:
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
