"""The test robot's messages as ROS messages and as bags."""

import numpy as np
import pytest

pytest.importorskip('rosbags')

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

ROS2, ROS1 = get_typestore(Stores.ROS2_HUMBLE), get_typestore(Stores.ROS1_NOETIC)


def ros_message(message, store=ROS2):
    def new(name, *fields):
        return store.types[name.replace('/', '/msg/')](*fields)

    def vector(x=0.0, z=0.0):
        return new('geometry_msgs/Vector3', float(x), 0.0, float(z))

    time = new('builtin_interfaces/Time', *divmod(message.stamp or 0, 10**9))
    header = new('std_msgs/Header', *([0] if store is ROS1 else []), time, '')
    values, nothing = np.array(message.values, dtype=float), np.zeros(0)
    if message.topic.endswith('joint_states'):
        return new('sensor_msgs/JointState', header, list(message.joints), nothing, values, nothing)
    if message.topic.endswith('imu'):
        level, unknown = new('geometry_msgs/Quaternion', 0.0, 0.0, 0.0, 1.0), np.zeros(9)
        turning = vector(z=values[0])
        return new('sensor_msgs/Imu', header, level, unknown, turning, unknown, vector(), unknown)
    twist = new('geometry_msgs/Twist', vector(x=values[0]), vector(z=values[1]))
    return twist if message.stamp is None else new('geometry_msgs/TwistStamped', header, twist)


def serialised(message, store=ROS2):
    """Return the type's name and the bytes."""
    ros = ros_message(message, store)
    serialise = store.serialize_ros1 if store is ROS1 else store.serialize_cdr
    return ros.__msgtype__, bytes(serialise(ros, ros.__msgtype__))


def write(path, messages, storage='mcap', compression=None):
    store = ROS1 if storage == 'ros1' else ROS2
    if storage == 'ros1':
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
            writer.chunk_threshold = 10_000
    else:
        writer = rosbag2.Writer(
            path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
        )
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    connections = {}
    with writer:
        for message in messages:
            kind, data = serialised(message, store)
            if message.topic not in connections:
                connections[message.topic] = writer.add_connection(
                    message.topic, kind, typestore=store
                )
            writer.write(connections[message.topic], message.received, data)
    return path
