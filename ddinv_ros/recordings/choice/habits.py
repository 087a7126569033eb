"""What a channel probably is, by its message type and the words in its name."""

from __future__ import annotations

import re
from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple


class Role(Enum):
    """What a channel is for."""

    COMMAND = auto()
    REFERENCE = auto()  # What a controller aims for, and makes its commands from.
    MEASUREMENT = auto()
    NEITHER = auto()


class Quantity(Enum):
    """What a channel is a value of."""

    DRIVE = auto()  # What an actuator is fed, such as a duty cycle.
    EFFORT = auto()
    ACCELERATION = auto()
    TURN_RATE = auto()  # As a gyro measures it.
    VELOCITY = auto()
    POSITION = auto()
    UNKNOWN = auto()


class Habit(NamedTuple):
    """What is to be expected of a channel.

    Attributes:
        topic: Empty for a column.
        family: Shared by the channels that differ only in their joint or axis.
        joint: Its joint's name or number, if it has one.
        steers_all: Whether its type steers a whole vehicle, as Twist does.
    """

    channel: str
    role: Role
    quantity: Quantity
    topic: str
    family: str
    joint: str
    steers_all: bool

    @property
    def is_motion(self) -> bool:
        """Whether it measures how something moves."""
        moves = self.quantity in (Quantity.POSITION, Quantity.VELOCITY, Quantity.TURN_RATE)
        return moves and self.role is Role.MEASUREMENT


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf'\b({words.replace(", ", "|")})s?\b')


_ACTUATORS = 'actuator (motor|servo|output|control), rc ?out?, pwm, duty'
_COMMAND = _any_of(f'{_ACTUATORS}, cmd, command, commanded, lowcmd, ctrl, teleop, demand, throttle')
_REFERENCE = _any_of('ref, reference, setpoint, set point, sp, target, desired, des, goal, request')
_MEASURED = _any_of('feedback, fb, actual, meas, measured, report, est, estimated, odom, odometry')
_BOOKKEEPING = _any_of(
    'time, timestamp, stamp, dt, tick, seq, sec, nanosec, id, index, counter, crc, mode, status, '
    'flag, reserve, covariance, variance, temp, temperature, battery, gain, k[pid], jerk, '
    'clipping, steering angle velocity'
)
_CONTAINS_THE_COMMAND = _any_of('error, err')
_NO_SIGNALS = re.compile(
    r'(tf2|rcl|rosgraph|diagnostic|visualization|statistics|action)_\w+/.*'
    r'|.*/(LaserScan|\w*Image|CameraInfo|PointCloud2?|BatteryState|Joy|Path|OccupancyGrid|Bool)'
)
_QUANTITIES = {
    Quantity.DRIVE: _any_of(f'{_ACTUATORS}, thrust, torque setpoint, volt(age)?'),
    Quantity.EFFORT: _any_of('effort, torque, tau, force, current'),
    Quantity.ACCELERATION: _any_of('acc, accel, acceleration, accelerometer, ddq, qdd'),
    Quantity.TURN_RATE: _any_of('gyro, gyr, gyroscope, angular velocity, (yaw|roll|pitch) rate'),
    Quantity.VELOCITY: _any_of(
        'vel, velocity, velocities, speed, twist, rate, rpm, dq, qd, v[xyz]'
    ),
    Quantity.POSITION: _any_of(
        'pos, position, pose, q, angle, attitude, orientation, roll, pitch, yaw, rpy, encoder, enc'
    ),
}
_OWN_TOPICS = ('inputs', 'inputs_stamped', 'residuals')
_KEY = re.compile(r'\[([^\]]*)\]')


def signal_topics(types: Mapping[str, str]) -> list[str]:
    """Return the topics that may carry commands or sensors. A monitor's own do not."""
    monitors = {topic.rpartition('/')[0] for topic in types if topic.endswith('/inputs_stamped')}
    own = {f'{node}/{topic}' for node in monitors for topic in _OWN_TOPICS}
    return [t for t, kind in types.items() if t not in own and not _NO_SIGNALS.fullmatch(kind)]


def habit_of(channel: str, type_name: str) -> Habit:
    """Judge a channel of a message type, or of the type 'column'."""
    if type_name == 'column':
        stem, numbers = re.sub(r'\d+', '', channel), re.findall(r'\d+', channel)
        words = _words(stem)
        role = _column_role(words)
        return Habit(channel, role, _quantity(words), '', stem, ''.join(numbers[-1:]), False)
    topic, _, path = channel.partition(':')
    keys, bare = _KEY.findall(path), _KEY.sub('', path)
    # Below a joint, a further name is that of an interface, and says as much as a field.
    field = _words(' '.join([bare, *keys[1:]] if 'interface' in bare else [bare]))
    kind = type_name.rpartition('/')[2]
    steers_all = kind.startswith(('Twist', 'Ackermann'))
    quantity = _quantity(field, *map(_words, (topic.rpartition('/')[2], topic, kind)))
    role = _field_role(field, _words(topic), type_name)
    if re.search(r'(orientation|rotation|quaternion)\.[xyzw]$', bare) or (
        kind.startswith('Ackermann') and quantity is Quantity.ACCELERATION
    ):
        role = Role.NEITHER
    stem = re.sub(r'((linear|angular)\.)?[xyz]$|(roll|pitch|yaw)$', '', bare)
    joint = keys[-1 if 'Trajectory' in kind else 0] if keys else ''
    return Habit(channel, role, quantity, topic, f'{topic}:{stem} {quantity}', joint, steers_all)


def is_control_error(channel: str) -> bool:
    """Say whether a channel is named like a command minus a measurement."""
    return bool(_CONTAINS_THE_COMMAND.search(_words(channel)))


def subject_of(channel: str) -> str:
    """Return a name without its role, so that `roll_cmd` and `roll` give the same."""
    words = _words(channel)
    for pattern in (_COMMAND, _REFERENCE, _MEASURED):
        words = pattern.sub('', words)
    return ' '.join(words.split())


def _field_role(field: str, topic: str, type_name: str) -> Role:
    if _is_neither(field):
        return Role.NEITHER
    if 'State' in type_name and field.split()[0] == 'output':
        return Role.COMMAND
    if (
        role := _named_role(field)
        or _named_role(topic)
        or _named_role(_words(type_name.rpartition('/')[2]))
    ):
        return role
    if 'Ackermann' in type_name or type_name.endswith('JointJog'):
        return Role.COMMAND
    return Role.REFERENCE if type_name.endswith('Trajectory') else Role.MEASUREMENT


def _column_role(words: str) -> Role:
    if _is_neither(words):
        return Role.NEITHER
    is_input = words.partition(' ')[0] in ('u', 'input', 'control')
    return Role.COMMAND if is_input else _named_role(words) or Role.MEASUREMENT


def _is_neither(words: str) -> bool:
    return bool(_BOOKKEEPING.search(words) or _CONTAINS_THE_COMMAND.search(words))


def _named_role(words: str) -> Role | None:
    for pattern, role in (
        (_MEASURED, Role.MEASUREMENT),
        (_COMMAND, Role.COMMAND),
        (_REFERENCE, Role.REFERENCE),
    ):
        if pattern.search(words):
            return role
    return None


def _quantity(*texts: str) -> Quantity:
    """Return the quantity that the first of these texts to name one names."""
    for text in texts:
        for quantity, pattern in _QUANTITIES.items():
            if pattern.search(text):
                return quantity
    return Quantity.UNKNOWN


def _words(name: str) -> str:
    return ' '.join(re.findall(r'[A-Z]?[a-z]+|[A-Z]+(?![a-z])', name)).lower()
