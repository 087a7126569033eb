"""Which measurements show what the actuators did, and which bear them out independently."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from enum import IntEnum

import numpy as np

from ddinv_ros.recordings.choice.omissions import Omissions
from ddinv_ros.recordings.choice.regressions import Regressions
from ddinv_ros.recordings.choice.roles import NAMED_OUTPUT, STEERING, Quantity, any_of
from ddinv_ros.recordings.choice.traces import Trace, is_copy, is_noiseless, is_speed_times_command

_RESPONDS, _UNRELATED = 0.6, 0.95  # Of a sensor's variance, left by the commands.
_POORLY_SEEN = 0.1  # Of a command's variance, left by the sensors.
_HELPS = 0.8  # Of that, at most this much is left with one more family.
_TURNING = any_of('angular, (yaw|heading) rate')
_THROTTLE, _FORWARD = any_of('throttle'), any_of('speed, vx, longitudinal, linear x')
_FUSED = any_of('wheel, filtered, ekf, ukf, fused, controller')
_EXTEROCEPTIVE = any_of(
    'lidar, laser, scan, icp, kiss, rf 2 o, [lv]io, vo, visual, vision, camera, zed, t 265, '
    'v?slam, rtabmap, mocap, vicon, optitrack, gps, gnss, truth, flow, dvl, radar'
)


class _Kind(IntEnum):
    """The order in which sensors are tried. The later, the likelier that one only looks helpful."""

    OWN = 0  # An actuator's own sensor, such as a wheel's speed.
    ODOMETRY = 1
    GYRO = 2
    INDEPENDENT = 3  # A body velocity that does not come from the wheels.
    PHYSICAL = 4
    UNKNOWN = 5
    UNRESPONSIVE = 6  # The commands predict it poorly, as under feedback or in a gusty wind.
    LAST_RESORT = 7


def choose_sensors(
    offered: Sequence[Trace],
    commands: Sequence[Trace],
    regressions: Regressions,
    omissions: Omissions,
) -> list[Trace]:
    """Return the sensors for these commands, the most direct first, as that one sets the rate."""
    sensors = _without_copies([t for t in offered if t not in commands], commands, omissions)
    if chosen := _arm_sensors(sensors, commands):
        return chosen
    left = dict(zip(sensors, regressions.forward(commands, sensors), strict=True))
    families: dict[tuple[_Kind, str], list[Trace]] = {}
    for sensor in sorted(sensors, key=lambda sensor: (sensor.is_from_pose, left[sensor])):
        if (kind := _kind(sensor, commands, left)) is not None:
            families.setdefault((kind, sensor.family), []).append(sensor)
    # A gyro and a second odometry tell a motor from its encoder, and both from slip.
    wanted = {_Kind.OWN, _Kind.ODOMETRY, _Kind.INDEPENDENT, _Kind.GYRO}
    if all(command.quantity is Quantity.POSITION and command.is_joint for command in commands):
        wanted = {_Kind.OWN}
    has_gyro = any(kind is _Kind.GYRO for kind, _ in families)
    # No linear regression finds the steering of a car that drives both ways.
    is_steering = np.array([bool(command.says(STEERING)) for command in commands])
    errors = np.ones(len(commands))
    for (kind, _), family in sorted(families.items(), key=lambda item: item[0][0]):
        if kind is _Kind.ODOMETRY and has_gyro and is_steering.any():
            # A car's odometry usually computes its turn rate from the steering.
            omissions.add([s for s in family if s.says(_TURNING)], 'the gyro measures it')
            family = [sensor for sensor in family if not sensor.says(_TURNING)]
        family = _new_among(family, chosen)
        missing = len(commands) - len(chosen)
        is_derived = kind is _Kind.ODOMETRY and any(s.is_joint or s.topic for s in chosen)
        if is_derived and missing <= 0:
            omissions.add(family, 'taken to come from the wheels')
        elif kind in wanted or missing > 0:
            family = family[:missing] if kind is _Kind.UNRESPONSIVE else family
            chosen += sorted(family, key=sensors.index)
            errors = regressions.inverse(chosen, commands)
            if kind > _Kind.ODOMETRY and family:
                wanted.discard(kind)  # One gyro is enough, and so is one second odometry.
        elif kind < _Kind.LAST_RESORT and (poor := (errors > _POORLY_SEEN) & ~is_steering).any():
            better = regressions.inverse(chosen + family, commands)
            if (better < _HELPS * errors)[poor].any():
                chosen, errors = chosen + sorted(family, key=sensors.index), better
    is_table = not commands[0].topic  # Its columns share one rate, and keep their order.
    return sorted(chosen, key=sensors.index) if is_table else chosen


def _arm_sensors(sensors: Sequence[Trace], commands: Sequence[Trace]) -> list[Trace]:
    """Return the positions and velocities of the joints that efforts drive, unless they are wheels.

    No linear regression can score them, because gravity and coupling are not linear.
    """
    joints = [command.part for command in commands]
    if not all(joints) or any(command.quantity is not Quantity.EFFORT for command in commands):
        return []
    families: dict[str, list[Trace]] = {}
    for sensor in sorted(sensors, key=lambda sensor: sensor.topic != commands[0].topic):
        families.setdefault(sensor.family, []).append(sensor)
    found: dict[Quantity, list[Trace]] = {}
    for family in families.values():
        by_joint = {sensor.part: sensor for sensor in family}
        if joints[0].isdecimal() and family[0].is_joint and not by_joint.keys() & set(joints):
            by_joint = dict(zip(joints, family, strict=False))  # A bare array has the same order.
        if by_joint.keys() >= set(joints):
            found.setdefault(family[0].quantity, [by_joint[joint] for joint in joints])
    positions = found.get(Quantity.POSITION, [])
    two_turns = 2 * math.tau if commands[0].topic else 720  # A table may be in degrees.
    if not positions or any('wheel' in p.name or np.ptp(p.values) > two_turns for p in positions):
        return []
    return positions + found.get(Quantity.VELOCITY, [])


def _without_copies(
    sensors: Sequence[Trace], commands: Sequence[Trace], omissions: Omissions
) -> list[Trace]:
    """Return the sensors that were not computed from the commands, or summed up from such."""
    copies = [sensor for sensor in sensors if is_copy(sensor, commands)]
    speeds = [s for s in sensors if s.quantity is Quantity.VELOCITY and not s.says(_TURNING)]
    for steering in (command for command in commands if command.says(STEERING)):
        for rate in (sensor for sensor in sensors if sensor.says(_TURNING)):
            beside = (speed for speed in speeds if speed.topic == rate.topic)
            if any(is_speed_times_command(rate, speed, steering) for speed in beside):
                copies.append(rate)
    omissions.add(copies, 'computed from the commands')
    summed = {c.source for c in copies if c.topic and c.quantity is Quantity.VELOCITY}
    copies += [s for s in sensors if s.quantity is Quantity.POSITION and s.source in summed]
    return [sensor for sensor in sensors if sensor not in copies]


def _new_among(family: Sequence[Trace], chosen: Sequence[Trace]) -> list[Trace]:
    """Return the sensors that neither read a chosen joint again nor repeat another's values."""
    read = {(sensor.part, sensor.quantity) for sensor in chosen if sensor.is_joint}
    new: list[Trace] = []
    for sensor in family:
        is_repeated = any(np.array_equal(sensor.values, other.values) for other in (*chosen, *new))
        if not is_repeated and (sensor.part, sensor.quantity) not in read:
            new.append(sensor)
    return new


def _kind(sensor: Trace, commands: Sequence[Trace], left: Mapping[Trace, float]) -> _Kind | None:
    """Return a sensor's kind, or None if it is of no use. `left` is what `forward` gives."""
    if NAMED_OUTPUT.fullmatch(sensor.name):
        return _Kind.OWN
    kind = _kind_by_name(sensor, commands)
    if kind is _Kind.OWN and any(sensor.part == command.part for command in commands):
        return kind
    # A throttle sets a speed only slowly, and against a brake and drag.
    is_driven = kind is _Kind.ODOMETRY and any(command.says(_THROTTLE) for command in commands)
    if left[sensor] > _RESPONDS and not (is_driven and sensor.says(_FORWARD)):
        return max(kind, _Kind.UNRESPONSIVE) if left[sensor] < _UNRELATED else None
    if kind is not _Kind.OWN and is_noiseless(sensor, commands):  # A simulator's joints may be.
        return _Kind.LAST_RESORT
    is_independent = kind is _Kind.ODOMETRY and _is_independent(sensor, left)
    return _Kind.INDEPENDENT if is_independent else kind


def _is_independent(velocity: Trace, left: Mapping[Trace, float]) -> bool:
    """Say whether a body velocity comes from something other than the wheels.

    Its name may say so. Or it comes with a sideways skid, which ordinary wheels cannot measure.
    """
    if velocity.topic == '/odom' or velocity.says(_FUSED):
        return False
    sideways = re.sub(r'(linear|angular)\.[xyz]$', 'linear.y', velocity.name)
    has_skid = any(sensor.name == sideways and left[sensor] > _RESPONDS for sensor in left)
    return bool(velocity.says(_EXTEROCEPTIVE)) or (has_skid and not velocity.is_from_pose)


def _kind_by_name(sensor: Trace, commands: Sequence[Trace]) -> _Kind:
    if re.search(r'(position|translation)[./][xy]$', sensor.name):
        return _Kind.LAST_RESORT  # How it follows a command depends on the heading.
    if sensor.quantity is Quantity.EFFORT and commands[0].quantity is not Quantity.DRIVE:
        return _Kind.LAST_RESORT  # It may be what the driver asks for, which holds the command.
    if re.search(r':data(\[\d+\])?$', sensor.name):
        return _Kind.UNKNOWN  # A bare number may be anything, whatever its topic is called.
    own = [c.quantity for c in commands if c.part == sensor.part and not c.is_vehicle]
    if sensor.quantity is Quantity.VELOCITY:
        are_servos = all(command.quantity is Quantity.POSITION for command in commands)
        if sensor.is_joint or own:
            return _Kind.PHYSICAL if are_servos else _Kind.OWN
        return _Kind.ODOMETRY
    if sensor.quantity in (Quantity.POSITION, Quantity.UNKNOWN):
        is_servo = sensor.is_joint and commands[0].quantity is sensor.quantity is Quantity.POSITION
        if is_servo or sensor.says(STEERING) or {sensor.quantity, Quantity.UNKNOWN} & set(own):
            return _Kind.OWN
    others = {Quantity.TURN_RATE: _Kind.GYRO, Quantity.UNKNOWN: _Kind.UNKNOWN}
    return others.get(sensor.quantity, _Kind.PHYSICAL)
