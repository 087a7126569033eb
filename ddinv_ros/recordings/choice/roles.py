"""The probable role of a channel, from its message type and the words in its name."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto


class Role(Enum):
    """What a channel is for."""

    COMMAND = auto()
    REFERENCE = auto()  # What a controller or a pilot aims for. Commands are made from it.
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


def any_of(words: str) -> re.Pattern[str]:
    """Return a pattern for any of these comma-separated words, in the singular or the plural."""
    return re.compile(rf'\b({words.replace(", ", "|")})s?\b')


STEERING = any_of('steer, steering, servo position')
CONTROLS = any_of('throttle, brake, steer, steering, aileron, elevator, elevon, rudder')
RADIO = any_of('rc ?in, input rc, rc channel, manual control, wireless ?(controller|remote), joy')
MEASURED = any_of(
    'feedback, fb, actual, meas, measured, report, est, estimated, odom, odometry, observation, obs'
)
CONTROL_ERROR = any_of('error, err')
NAMED_OUTPUT = re.compile(r'(y|out|output)_?\d*', re.IGNORECASE)
_ACTUATORS = 'actuator (motor|servo|output|control), rc ?out?, pwm, duty'
_COMMAND = any_of(
    f'{_ACTUATORS}, cmd, command, commanded, lowcmd, ctrl, teleop, demand, throttle, action'
)
_REFERENCE = any_of(
    'ref, reference, setpoint, set point, sp, target, desired, des, goal, request, leader'
)
_BOOKKEEPING = any_of(
    'time, timestamp, stamp, dt, seq, sec, nanosec, id, index, counter, crc, mode, flag, reserve, '
    'covariance, variance, temp, temperature, battery, bms, gain, k[pid], [pid] term, jerk, '
    'clipping, scaling, rssi, reward, done, is, steering (angle velocity|tire rotation rate)'
)
_BOOKKEEPING_UNLESS_QUANTITY = any_of('status, tick, count, gear, indicator, e ?stop')
_NO_SIGNALS = re.compile(
    r'(rcl|rosgraph|diagnostic|visualization|statistics|action)_\w+/.*'
    r'|.*/(LaserScan|\w*Image|CameraInfo|PointCloud2?|BatteryState|Joy|Path|OccupancyGrid|Bool'
    r'|(Gear|TurnIndicators|HazardLights)\w+|\w+_FeedbackMessage)'
)
_QUANTITIES = {
    Quantity.DRIVE: any_of(f'{_ACTUATORS}, thrust, torque setpoint, volt(age)?'),
    Quantity.EFFORT: any_of('effort, torque, tau, moment, force, current'),
    Quantity.ACCELERATION: any_of('acc, accel, acceleration, accelerometer, ddq, qdd'),
    Quantity.TURN_RATE: any_of('gyro, gyr, gyroscope, angular velocity, (yaw|roll|pitch) rate'),
    Quantity.VELOCITY: any_of('vel, velocity, velocities, speed, twist, rate, rpm, dq, qd, v[xyz]'),
    Quantity.POSITION: any_of(
        'pos, position, pose, q, angle, attitude, orientation, roll, pitch, yaw, rpy, encoder, '
        'enc, ticks'
    ),
}
_AXIS = any_of('roll, pitch, yaw, v[xyz], throttle')  # These also say which part is meant.
_FILLER = any_of('u, y, input, output, control, state, joint, motor, wheel')
_OF_A_JOINT = any_of('wheel, left, right, joint, motor')
_CARTESIAN = any_of('tcp, tool, foot')
_POSE_VELOCITY = re.compile(r'(^|\.)velocity\.(linear|angular)\.[xyz]$')
_OWN_TOPICS = ('inputs', 'inputs_stamped', 'residuals', 'residuals_stamped', 'evidence')
_KEY = re.compile(r'\[([^\]]*)\]')


@dataclass(frozen=True, eq=False)
class NamedChannel:
    """A channel, and what its name and its message type suggest.

    Attributes:
        topic: Empty for a column of a table.
        family: Shared by the channels that differ only in their joint or axis.
        part: What it belongs to: a joint's name or number, or else its name less the words for
            role and quantity, so that `left_cmd` and `speed_left` share it.
        is_joint: Whether that part is one joint or wheel, as opposed to the body.
        is_vehicle: Whether its type describes a whole vehicle's motion, as Twist does.
        is_from_pose: Whether it is a velocity that is derived from a pose.
    """

    name: str
    role: Role
    quantity: Quantity
    topic: str
    family: str
    part: str
    is_joint: bool
    is_vehicle: bool = False
    is_from_pose: bool = False

    @property
    def is_motion(self) -> bool:
        """Whether it measures how something moves."""
        moves = self.quantity in (Quantity.POSITION, Quantity.VELOCITY, Quantity.TURN_RATE)
        return moves and self.role is Role.MEASUREMENT

    @property
    def is_named_command(self) -> bool:
        """Whether it is named like a command or a reference."""
        return self.role in (Role.COMMAND, Role.REFERENCE)

    @property
    def is_likely(self) -> bool:
        """Whether its name suggests a command or a sensor, so that a user would miss it."""
        is_named_sensor = self.is_motion or bool(NAMED_OUTPUT.fullmatch(self.name))
        return self.is_named_command or (is_named_sensor and not self.is_from_pose)

    @property
    def source(self) -> tuple[str, str]:
        """Its topic, and its joint if it has one."""
        return self.topic, self.part if self.is_joint else ''

    def says(self, pattern: re.Pattern[str]) -> str:
        """Return the first of these words that is in its name; empty if none is."""
        return match[0] if (match := pattern.search(words_of(self.name))) else ''


def signal_topics(types: Mapping[str, str]) -> list[str]:
    """Return the topics that may carry commands or sensors. A monitor's own do not."""
    monitors = {topic.rpartition('/')[0] for topic in types if topic.endswith('/inputs_stamped')}
    own = {f'{node}/{topic}' for node in monitors for topic in _OWN_TOPICS}
    return [t for t, kind in types.items() if t not in own and not _NO_SIGNALS.fullmatch(kind)]


def classify(channel: str, type_name: str) -> NamedChannel:
    """Read the name of a channel of this message type, or of the type 'column'."""
    return _column(channel) if type_name == 'column' else _field(channel, type_name)


def words_of(name: str) -> str:
    """Return the words and numbers of a name in lower case: 'wheel speed 2' for `wheelSpeed_2`."""
    return ' '.join(re.findall(r'[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+', name)).lower()


def _column(name: str) -> NamedChannel:
    words = words_of(name)
    role = _named_role(words) or Role.MEASUREMENT
    if _is_neither(words):
        role = Role.NEITHER
    elif words.partition(' ')[0] in ('u', 'input', 'control') and not RADIO.search(words):
        role = Role.COMMAND
    family, part = _split(words)
    is_joint = bool(re.search(r'\d', part) or _OF_A_JOINT.search(words))
    is_joint = is_joint and not _CARTESIAN.search(words)
    return NamedChannel(name, role, _quantity(words), '', family, part, is_joint)


def _field(name: str, type_name: str) -> NamedChannel:
    topic, _, path = name.partition(':')
    keys, bare = _KEY.findall(path), _KEY.sub('', path)
    # Below a joint, a further name is that of an interface, and says as much as a field.
    field = words_of(' '.join([bare, *keys[1:]] if 'interface' in bare else [bare]))
    kind = type_name.rpartition('/')[2]
    quantity = _quantity(field, *map(words_of, (topic.rpartition('/')[2], topic, kind)))
    role = _field_role(field, words_of(topic), kind)
    is_from_pose = bool(_POSE_VELOCITY.search(bare) and re.search('Pose|Odom|TF|Transform', kind))
    is_base = bool(keys) and 'base' in words_of(keys[0]).split()
    if (
        re.search(r'(orientation|rotation|quaternion)\.[xyzw]$|quaternion$', bare)
        or path.startswith('points[')  # A plan's points lie in the future.
        or (is_from_pose and role is not Role.MEASUREMENT)
        or (kind == 'TFMessage' and not (is_from_pose and is_base))
    ):
        role = Role.NEITHER
    stem = re.sub(r'((linear|angular)\.)?[xyz]$|(roll|pitch|yaw)$', '', bare)
    is_joint = bool(keys or _OF_A_JOINT.search(field)) and not _CARTESIAN.search(field)
    return NamedChannel(
        name,
        role,
        quantity,
        topic,
        family=f'{topic}:{stem if keys or not is_joint else ""} {quantity}',
        part=keys[0] if keys else _split(words_of(name))[1],
        is_joint=is_joint and not is_from_pose,
        is_vehicle=kind.startswith(('Twist', 'Ackermann')) or kind == 'Control',
        is_from_pose=is_from_pose,
    )


def _split(words: str) -> tuple[str, str]:
    """Return the words that give a role or a quantity, and the rest, which name a part."""
    patterns = (_COMMAND, _REFERENCE, MEASURED, _FILLER, *_QUANTITIES.values())
    known = [w for w in words.split() if any(p.match(w) for p in patterns) and not _AXIS.match(w)]
    rest = [word for word in words.split() if word not in known]
    return ' '.join([*known, _quantity(words).name]), ' '.join(rest)


def _field_role(field: str, topic: str, kind: str) -> Role:
    if _is_neither(field):
        return Role.NEITHER
    if 'State' in kind and 'output' in field.split():  # A controller's.
        return Role.COMMAND
    if role := _named_role(field) or _named_role(topic) or _named_role(words_of(kind)):
        return role
    if kind.startswith('Ackermann') or kind in ('Control', 'JointJog'):
        return Role.COMMAND
    return Role.REFERENCE if kind.endswith('Trajectory') else Role.MEASUREMENT


def _is_neither(words: str) -> bool:
    if _BOOKKEEPING.search(words) or CONTROL_ERROR.search(words):
        return True
    return bool(_BOOKKEEPING_UNLESS_QUANTITY.search(words)) and _quantity(words) is Quantity.UNKNOWN


def _named_role(words: str) -> Role | None:
    for pattern, role in (
        (MEASURED, Role.MEASUREMENT),
        (RADIO, Role.REFERENCE),
        (_COMMAND, Role.COMMAND),
        (_REFERENCE, Role.REFERENCE),
    ):
        if pattern.search(words):
            return role
    return None


def _quantity(*texts: str) -> Quantity:
    """Return the quantity that is named in the first of these texts to name one."""
    for text in texts:
        for quantity, pattern in _QUANTITIES.items():
            if pattern.search(text):
                return quantity
    return Quantity.UNKNOWN
