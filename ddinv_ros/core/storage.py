"""Dataclasses as the named arrays of an .npz file, and back again with every field checked.

A field is stored if it is annotated with `Stored`. A field that holds another such dataclass is a
group, whose keys start with the field's name, or with its class's `key` if that has one. Either
may be absent if its default is None.
A file may be damaged or hostile, so nothing is unpickled, and nothing is allocated on trust.
"""

from __future__ import annotations

import math
import zipfile
from collections.abc import Collection, Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_args, get_type_hints

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import ModelError

Record = TypeVar('Record')

MAX_BYTES = 256 * 2**20
POSITIVE = math.ulp(0.0)
_ACCEPTED_DTYPES = {float: 'fiu', int: 'fiu', bool: 'b', complex: 'cf', str: 'U'}


class Stored(NamedTuple):
    """How one field is stored. A record may add checks of its own in a method `check(sizes)`.

    Attributes:
        shape: Its dimensions. Each is a number, 'any', or a name that has one size in a file.
        least, most: The range of its values.
        key: Its name in the file, if that is not the field's.
    """

    kind: type
    shape: str = ''
    least: float = -math.inf
    most: float = math.inf
    key: str = ''


class _Member(NamedTuple):
    name: str
    key: str
    form: Any  # A Stored, or the class of a group.
    optional: bool


def keys(kind: type, prefix: str = '') -> Iterator[str]:
    """Yield the name of every array that a record of this class can have."""
    for _, key, form, _ in _members(kind):
        yield from [prefix + key] if isinstance(form, Stored) else keys(form, f'{prefix}{key}.')


def flatten(record: Any, prefix: str = '') -> dict[str, Array]:
    """Return a record's arrays by name."""
    arrays: dict[str, Array] = {}
    kind: type = type(record)
    for name, key, form, _ in _members(kind):
        if (value := getattr(record, name)) is None:
            continue
        if isinstance(form, Stored):
            arrays[prefix + key] = np.asarray(value, dtype=form.kind)
        else:
            arrays.update(flatten(value, f'{prefix}{key}.'))
    return arrays


def restore(
    kind: type[Record], arrays: Mapping[str, Array], sizes: dict[str, int], prefix: str = ''
) -> Record:
    """Build a record from its arrays. `sizes` gains the dimensions that it did not know."""
    values = {}
    for name, own_key, form, optional in _members(kind):  # type: ignore[arg-type]
        key = prefix + own_key
        if optional and not any(f'{held}.'.startswith(f'{key}.') for held in arrays):
            continue
        values[name] = (
            checked(arrays, key, form, sizes)
            if isinstance(form, Stored)
            else restore(form, arrays, sizes, f'{key}.')
        )
    record = kind(**values)
    if check := getattr(record, 'check', None):
        check(sizes)
    return record


def checked(arrays: Mapping[str, Array], key: str, form: Stored, sizes: dict[str, int]) -> Any:
    """Return one array as a field's value, if it has the right type, shape and range."""
    if key not in arrays:
        raise ModelError(f'it lacks {key}')
    array = arrays[key]
    if form.kind is int and not form.shape:
        if array.size != 1 or array.dtype.kind not in 'fiu' or array.item() % 1 != 0:
            raise ModelError(f'{key} is not one whole number')
        array = array.reshape(())
    if array.size and array.dtype.kind not in _ACCEPTED_DTYPES[form.kind]:
        raise ModelError(f'{key} holds {array.dtype} values, not {form.kind.__name__}')
    names = form.shape.split()
    wanted = tuple(
        int(name) if name.isdecimal() else size if name == 'any' else sizes.setdefault(name, size)
        for name, size in zip(names, array.shape, strict=False)
    )
    if array.ndim != len(names) or array.shape != wanted:
        wanted = tuple(sizes.get(name, name) for name in names)
        raise ModelError(f'{key} has shape {array.shape}, not {wanted}')
    if form.kind is str:
        return tuple(array.tolist()) if array.ndim else array.item()
    if array.size and not np.isfinite(array).all():
        raise ModelError(f'{key} holds NaN or infinity')
    if array.size and not form.least <= array.real.min() <= array.real.max() <= form.most:
        raise ModelError(f'{key} must be {_range(form)}')
    return array.astype(form.kind) if array.ndim else form.kind(array.item())


def _range(form: Stored) -> str:
    low = 'positive' if form.least == POSITIVE else f'at least {form.least:g}'
    high = f'at most {form.most:g}'
    return ' and '.join([low] * (form.least > -math.inf) + [high] * (form.most < math.inf))


@cache
def _members(kind: type) -> list[_Member]:
    hints, members = get_type_hints(kind, include_extras=True), []
    for field in fields(kind):
        for form in (hints[field.name], *get_args(hints[field.name])):
            if isinstance(form, Stored) or is_dataclass(form):
                key = getattr(form, 'key', '') or field.name
                members.append(_Member(field.name, key, form, field.default is None))
    return members


def read_arrays(path: Path, names: Collection[str]) -> dict[str, Array]:
    """Return those of the named arrays that the file holds."""
    if not path.is_file():
        raise ModelError('it is not a file' if path.exists() else 'it does not exist')
    try:
        _check_size(path.stat().st_size)
        with zipfile.ZipFile(path) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()))
            for member in archive.infolist():
                archive.open(member).close()  # A damaged name must not pass for an absent array.
            return {
                member.filename[:-4]: _read_member(archive, member)
                for member in archive.infolist()
                if member.filename.endswith('.npy') and member.filename[:-4] in names
            }
    except ModelError:
        raise
    except PermissionError as error:
        raise ModelError('there is no permission to read it') from error
    except Exception as error:  # zipfile, zlib and numpy's header parser share no error type.
        raise ModelError('it is not an .npz file, or it is truncated or damaged') from error


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ModelError(f'it holds {size >> 20} MiB, above the limit of {MAX_BYTES >> 20} MiB')


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    name = member.filename[:-4]
    with archive.open(member) as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
        if dtype.hasobject:
            raise ModelError(f'{name} holds pickled objects, which are never loaded')
        if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
            raise ModelError(f'{name} declares the shape {shape}, which is larger than the file')
        file.seek(0)
        return np.asarray(np.lib.format.read_array(file, allow_pickle=False))
