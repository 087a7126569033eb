"""The model file: which arrays it holds, and their checks. docs/model-file.md describes it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.atomic import replacing
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.facts import Calibration, Plant, Training
from ddinv_ros.core.limits import MAX_RECURSION, MAX_WINDOW, check_dimensions
from ddinv_ros.core.monitor.detectors import TIME_SCALES, detector_count
from ddinv_ros.core.npz import read_arrays
from ddinv_ros.core.terms import Terms

FORMAT_VERSION = 1


class Entry(NamedTuple):
    """One array of the file. `shape` names its dimensions; 'any' is not constrained."""

    kind: type
    shape: str = ''
    optional: bool = False
    positive: bool = False


ENTRIES = {
    'M_u': Entry(float, 'm mN'),
    'M_y': Entry(float, 'm pW'),
    'N': Entry(int),
    'L': Entry(int),
    'offset': Entry(float, 'm'),
    'inputs': Entry(str, 'm'),
    'outputs': Entry(str, 'p'),
    'method': Entry(str),
    'rate': Entry(float, optional=True, positive=True),
    'output_timing': Entry(float, 'p 3', optional=True),
    'usual_slips': Entry(float, '2', optional=True),
    'input_constraint': Entry(float, 'mN mN+pW+1', optional=True),
    'M_terms': Entry(float, 'm qW'),
    'terms.output': Entry(int, 'q'),
    'terms.differenced': Entry(bool, 'q'),
    'terms.low': Entry(float, 'q'),
    'terms.high': Entry(float, 'q'),
    'plant.excitation': Entry(int, optional=True),
    'plant.clean': Entry(bool),
    'plant.order': Entry(int, optional=True),
    'plant.least_lookahead': Entry(int, optional=True),
    'plant.zeros': Entry(complex, 'any'),
    'training.samples': Entry(int),
    'training.input_mean': Entry(float, 'm'),
    'training.input_spread': Entry(float, 'm', positive=True),
    'training.input_step': Entry(float, 'm', positive=True),
    'training.output_step': Entry(float, 'p', positive=True),
    'training.output_low': Entry(float, 'p'),
    'training.output_high': Entry(float, 'p'),
    'training.output_drifts': Entry(bool, 'p'),
    'training.error': Entry(float, 'm'),
    'training.tradeoff': Entry(float, 'any 2'),
    'training.warnings': Entry(str, 'any'),
    'calibration.response': Entry(float, 'm any'),
    'calibration.response_offset': Entry(float, 'm'),
    'calibration.ungain': Entry(float, 'm m'),
    'calibration.forward': Entry(float, 'p any'),
    'calibration.forward_offset': Entry(float, 'p'),
    'calibration.noise': Entry(float, 'm', positive=True),
    'calibration.curvature': Entry(float, 'p'),
    'calibration.largest_step': Entry(float, 'm'),
    'calibration.leverage': Entry(float, 'm'),
    'calibration.thresholds': Entry(float, 'scales detectors', positive=True),
}
_GROUPS = {'terms': Terms, 'plant': Plant, 'training': Training, 'calibration': Calibration}
_OPTIONAL_GROUPS = ('training', 'calibration')
_ATTRIBUTES = {'N': 'past', 'L': 'lookahead'}
_BARE = ('M_u', 'M_y', 'N', 'L')
_ACCEPTED_DTYPES = {float: 'fiu', int: 'fiu', bool: 'b', complex: 'cf', str: 'U'}


def write(path: str | os.PathLike[str], model: Any) -> None:
    """Save a Model atomically."""
    arrays: dict[str, Any] = {'format_version': FORMAT_VERSION}
    for key, entry in ENTRIES.items():
        value = model
        for name in key.split('.'):
            value = None if value is None else getattr(value, _ATTRIBUTES.get(name, name))
        if value is not None:
            arrays[key] = np.asarray(value, dtype=entry.kind)
    arrays['M_terms'] = arrays['M_terms'].reshape(
        len(model.inputs), len(model.terms) * model.window
    )
    with replacing(path) as scratch, scratch.open('wb') as file:
        np.savez(file, **arrays)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the checked arguments of the Model in a file."""
    try:
        arrays = read_arrays(Path(path), {'format_version', *ENTRIES})
        if 'format_version' not in arrays:
            return _read_bare(arrays)
        version = _integer(arrays, 'format_version')
        if version == FORMAT_VERSION:
            return _read_current(arrays)
        if version < FORMAT_VERSION:
            raise ModelError(f'no release wrote format version {version}')
    except ModelError as error:
        raise ModelError(
            f'cannot load the model {path}: {error}; give a file written by `ddinv fit`'
        ) from error
    raise ModelError(
        f'cannot load the model {path}: its format version {version} is newer than '
        f'{FORMAT_VERSION}; upgrade ddinv_ros'
    )


def _read_bare(arrays: dict[str, Array]) -> dict[str, Any]:
    if any('.' in key for key in arrays):
        raise ModelError('it lacks format_version')
    sizes = _sizes(arrays)
    fields = {_ATTRIBUTES.get(key, key): _checked(arrays, key, sizes) for key in _BARE}
    return {
        **fields,
        'offset': _checked({'offset': np.zeros(sizes['m']), **arrays}, 'offset', sizes),
        'inputs': tuple(f'u{index + 1}' for index in range(sizes['m'])),
        'outputs': tuple(f'y{index + 1}' for index in range(sizes['p'])),
        'method': 'bare',
    }


def _read_current(arrays: dict[str, Array]) -> dict[str, Any]:
    sizes = _sizes(arrays)
    present = {key.rpartition('.')[0] for key in arrays}
    groups: dict[str, dict[str, Any]] = {}
    for key, entry in ENTRIES.items():
        group, _, name = key.rpartition('.')
        absent_group = group in _OPTIONAL_GROUPS and group not in present
        if key in arrays or not (entry.optional or absent_group):
            groups.setdefault(group, {})[_ATTRIBUTES.get(name, name)] = _checked(arrays, key, sizes)
    fields = groups.pop('')
    fields.update({group: _GROUPS[group](**members) for group, members in groups.items()})

    if not all(0 <= output < sizes['p'] for output in fields['terms'].output):
        raise ModelError('terms.output points outside the outputs')
    if 'output_timing' in fields and not (fields['output_timing'][:, 0] > 0).all():
        raise ModelError('output_timing has a rate that is not positive')
    if calibration := fields.get('calibration'):
        for weights, channels, least in (
            (calibration.response, sizes['m'], fields['lookahead'] + 1),
            (calibration.forward, sizes['m'] + sizes['p'], 1),
        ):
            depth, spare = divmod(weights.shape[1], channels)
            if spare or not least <= depth <= 2 * MAX_WINDOW:
                raise ModelError(f'a calibration filter has the wrong shape {weights.shape}')
    return fields


def _sizes(arrays: dict[str, Array]) -> dict[str, int]:
    """Work out the dimensions from M_y, N and L, and hold them to the limits."""
    if missing := [key for key in _BARE if key not in arrays]:
        raise ModelError(f'it lacks {", ".join(missing)}')
    past, lookahead = _integer(arrays, 'N'), _integer(arrays, 'L')
    check_dimensions(1, 1, past, lookahead)
    window, shape = past + lookahead + 1, arrays['M_y'].shape
    if len(shape) != 2 or shape[1] % window:
        raise ModelError(f'M_y has shape {shape}, not (inputs, outputs * {window})')
    inputs, outputs = shape[0], shape[1] // window
    check_dimensions(inputs, outputs, past, lookahead)
    feedback = arrays['M_u']
    if feedback.ndim == 2 and feedback.dtype.kind in 'fiu':
        reach = len(np.trim_zeros(np.count_nonzero(feedback, axis=0), 'f'))
        if reach > MAX_RECURSION:
            raise ModelError(f'M_u feeds back {reach} values, above the limit of {MAX_RECURSION}')
    terms = arrays['terms.output'].size if 'terms.output' in arrays else 0
    return {
        '2': 2,
        '3': 3,
        'm': inputs,
        'p': outputs,
        'q': terms,
        'mN': inputs * past,
        'pW': outputs * window,
        'qW': terms * window,
        'mN+pW+1': inputs * past + outputs * window + 1,
        'scales': len(TIME_SCALES),
        'detectors': detector_count(inputs, outputs),
    }


def _integer(arrays: dict[str, Array], key: str) -> int:
    array = arrays[key]
    if array.size != 1 or array.dtype.kind not in 'fiu' or not float(array.item()).is_integer():
        raise ModelError(f'{key} is not one whole number')
    return int(array.item())


def _checked(arrays: dict[str, Array], key: str, sizes: dict[str, int]) -> Any:
    if key not in arrays:
        raise ModelError(f'it lacks {key}')
    entry, array = ENTRIES[key], arrays[key]
    if entry.kind is int and not entry.shape:
        return _integer(arrays, key)
    if array.dtype.kind not in _ACCEPTED_DTYPES[entry.kind]:
        raise ModelError(f'{key} holds {array.dtype} values, not {entry.kind.__name__}')
    wanted = tuple(sizes.get(name, name) for name in entry.shape.split())
    if array.ndim != len(wanted) or any(
        size not in (actual, 'any') for size, actual in zip(wanted, array.shape, strict=True)
    ):
        raise ModelError(f'{key} has shape {array.shape}, not {wanted}')
    if entry.kind is str:
        return tuple(array.tolist()) if array.ndim else array.item()
    if not np.isfinite(array).all():
        raise ModelError(f'{key} holds NaN or infinity')
    if entry.positive and not (array > 0).all():
        raise ModelError(f'{key} must be positive')
    return array.astype(entry.kind) if array.ndim else entry.kind(array.item())
