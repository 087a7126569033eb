"""Numbers out of messages. Those of rclpy and of rosbags differ in class but not in fields."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, is_dataclass
from numbers import Real
from operator import attrgetter
from typing import Any

import numpy as np

from ddinv_ros.signals.channels import ChannelError, Step, nearest, parse

Getter = Callable[[Any], float]

_ANGLES = ('roll', 'pitch', 'yaw')
_WRAPPERS = ('twist', 'wrench', 'accel', 'pose', 'point', 'vector', 'quaternion')
_NAME_LISTS = ('name', 'joint_names')
_LONGEST_LISTED = 32


class _AbsentError(LookupError):
    """This message does not carry the value, though others of its type may."""


class FieldReader:
    """Reads the channels of one topic.

    Attributes:
        problems: For each channel that a message lacked, the reason.
        mistakes: Those of them that no message of this type can have.
    """

    def __init__(self, channels: Sequence[str]) -> None:
        self._channels = channels
        self._paths = [parse(channel)[1] for channel in channels]
        self._type: type | None = None
        self._getters: list[Getter] = []
        self._read_all: Callable[[Any], list[float]] = self._read_each
        self._stamped = False
        self.problems: dict[str, str] = {}
        self.mistakes: list[str] = []

    def read(self, message: Any) -> tuple[list[float], int]:
        """Return the values, NaN where the message has none, and its stamp, 0 if it has none."""
        if type(message) is not self._type:
            self._type = type(message)
            self._getters = [_getter(_adapted(path, message), message) for path in self._paths]
            by_joint = hasattr(message, 'name') and all(map(_is_by_joint, self._paths))
            self._read_all = _JointPicker(self._paths).pick if by_joint else self._read_each
            self.problems.clear()
            self.mistakes = [
                channel
                for channel, getter in zip(self._channels, self._getters, strict=True)
                if getter is _never
            ]
            self._stamped = hasattr(getattr(message, 'header', None), 'stamp')
        try:
            values = self._read_all(message)
        except (LookupError, AttributeError, TypeError, ValueError):
            values = [self._read_one(index, message) for index in range(len(self._getters))]
        if not self._stamped:
            return values, 0
        stamp = message.header.stamp
        return values, stamp.sec * 1_000_000_000 + stamp.nanosec

    def _read_each(self, message: Any) -> list[float]:
        return [float(getter(message)) for getter in self._getters]

    def _read_one(self, index: int, message: Any) -> float:
        try:
            return float(self._getters[index](message))
        except (LookupError, AttributeError, TypeError, ValueError):
            channel = self._channels[index]
            # Joints that are split over messages come here often, and explaining is slow.
            if channel not in self.problems:
                self.problems[channel] = _explain(_adapted(self._paths[index], message), message)
            return math.nan


class _JointPicker:
    """The usual case, made fast: elements by name from arrays beside one list of names."""

    def __init__(self, paths: Sequence[tuple[Step, ...]]) -> None:
        self._steps = [path[0] for path in paths]
        self._fields = list(dict.fromkeys(step.field for step in self._steps))
        self._names: list[str] | None = None
        self._places: list[int] = []

    def pick(self, message: Any) -> list[float]:
        names = message.name
        if names != self._names:
            self._places = [
                self._fields.index(field) * len(names) + names.index(key)
                for field, key in self._steps
            ]
            self._names = list(names)
        values: list[float] = []
        for field in self._fields:
            if len(array := getattr(message, field)) != len(names):
                raise _AbsentError
            values += array.tolist()
        return [values[place] for place in self._places]


def _is_by_joint(path: tuple[Step, ...]) -> bool:
    return len(path) == 1 and bool(path[0].key) and not path[0].key.isdecimal()


def numeric_fields(message: Any, prefix: str = '') -> Iterator[str]:
    """Yield the fields of a message that can be channels, leaving out long arrays."""
    if _is_quaternion(message):
        yield from (prefix + angle for angle in _ANGLES)
    for name in _field_names(message):
        value = getattr(message, name)
        if name in ('header', 'layout', 'stamp') or name.endswith('covariance'):
            continue
        if _is_number(value):
            yield prefix + name
        elif not _is_array(value):
            yield from numeric_fields(value, f'{prefix}{name}.')
        elif len(value) <= _LONGEST_LISTED:
            for key, item in zip(_keys(message, value), value, strict=True):
                if _is_number(item):
                    yield f'{prefix}{name}[{key}]'
                else:
                    yield from numeric_fields(item, f'{prefix}{name}[{key}].')


def expand_wildcard(channel: str, message: Any) -> list[str]:
    """Return the channels that `[*]` stands for in this message."""
    path = _adapted(parse(channel)[1], message)
    place = next(index for index, step in enumerate(path) if step.key == '*')
    try:
        parent = _walk(path[:place], message)
        array = getattr(parent, path[place].field)
        return [channel.replace('[*]', f'[{key}]', 1) for key in _keys(parent, array)]
    except (LookupError, AttributeError, TypeError) as error:
        raise ChannelError(f'{channel}: {_explain(path, message)}') from error


def _adapted(path: tuple[Step, ...], message: Any) -> tuple[Step, ...]:
    """Let a channel named for Twist read TwistStamped, and the reverse; likewise for others."""
    first = path[0].field
    if hasattr(message, first):
        return path
    if first in _WRAPPERS and path[1:] and hasattr(message, path[1].field):
        return path[1:]
    for wrapper in _WRAPPERS:
        if hasattr(getattr(message, wrapper, None), first):
            return (Step(wrapper), *path)
    return path


def _getter(path: tuple[Step, ...], message: Any) -> Getter:
    *parents, last = path
    if last.field in _ANGLES and not last.key:
        return _angle_getter(tuple(parents), last.field)
    if not any(step.key for step in path):
        getter = attrgetter('.'.join(step.field for step in path))
        try:
            return getter if _is_number(getter(message)) else _never
        except AttributeError:
            return _never
    return lambda message: _walk(path, message) + 0.0  # Text that looks like a number fails.


def _never(_: Any) -> float:
    raise _AbsentError


def _angle_getter(parents: tuple[Step, ...], angle: str) -> Getter:
    previous = 0.0

    def get(message: Any) -> float:
        nonlocal previous
        parent = _walk(parents, message)
        if not _is_quaternion(parent):
            return float(getattr(parent, angle))
        value = _euler(parent.x, parent.y, parent.z, parent.w)[_ANGLES.index(angle)]
        if math.isnan(value):
            return value
        previous += math.remainder(value - previous, math.tau)
        return previous

    return get


def _euler(x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    norm = x * x + y * y + z * z + w * w
    if not 0 < norm < math.inf:  # Drivers without an orientation leave it at zero.
        return math.nan, math.nan, math.nan
    return (
        math.atan2(2 * (w * x + y * z), norm - 2 * (x * x + y * y)),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / norm))),
        math.atan2(2 * (w * z + x * y), norm - 2 * (y * y + z * z)),
    )


def _walk(path: Sequence[Step], value: Any) -> Any:
    for step in path:
        parent, value = value, getattr(value, step.field)
        if step.key:
            if not _is_array(value):
                raise _AbsentError
            names = _joint_names(parent)
            if step.key not in names and not step.key.isdecimal():
                raise _AbsentError
            value = value[names.index(step.key) if step.key in names else int(step.key)]
    return value


def _explain(path: tuple[Step, ...], value: Any) -> str:
    """Say why a path leads to no number, and what is near it."""
    for step in path:
        offered = [*_field_names(value), *(_ANGLES if _is_quaternion(value) else ())]
        if _is_array(value):
            return f'the field before {step.field!r} is an array: pick an element with [0]'
        if step.field not in offered:
            return (
                f'there is no field {step.field!r}; the nearest are {nearest(step.field, offered)}'
            )
        parent, value = value, getattr(value, step.field, math.nan)
        if not step.key:
            continue
        if not _is_array(value):
            return f'{step.field} is not an array: leave out [{step.key}]'
        names = _joint_names(parent)
        if step.key not in names and not step.key.isdecimal():
            return f'there is no joint {step.key!r}; the nearest are {nearest(step.key, names)}'
        try:
            value = _walk([step], parent)
        except LookupError:
            return f'{step.field} has only {len(value)} elements: check what its publisher fills in'
    if _is_array(value):
        return f'{path[-1]} is an array: pick an element with [0] or [joint name], or all with [*]'
    inner = ', '.join(list(numeric_fields(value))[:8])
    return f'{path[-1]} is not a number' + (f'; inside it are {inner}' if inner else '')


def _field_names(message: Any) -> list[str]:
    if hasattr(message, 'get_fields_and_field_types'):
        return list(message.get_fields_and_field_types())
    if is_dataclass(message):  # rosbags also makes fields of the constants.
        return [f.name for f in fields(message) if f.name[0] != '_' and not f.name.isupper()]
    return []


def _joint_names(parent: Any) -> list[str]:
    lists = (getattr(parent, name, None) for name in _NAME_LISTS)
    return next((names for names in lists if isinstance(names, list)), [])


def _keys(parent: Any, array: Sequence[Any]) -> list[str]:
    names = _joint_names(parent)
    return names if len(names) == len(array) else [str(index) for index in range(len(array))]


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | np.bool_)


def _is_array(value: Any) -> bool:
    return hasattr(value, '__len__') and not isinstance(value, str)


def _is_quaternion(value: Any) -> bool:
    return type(value).__name__.endswith('Quaternion')
