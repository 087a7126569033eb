"""Which of the channels that look like commands drive the robot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.recordings.choice.omissions import Omissions, as_arguments
from ddinv_ros.recordings.choice.regressions import Regressions
from ddinv_ros.recordings.choice.roles import CONTROLS, MEASURED, RADIO, Quantity, Role, any_of
from ddinv_ros.recordings.choice.traces import Trace, is_copy, repeats_values

_DRIVES = 0.7  # Of some sensor's variance, at most this much is left.
_ADDS_A_PART, _ADDS_A_ROBOT = 0.05, 0.2  # Of some sensor's variance.
_SAME_COMMAND = 0.5  # Of a command's variance, left by the chosen ones.
_TIE = 0.01
_FORCES = (Quantity.DRIVE, Quantity.EFFORT)
_LEG = any_of('leg, hip, thigh, calf, knee, ankle, haa, hfe, kfe')
_MOST_ARM_JOINTS = 9  # Seven, and two fingers.


class _Stage(IntEnum):
    """Kinds of command in order of preference, which is mostly nearness to the actuators."""

    VEHICLE = auto()
    FORCE = auto()
    VELOCITY = auto()
    MEASURED_EFFORT = auto()  # With it an arm's model also sees payloads and contact.
    POSITION = auto()
    MEASURED_CONTROL = auto()  # Such as a column `steering`.
    REFERENCE = auto()
    TRAJECTORY = auto()  # A controller's reference also has the goals that came by an action.
    LAST_RESORT = auto()  # A pilot's sticks, and a leg's efforts, which hold the ground's forces.


@dataclass(eq=False)
class CommandGroup:
    """Channels that would be commands together."""

    traces: list[Trace]
    stage: _Stage

    @property
    def is_whole(self) -> bool:
        """Whether they command a robot without any others."""
        is_arm = self.stage is _Stage.MEASURED_EFFORT and len(self.traces) > 1
        return is_arm or self.stage is _Stage.VEHICLE

    @property
    def may_measure_a_base(self) -> bool:
        """Whether they are a Twist or the efforts of wheels, and not named like commands."""
        first = self.traces[0]
        return not first.is_named_command and (first.is_vehicle or 'wheel' in first.name)


def command_groups(traces: Sequence[Trace], sensors: Sequence[Trace]) -> list[CommandGroup]:
    """Return the groups of channels that could be commands."""
    named = [trace for trace in traces if trace.is_named_command]
    twists = [trace for trace in named if trace.is_vehicle]
    moving = {(t.topic, t.part) for t in (*traces, *sensors) if t.is_motion}
    measured = {sensor.part for sensor in sensors}
    groups: dict[tuple[_Stage, str], list[Trace]] = {}
    for trace in traces:
        if trace.is_vehicle:
            # A Twist under a neutral name may as well be measured.
            if not (trace in named or not named or repeats_values(trace, twists)):
                continue
            key = _Stage.VEHICLE, trace.topic
        elif trace in named and trace.topic:
            # Each array of a message is a choice of its own, but its plain fields go together.
            key = _stage(trace), trace.family if trace.is_joint else trace.topic
        elif trace in named:
            is_one_of_many = trace.part in measured or trace.part.isdecimal()
            key = _stage(trace), trace.family if is_one_of_many else trace.name
        elif trace.quantity in _FORCES and (
            (trace.topic, trace.part) in moving or not (named or trace.topic)
        ):
            key = _Stage.MEASURED_EFFORT, trace.family
        elif trace.says(CONTROLS) and not (trace.says(MEASURED) or trace.topic):
            key = _Stage.MEASURED_CONTROL, trace.name
        else:
            continue
        groups.setdefault(key, []).append(trace)
    return [
        CommandGroup(kept, _Stage.LAST_RESORT if _are_leg_efforts(kept, stage) else stage)
        for (stage, _), members in groups.items()
        if (kept := [trace for trace in members if not _is_feedforward(trace, named)])
    ]


def choose_commands(
    groups: Sequence[CommandGroup],
    sensors: Sequence[Trace],
    regressions: Regressions,
    omissions: Omissions,
) -> list[Trace]:
    """Return the commands nearest to the actuators that explain the sensors best.

    Raises:
        DdinvError: With the groups, if several drive a robot of their own, or none drives any.
    """
    if len(groups) == 1:
        return groups[0].traces
    sensors = _telling_sensors(groups, sensors)
    left = {group: regressions.forward(group.traces, sensors) for group in groups}
    ranked = sorted(groups, key=lambda group: (group.stage, left[group].sum()))
    # Gravity keeps an arm's efforts from predicting its motion linearly.
    driving = [g for g in ranked if left[g].min() < _DRIVES or g.stage is _Stage.MEASURED_EFFORT]
    if not driving:
        raise _ambiguous('no sensor clearly follows any command', ranked)
    first = driving[0]
    tied = [g for g in driving if g.stage is first.stage and (left[g] - left[first]).max() < _TIE]
    best = max(tied, key=lambda group: _place_in_chain(group.traces[0], first.traces[0]))
    chosen, unexplained, rivals = list(best.traces), left[best], []
    for other in (group for group in ranked if group is not best):
        named = [trace for trace in other.traces if trace.is_named_command]
        if regressions.inverse(chosen, other.traces).max() < _SAME_COMMAND:
            omissions.add(named, 'another stage of the same command')
            continue
        together = regressions.forward(chosen + other.traces, sensors)
        gain = (unexplained - together).max()
        if best.is_whole or other.is_whole:
            is_robot = other.is_whole or other.stage <= _Stage.VELOCITY
            if is_robot and other in driving and gain > _ADDS_A_ROBOT:
                rivals.append(other)
        elif _is_other_control(other, chosen) or (
            gain > _ADDS_A_PART and (other.stage is best.stage or other.stage < _Stage.REFERENCE)
        ):
            chosen, unexplained = chosen + other.traces, np.minimum(together, unexplained)
        omissions.add(named, 'adds little to the chosen commands')
    if rivals:
        raise _ambiguous('several commands each drive something', [best, *rivals])
    return chosen


def _stage(command: Trace) -> _Stage:
    if command.says(RADIO):
        return _Stage.LAST_RESORT
    if command.role is Role.REFERENCE:
        return _Stage.TRAJECTORY if ':points.' in command.name else _Stage.REFERENCE
    if command.quantity in _FORCES:
        return _Stage.FORCE
    return _Stage.POSITION if command.quantity is Quantity.POSITION else _Stage.VELOCITY


def _are_leg_efforts(traces: Sequence[Trace], stage: _Stage) -> bool:
    is_leg = len(traces) > _MOST_ARM_JOINTS or any(trace.says(_LEG) for trace in traces)
    return is_leg and stage is _Stage.MEASURED_EFFORT


def _is_feedforward(command: Trace, named: Sequence[Trace]) -> bool:
    """Say whether it only helps a joint to a position, or a vehicle to a speed, sent with it."""
    siblings = [t for t in named if (t.topic, t.role) == (command.topic, command.role)]
    if command.is_vehicle:
        has_speed = any(sibling.quantity is Quantity.VELOCITY for sibling in siblings)
        return has_speed and command.quantity is Quantity.ACCELERATION
    return command.quantity not in (Quantity.POSITION, Quantity.UNKNOWN) and any(
        sibling.part == command.part and sibling.quantity is Quantity.POSITION
        for sibling in siblings
    )


def _is_other_control(group: CommandGroup, chosen: Sequence[Trace]) -> bool:
    """Say whether a group is one more of a driver's controls, as a brake beside a throttle is.

    A brake that was used twice explains little, and is a command nevertheless.
    """
    taken = {trace.says(CONTROLS) for trace in chosen}
    own = {trace.says(CONTROLS) for trace in group.traces}
    return any(taken) and all(own) and not own & taken


def _telling_sensors(groups: Sequence[CommandGroup], sensors: Sequence[Trace]) -> list[Trace]:
    """Return the sensors that are neither in a group nor its copy; if any are, those of motion."""
    own = {trace for group in groups for trace in group.traces}
    others = [sensor for sensor in sensors if sensor not in own]
    for pool in ([sensor for sensor in others if sensor.is_motion], others):
        if measured := [s for s in pool if not any(is_copy(s, g.traces) for g in groups)]:
            return measured
    return list(sensors)


def _place_in_chain(command: Trace, reference: Trace) -> tuple[bool, float]:
    """Order equal commands: the customary topic, and else the one that changes last."""
    changes, earlier = command.times[command.changes], reference.times[reference.changes]
    nearest = np.searchsorted((earlier[1:] + earlier[:-1]) / 2, changes)
    is_customary = command.name.startswith(('/cmd_vel:', '/cmd_vel/', '/cmd_vel.'))
    return is_customary, float(np.median(changes - earlier[nearest]))


def _ambiguous(reason: str, groups: Sequence[CommandGroup]) -> DdinvError:
    options = ', or '.join(f'`-u {as_arguments(group.traces)}`' for group in groups[:4])
    return DdinvError(f'{reason}: choose with {options}')
