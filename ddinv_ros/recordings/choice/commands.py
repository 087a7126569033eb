"""Which of the channels that look like commands drive the robot."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.recordings.choice.copies import is_copy, repeats_values
from ddinv_ros.recordings.choice.habits import Habit, Quantity, Role
from ddinv_ros.recordings.choice.regressions import Regressions
from ddinv_ros.recordings.choice.traces import Trace

# Nearest to the actuators first. A measured effort tells more than what a controller aims for.
_VEHICLE, _ACTUATORS, _JOINTS, _MEASURED_EFFORTS, _POSITIONS, _REFERENCES = range(6)
_DRIVES = 0.7  # Of some sensor's variance, at most this much is left.
_ADDS_A_PART, _ADDS_A_ROBOT = 0.05, 0.2  # Of some sensor's variance.
_TIE = 0.01
_FORCES = (Quantity.DRIVE, Quantity.EFFORT)


class Candidate(NamedTuple):
    """Channels that would be the commands together. If `is_whole`, they need no others."""

    channels: list[str]
    rank: int
    is_whole: bool


def candidates_among(
    habits: Sequence[Habit], sensors: Sequence[Habit], traces: Mapping[str, Trace]
) -> list[Candidate]:
    """Group the channels that could be commands."""
    named = [h for h in habits if h.role in (Role.COMMAND, Role.REFERENCE)]
    twists = [traces[h.channel] for h in named if h.steers_all]
    moving = {(h.topic, h.joint) for h in (*habits, *sensors) if h.joint and h.is_motion}
    groups: dict[tuple[int, str], list[str]] = {}
    for habit in habits:
        if habit.steers_all:
            # A Twist under a neutral name may as well be measured.
            if habit in named or not named or repeats_values(traces[habit.channel], twists):
                groups.setdefault((_VEHICLE, habit.topic), []).append(habit.channel)
        elif habit in named:
            # Each array of a message is a choice of its own, but its plain fields go together.
            family = habit.family if habit.joint or not habit.topic else habit.topic
            groups.setdefault((_rank(habit), family), []).append(habit.channel)
        elif habit.quantity in _FORCES and (
            (habit.topic, habit.joint) in moving or not (named or habit.topic)
        ):
            groups.setdefault((_MEASURED_EFFORTS, habit.family), []).append(habit.channel)
    return [
        Candidate(names, rank, rank == _VEHICLE or (rank == _MEASURED_EFFORTS and len(names) > 1))
        for (rank, _), names in groups.items()
    ]


def choose_commands(
    candidates: Sequence[Candidate],
    sensors: Sequence[Habit],
    traces: Mapping[str, Trace],
    regressions: Regressions,
) -> list[str]:
    """Return the commands nearest to the actuators that explain the sensors best.

    Raises:
        DdinvError: With the candidates, if several drive something of their own, or none does.
    """
    if len(candidates) == 1:
        return candidates[0].channels
    judges = _judges(candidates, sensors, traces)
    left = {id(c): regressions.forward(c.channels, judges) for c in candidates}
    # Gravity keeps an arm's efforts from predicting its motion linearly.
    driving = [
        c for c in candidates if left[id(c)].min(initial=1) < _DRIVES or c.rank == _MEASURED_EFFORTS
    ]
    if not driving:
        raise _ambiguous('no sensor clearly follows any command', candidates)
    driving.sort(key=lambda c: (c.rank, left[id(c)].sum()))
    tied = [
        c
        for c in driving
        if c.rank == driving[0].rank and (left[id(c)] - left[id(driving[0])]).max(initial=0) < _TIE
    ]
    best = max(tied, key=lambda c: _place_in_chain(c, driving[0], traces))
    chosen, rivals = list(best.channels), []
    for other in (c for c in driving if c is not best):
        before = regressions.forward(chosen, judges)
        gain = (before - regressions.forward(chosen + other.channels, judges)).max(initial=0)
        if gain < _ADDS_A_PART or not _is_apart(other, chosen, regressions):
            continue
        if not (best.is_whole or other.is_whole):
            chosen += other.channels if _same_stage(best, other) else []
        elif gain > _ADDS_A_ROBOT and (other.is_whole or other.rank <= _JOINTS):
            rivals.append(other)
    if rivals:
        raise _ambiguous('several commands each drive something', [best, *rivals])
    return sorted(chosen, key=list(traces).index)


def _rank(habit: Habit) -> int:
    stage = 0 if habit.quantity in _FORCES else 2 if habit.quantity is Quantity.POSITION else 1
    if habit.role is Role.REFERENCE:
        return _REFERENCES + stage
    return (_ACTUATORS, _JOINTS, _POSITIONS)[stage]


def _same_stage(first: Candidate, second: Candidate) -> bool:
    """Say whether two could be parts of one command, as a throttle and a steering angle are."""
    return first.rank == second.rank or max(first.rank, second.rank) < _REFERENCES


def _is_apart(other: Candidate, chosen: Sequence[str], regressions: Regressions) -> bool:
    """Say whether a candidate is no mere stage before or after the chosen commands."""
    return bool(regressions.inverse(chosen, other.channels).max() > 0.5)


def _judges(
    candidates: Sequence[Candidate], sensors: Sequence[Habit], traces: Mapping[str, Trace]
) -> list[str]:
    """Return the sensors that are neither a candidate nor its copy; if any can, those of motion."""
    own = {channel for candidate in candidates for channel in candidate.channels}
    groups = [[traces[channel] for channel in candidate.channels] for candidate in candidates]
    honest = [
        h
        for h in sensors
        if h.channel not in own and not any(is_copy(traces[h.channel], g) for g in groups)
    ]
    return [h.channel for h in [h for h in honest if h.is_motion] or honest or sensors]


def _place_in_chain(
    candidate: Candidate, reference: Candidate, traces: Mapping[str, Trace]
) -> tuple[bool, float]:
    """Order equals: the customary topic, and else the one that hears of a change last."""
    own, other = (traces[c.channels[0]] for c in (candidate, reference))
    changes, earlier = own.times[own.changes], other.times[other.changes]
    nearest = np.searchsorted((earlier[1:] + earlier[:-1]) / 2, changes)
    is_customary = candidate.channels[0].startswith(('/cmd_vel:', '/cmd_vel/'))
    return is_customary, float(np.median(changes - earlier[nearest]))


def _ambiguous(reason: str, candidates: Sequence[Candidate]) -> DdinvError:
    options = ', or '.join(f'`-u {shlex.join(candidate.channels)}`' for candidate in candidates)
    return DdinvError(f'{reason}: choose with {options}')
