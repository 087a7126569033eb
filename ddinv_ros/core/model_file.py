"""The model file: its versions and its dimensions. docs/model-file.md describes it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from ddinv_ros.core import migration, storage
from ddinv_ros.core.arrays import Array
from ddinv_ros.core.atomic import replacing
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.limits import MAX_RECURSION, check_dimensions
from ddinv_ros.core.storage import Record, Stored

FORMAT_VERSION = 3

_BARE = ('M_u', 'M_y', 'N', 'L')
_WHOLE_NUMBER = Stored(int)


def write(path: str | os.PathLike[str], model: Any) -> None:
    """Save a Model atomically."""
    arrays: dict[str, Any] = {'format_version': FORMAT_VERSION, **storage.flatten(model)}
    arrays['M_terms'] = arrays['M_terms'].reshape(
        len(model.inputs), len(model.terms) * model.window
    )
    with replacing(path) as scratch, scratch.open('wb') as file:
        np.savez(file, **arrays)


def read(path: str | os.PathLike[str], kind: type[Record]) -> Record:
    """Return the checked Model in a file of any version so far."""
    try:
        names = {'format_version', *storage.keys(kind), *migration.RETIRED_KEYS}
        arrays = storage.read_arrays(Path(path), names)
        if 'format_version' not in arrays:
            return kind(**_bare_fields(arrays))
        version = storage.checked(arrays, 'format_version', _WHOLE_NUMBER, {})
        if version < 1:
            raise ModelError(f'no release wrote format version {version}')
        if version <= FORMAT_VERSION:
            sizes = _sizes(arrays)
            if version == 1:
                arrays = migration.from_version_1(arrays, sizes)
            if version <= 2:
                arrays = migration.from_version_2(arrays, sizes)
            return storage.restore(kind, arrays, sizes)
    except ModelError as error:
        raise ModelError(
            f'cannot load the model {path}: {error}; give a file written by `ddinv fit`'
        ) from error
    raise ModelError(
        f'cannot load the model {path}: its format version {version} is newer than '
        f'{FORMAT_VERSION}; upgrade ddinv_ros'
    )


def _bare_fields(arrays: dict[str, Array]) -> dict[str, Any]:
    if any('.' in key for key in arrays):
        raise ModelError('it lacks format_version')
    sizes = _sizes(arrays)
    arrays = {'offset': np.zeros(sizes['m']), **arrays}
    shapes = {'M_u': 'm mN', 'M_y': 'm pW', 'offset': 'm'}
    return {
        **{key: storage.checked(arrays, key, Stored(float, s), sizes) for key, s in shapes.items()},
        'past': sizes['N'],
        'lookahead': sizes['L'],
        'inputs': tuple(f'u{index + 1}' for index in range(sizes['m'])),
        'outputs': tuple(f'y{index + 1}' for index in range(sizes['p'])),
        'method': 'bare',
    }


def _sizes(arrays: dict[str, Array]) -> dict[str, int]:
    """Work out the dimensions from M_y, N and L, and hold them to the limits."""
    if missing := [key for key in _BARE if key not in arrays]:
        raise ModelError(f'it lacks {", ".join(missing)}')
    past, lookahead = (storage.checked(arrays, key, _WHOLE_NUMBER, {}) for key in 'NL')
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
        'N': past,
        'L': lookahead,
        'm': inputs,
        'p': outputs,
        'q': terms,
        'mN': inputs * past,
        'pW': outputs * window,
        'qW': terms * window,
        'mN+pW+1': inputs * past + outputs * window + 1,
    }
