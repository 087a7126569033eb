"""Dataclasses as named arrays, and back again with every field checked.

A field is stored if it is annotated with `Stored`. A field that holds another such dataclass is a
group, whose keys start with the field's name. Either may be absent if its default is None.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, NamedTuple, TypeVar, get_args, get_type_hints

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import ModelError

Record = TypeVar('Record')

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
