"""Where in a message a channel's value stands.

A list of names, such as `joint_names`, governs the arrays beside it and below it, down to the
next such list. The elements of an array may also carry their own names, as transforms do.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, is_dataclass
from numbers import Real
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ddinv_ros.signals.channels import ChannelError, Step, nearest, parse
from ddinv_ros.signals.poses import ANGLES, VELOCITIES, is_pose, is_quaternion

Getter = Callable[[Any], Any]
Premise = tuple[Getter, Any]  # A part of a message, and the value that it had.
Premises = dict[tuple[str | int, ...], Premise]  # By address, so that each is checked once.

_WRAPPERS = ('twist', 'wrench', 'accel', 'pose', 'point', 'vector', 'quaternion', 'drive')
_NAME_LIST = re.compile(r'(\w+_)?names?|keys|interface_groups')
_WRITABLE = re.compile(r'(?!\*$)[^\]]+')
_OWN_NAMES = ('name', 'joint_name', 'child_frame_id')
_UNLISTED = ('header', 'layout', 'stamp')
_LONGEST_LISTED = 64


class AbsentError(LookupError):
    """A message lacks a value. If `always`, so does every message of its type."""

    def __init__(self, reason: str, *, always: bool = True) -> None:
        super().__init__(reason)
        self.always = always


class Place(NamedTuple):
    """A value in one message.

    Attributes:
        address: The fields and indices that lead to it.
        name_lists: The lists of names that govern the arrays in it.
    """

    value: Any
    address: tuple[str | int, ...] = ()
    name_lists: tuple[Place, ...] = ()

    def getter(self) -> Getter:
        """Return the function that fetches this place from other messages."""
        address = self.address
        if not address:
            return lambda message: message
        if isinstance(index := address[-1], int):
            array = Place(None, address[:-1]).getter()
            return lambda message: array(message)[index]
        cut = max((n + 1 for n, step in enumerate(address) if isinstance(step, int)), default=0)
        inner = attrgetter('.'.join(map(str, address[cut:])))
        if not cut:
            return inner
        element = Place(None, address[:cut]).getter()
        return lambda message: inner(element(message))

    def field(self, name: str) -> Place:
        """Step into a field."""
        own = tuple(
            Place(names, (*self.address, field))
            for field in filter(_NAME_LIST.fullmatch, field_names(self.value))
            if isinstance(names := getattr(self.value, field), list)
            and all(isinstance(item, str) for item in names)
        )
        return Place(getattr(self.value, name), (*self.address, name), own or self.name_lists)

    def element(self, index: int) -> Place:
        """Step into an element. Names that were spent on this array govern nothing below it."""
        name_lists = self.name_lists if self.is_timeline() else ()
        return Place(self.value[index], (*self.address, index), name_lists)

    def names(self, premises: Premises) -> list[str]:
        """Return the names for this array's elements, and note where they came from."""
        if self.is_timeline():
            return []
        first = self.value[0] if len(self.value) else None
        if own := next((f for f in _OWN_NAMES if isinstance(getattr(first, f, None), str)), None):
            array, name = self.getter(), attrgetter(own)
            names = list(map(name, self.value))
            premises[(*self.address, own)] = lambda message: list(map(name, array(message))), names
            return names
        for place in self.name_lists:
            premises[place.address] = place.getter(), list(place.value)
        lists: list[list[str]] = [place.value for place in self.name_lists]
        return min(lists, key=lambda names: len(names) != len(self.value), default=[])

    def labels(self) -> list[str]:
        """Return what to write in brackets for each element: its name, or else its index."""
        names, count = self.names({}), len(self.value)
        if len(names) == len(set(names)) == count and all(map(_WRITABLE.fullmatch, names)):
            return names
        return [str(index) for index in range(count)]

    def is_timeline(self) -> bool:
        """Say whether this holds the points of a trajectory, which are times and not joints."""
        return bool(len(self.value)) and hasattr(self.value[0], 'time_from_start')


def field_names(message: Any) -> list[str]:
    """Return the fields of a message of rclpy or rosbags, and none for any other value."""
    if hasattr(message, 'get_fields_and_field_types'):
        return list(message.get_fields_and_field_types())
    if is_dataclass(message):  # rosbags also makes fields of the constants.
        return [f.name for f in fields(message) if f.name[0] != '_' and not f.name.isupper()]
    return []


def is_number(value: Any) -> bool:
    """Say whether a value is a number or a truth value."""
    return isinstance(value, Real | np.bool_) or is_octet(value)


def is_octet(value: Any) -> bool:
    """Say whether a value is a `byte` field, which rclpy gives as bytes."""
    return isinstance(value, bytes) and len(value) == 1


def is_array(value: Any) -> bool:
    """Say whether a value is an array or a sequence."""
    return hasattr(value, '__len__') and not isinstance(value, str)


def locate(path: Sequence[Step], message: Any, premises: Premises) -> Place:
    """Find the number at the end of a path. For an angle or a velocity, find what it comes from.

    The outcome holds for every message of this type that meets the premises, which are added to.

    Raises:
        AbsentError: With the reason, and the names that are near a wrong one.
    """
    *parents, last = path = _adapted(path, message)
    if '.'.join(map(str, path[-3:])) in VELOCITIES:
        pose = _walk(path[:-3], message, premises)
        if is_pose(pose.value):
            return pose
    parent = _walk(parents, message, premises)
    if is_quaternion(parent.value) and last.field in ANGLES and not last.key:
        return parent
    place = _step(parent, last, premises)
    if is_number(place.value):
        return place
    if is_array(place.value):
        raise AbsentError(
            f'{last} is an array: pick an element with [0] or [joint name], or all with [*]'
        )
    inner = ', '.join(list(numeric_fields(place.value))[:8])
    raise AbsentError(f'{last} is not a number' + (f'; inside it are {inner}' if inner else ''))


def expand_wildcard(channel: str, message: Any) -> list[str]:
    """Return the channels that every `[*]` stands for in this message."""
    path = _adapted(parse(channel)[1], message)
    star = next((index for index, step in enumerate(path) if step.key == '*'), None)
    if star is None:
        return [channel]
    try:
        array = _array(_walk(path[:star], message, {}), path[star])
    except AbsentError as error:
        if error.always:
            raise ChannelError(f'{channel}: {error}') from error
        return []
    elements = (channel.replace('[*]', f'[{key}]', 1) for key in array.labels())
    return [name for element in elements for name in expand_wildcard(element, message)]


def numeric_fields(message: Any, long_arrays: set[str] | None = None) -> Iterator[str]:
    """Yield the fields that can be channels. Long arrays are added to `long_arrays` instead."""
    return _numeric_fields(Place(message), '', set() if long_arrays is None else long_arrays)


def _numeric_fields(place: Place, path: str, long_arrays: set[str]) -> Iterator[str]:
    if is_number(place.value):
        yield path
    elif not is_array(place.value):
        prefix = f'{path}.' if path else ''
        if is_quaternion(place.value):
            yield from (prefix + angle for angle in ANGLES)
        if is_pose(place.value):
            yield from (prefix + velocity for velocity in VELOCITIES)
        for name in field_names(place.value):
            if name not in _UNLISTED and not name.endswith('covariance'):
                yield from _numeric_fields(place.field(name), prefix + name, long_arrays)
    elif place.is_timeline() and len(getattr(place.value[-1], 'positions', ())):
        goal = place.element(-1).field('positions')
        yield from _numeric_fields(goal, f'{path}.positions', long_arrays)
    elif len(place.value) > _LONGEST_LISTED:
        long_arrays.add(path)
    else:
        for index, key in enumerate(place.labels()):
            yield from _numeric_fields(place.element(index), f'{path}[{key}]', long_arrays)


def _adapted(path: Sequence[Step], message: Any) -> Sequence[Step]:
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


def _walk(path: Sequence[Step], message: Any, premises: Premises) -> Place:
    place = Place(message)
    for step in path:
        place = _step(place, step, premises)
    return place


def _step(parent: Place, step: Step, premises: Premises) -> Place:
    if is_array(parent.value):  # The points of a trajectory, of which there may be none.
        points = parent.getter()
        premises[(*parent.address, 'any')] = lambda m: len(points(m)) > 0, len(parent.value) > 0
    if not step.key:
        return _field(parent, step.field)
    array = _array(parent, step)
    names = array.names(premises)
    is_index = step.key.isascii() and step.key.isdecimal()
    index = names.index(step.key) if step.key in names else int(step.key) if is_index else None
    if index is not None and index < len(array.value):
        return array.element(index)
    fetch = array.getter()
    premises[(*array.address, 'length')] = lambda message: len(fetch(message)), len(array.value)
    if index is None:
        reason = f'there is no joint {step.key!r}; the nearest are {nearest(step.key, names)}'
    else:
        count = len(array.value)
        reason = f'{step.field} has only {count} elements: check what its publisher fills in'
    raise AbsentError(reason, always=False)


def _field(parent: Place, name: str) -> Place:
    if is_array(parent.value) and name == 'positions' and parent.address[-1] == 'points':
        # Along a trajectory. Its last point stands in for it until `trajectories` samples it.
        if not parent.is_timeline():
            raise AbsentError('the trajectory has no points', always=False)
        parent = parent.element(-1)
    if is_array(parent.value):
        raise AbsentError(f'the field before {name!r} is an array: pick an element with [0]')
    if name not in (offered := field_names(parent.value)):
        offered += ANGLES if is_quaternion(parent.value) else ()
        offered += VELOCITIES if is_pose(parent.value) else ()
        raise AbsentError(f'there is no field {name!r}; the nearest are {nearest(name, offered)}')
    return parent.field(name)


def _array(parent: Place, step: Step) -> Place:
    array = _field(parent, step.field)
    if not is_array(array.value):
        raise AbsentError(f'{step.field} is not an array: leave out [{step.key}]')
    return array
