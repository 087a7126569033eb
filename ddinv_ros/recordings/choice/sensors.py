"""Which measurements show what the actuators did."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from ddinv_ros.recordings.choice.copies import is_computed, is_copy
from ddinv_ros.recordings.choice.habits import Habit, Quantity, subject_of
from ddinv_ros.recordings.choice.regressions import Regressions
from ddinv_ros.recordings.choice.traces import Trace

# The order in which they are tried. The later a kind, the likelier that it only looks helpful.
_DIRECT, _VELOCITIES, _GYROS, _PHYSICAL, _UNKNOWN, _IN_THE_WORLD = range(6)
_RESPONDS = 0.6  # The commands leave at most this much of its variance.
_HELPS = 0.8  # It leaves at most this much of some command's unexplained variance.
_POORLY_SEEN = 0.15  # Of a command's variance.
_SLOWEST = 2.5  # Times the period of those chosen. The slowest sensor sets the model's rate.


def copies_among(
    habits: Sequence[Habit], commands: Sequence[str], traces: Mapping[str, Trace]
) -> list[Habit]:
    """Return the copies of the commands, and the positions that were summed up from them."""
    sent = [traces[command] for command in commands]
    copies = [habit for habit in habits if is_copy(traces[habit.channel], sent)]
    summed = {(h.topic, h.joint) for h in copies if h.topic and h.quantity is Quantity.VELOCITY}
    return [
        h
        for h in habits
        if h in copies or (h.quantity is Quantity.POSITION and (h.topic, h.joint) in summed)
    ]


def arm_sensors(
    habits: Sequence[Habit], commands: Sequence[Habit], traces: Mapping[str, Trace]
) -> list[str]:
    """Return the positions and velocities of the joints that efforts drive, unless they are wheels.

    No linear regression can judge them, because gravity and coupling are not linear.
    """
    joints = [command.joint for command in commands]
    if not all(joints) or any(command.quantity is not Quantity.EFFORT for command in commands):
        return []
    found: dict[Quantity, list[str]] = {}
    nearest_first = sorted(habits, key=lambda habit: habit.topic != commands[0].topic)
    for family in _families(nearest_first):
        by_joint = {habit.joint: habit.channel for habit in family}
        if joints[0].isdecimal() and not by_joint.keys() & set(joints):
            by_joint = dict(zip(joints, by_joint.values(), strict=False))  # A bare array's order.
        if by_joint.keys() >= set(joints):
            found.setdefault(family[0].quantity, [by_joint[joint] for joint in joints])
    positions = found.get(Quantity.POSITION, [])
    two_turns = 2 * math.tau if commands[0].topic else 720  # A table may be in degrees.
    if not positions or any(
        'wheel' in name or np.ptp(traces[name].values) > two_turns for name in positions
    ):
        return []
    return positions + found.get(Quantity.VELOCITY, [])


def choose_sensors(
    habits: Sequence[Habit],
    commands: Sequence[str],
    traces: Mapping[str, Trace],
    regressions: Regressions,
) -> list[str]:
    """Return the sensors that help on held-out data, and the direct ones that bear them out."""
    names = [habit.channel for habit in habits]
    left = dict(zip(names, regressions.forward(commands, names), strict=True))
    sent = [traces[command] for command in commands]

    def order(family: list[Habit]) -> tuple[bool, int, float]:
        best = min((habit.channel for habit in family), key=left.__getitem__)
        computed = left[best] < _RESPONDS and is_computed(traces[best], sent)
        is_tracked = subject_of(best) in map(subject_of, commands)
        kind = _DIRECT if is_tracked else _kind(family[0])
        return computed or kind == _IN_THE_WORLD, kind, left[best]

    chosen: list[str] = []
    errors = np.ones(len(commands))
    for (last_resort, kind, _), family in sorted((order(f), f) for f in _families(habits)):
        members = sorted((habit.channel for habit in family), key=left.__getitem__)
        period = max((traces[name].period for name in chosen), default=math.inf)
        is_quick = traces[members[0]].period <= _SLOWEST * period
        is_doubtful = chosen and (last_resort or kind >= _PHYSICAL or not is_quick)
        wanted = errors > (_POORLY_SEEN if is_doubtful else 0)
        is_short = len(chosen) < len(commands)
        if not (is_short or (wanted.any() and not last_resort)):
            continue
        is_direct = kind in (_DIRECT, _GYROS) and not is_doubtful
        helps = (regressions.inverse(chosen + members, commands) < _HELPS * errors)[wanted].any()
        for name in members:
            responds = left[name] < _RESPONDS
            keep = responds and (helps or is_short or is_direct)
            if not keep and helps:
                alone = regressions.inverse([*chosen, name], commands)
                keep = (alone < _HELPS * errors)[wanted].any()
            if keep and not _is_repeated(name, chosen, traces):
                chosen.append(name)
                errors = regressions.inverse(chosen, commands)
    if chosen:  # Commands that no sensor tells apart are for the fit to warn of.
        spare = sorted((name for name in names if name not in chosen), key=left.__getitem__)
        chosen += spare[: max(len(commands) - len(chosen), 0)]
    # The first sensor's topic gives the time, so the most direct comes first.
    kinds = {habit.channel: _kind(habit) for habit in habits if habit.topic}
    return sorted(chosen, key=lambda name: (kinds.get(name, 0), names.index(name)))


def _is_repeated(name: str, chosen: Sequence[str], traces: Mapping[str, Trace]) -> bool:
    """Say whether a sensor is another's reading again, which would be no second witness."""
    return any(is_copy(traces[name], [traces[other]]) for other in chosen)


def _families(habits: Sequence[Habit]) -> list[list[Habit]]:
    families: dict[str, list[Habit]] = {}
    for habit in habits:
        families.setdefault(habit.family, []).append(habit)
    return list(families.values())


def _kind(habit: Habit) -> int:
    if re.fullmatch(r'(y|out|output)_?', habit.family, re.IGNORECASE):
        return _DIRECT
    if re.search(r'(position|translation)[./][xy]$', habit.channel):
        return _IN_THE_WORLD  # How it follows a command depends on the heading.
    if re.search(r':data(\[\d+\])?$', habit.channel):
        return _UNKNOWN  # A bare number may be anything, whatever its topic is called.
    if habit.quantity is Quantity.VELOCITY:
        return _DIRECT if habit.joint else _VELOCITIES
    return {Quantity.TURN_RATE: _GYROS, Quantity.UNKNOWN: _UNKNOWN}.get(habit.quantity, _PHYSICAL)
