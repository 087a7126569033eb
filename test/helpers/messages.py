"""Messages of any type, as rosbags decodes them, and bags of them."""

import numpy as np
import pytest

pytest.importorskip('rosbags')

from rosbags import rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

START = 1_700_000_000 * 10**9
HEADER = 'std_msgs/Header header'
POINT = 'trajectory_msgs/JointTrajectoryPoint'
# Those fields of other projects' types that matter here.
DEFINITIONS = {
    'control_msgs/JointTrajectoryControllerState': (
        f'{HEADER}; string[] joint_names; {POINT} reference; {POINT} feedback; {POINT} error; '
        f'{POINT} output'
    ),
    'control_msgs/InterfaceValue': 'string[] interface_names; float64[] values',
    'control_msgs/DynamicJointState': (
        f'{HEADER}; string[] joint_names; InterfaceValue[] interface_values'
    ),
    'ackermann_msgs/AckermannDrive': (
        'float32 steering_angle; float32 steering_angle_velocity; float32 speed; '
        'float32 acceleration; float32 jerk'
    ),
    'ackermann_msgs/AckermannDriveStamped': f'{HEADER}; AckermannDrive drive',
    'px4_msgs/ActuatorMotors': 'uint64 timestamp; uint64 timestamp_sample; float32[12] control',
    'px4_msgs/VehicleRatesSetpoint': (
        'uint64 timestamp; float32 roll; float32 pitch; float32 yaw; float32[3] thrust_body'
    ),
    'px4_msgs/VehicleAttitude': 'uint64 timestamp; float32[4] q',
    'px4_msgs/SensorCombined': (
        'uint64 timestamp; float32[3] gyro_rad; uint32 gyro_integral_dt; '
        'float32[3] accelerometer_m_s2'
    ),
    'unitree_hg/MotorCmd': 'uint8 mode; float32 q; float32 dq; float32 tau; float32 kp; float32 kd',
    'unitree_hg/LowCmd': 'MotorCmd[35] motor_cmd; uint32 crc',
    'unitree_hg/MotorState': 'uint8 mode; float32 q; float32 dq; float32 tau_est',
    'unitree_hg/LowState': 'uint32 tick; MotorState[35] motor_state; uint32 crc',
    'acme/Counted': 'uint64 timestamp; float64 value',
    'acme/Clocked': 'float64 timestamp; float64 value',
    'acme/Timed': 'builtin_interfaces/Time stamp; float64 value',
}
STORE = get_typestore(Stores.ROS2_HUMBLE)


def full_name(kind):
    return kind if '/msg/' in kind else kind.replace('/', '/msg/')


for _kind, _fields in DEFINITIONS.items():
    STORE.register(get_types_from_msg(_fields.replace('; ', '\n'), full_name(_kind)))


def message(kind, /, **values):
    """Build a message from nested dicts and lists. Whatever is left out is zero or empty."""
    fields = dict(STORE.fielddefs[full_name(kind)][1])
    assert values.keys() <= fields.keys()
    return STORE.types[full_name(kind)](**{n: _filled(f, values.get(n)) for n, f in fields.items()})


def _filled(field, value):
    shape, detail = field
    if shape == Nodetype.NAME:
        return message(detail, **(value or {}))
    if shape == Nodetype.BASE:
        return {'string': ''}.get(detail[0], 0) if value is None else value
    element, length = detail
    given = [] if value is None else list(value)
    missing = length - len(given) if shape == Nodetype.ARRAY else 0
    items = [_filled(element, item) for item in given + [None] * missing]
    if element[0] == Nodetype.NAME or element[1][0] == 'string':
        return items
    return np.array(items, dtype=element[1][0].replace('byte', 'uint8'))


def header(seconds):
    sec, nanosec = divmod(START + round(seconds * 1e9), 10**9)
    return {'stamp': {'sec': sec, 'nanosec': nanosec}}


def twist(speed, turn):
    return {'linear': {'x': speed}, 'angular': {'z': turn}}


def serialise(content):
    return bytes(STORE.serialize_cdr(content, content.__msgtype__))


def write_bag(path, rows, storage='MCAP', start=START, compression=None):
    """Write rows of (seconds, topic, message)."""
    connections = {}
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        for seconds, topic, content in sorted(rows, key=lambda row: row[0]):
            if topic not in connections:
                kind = content.__msgtype__
                connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
            writer.write(connections[topic], start + round(seconds * 1e9), serialise(content))
    return path
