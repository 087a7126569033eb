"""Reading from the bytes gives exactly what decoding does."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddinv_ros.signals.fields import FieldReader
from ddinv_ros.signals.shortcut import Shortcut
from test.helpers import bags
from test.helpers.robot import START, Message

JOINTS = ['/joint_states:velocity[right]', '/joint_states:velocity[left]']


def both_ways(channels, messages, little_endian=True):
    """Return how many messages took the shortcut, after checking each against the long way."""
    kind, store = messages[0].__msgtype__, bags.ROS2
    reader, taken = FieldReader(channels), 0
    shortcut = Shortcut(
        channels,
        lambda data: store.deserialize_cdr(data, kind),
        lambda message: bytes(store.serialize_cdr(message, kind)),
    )
    for message in messages:
        data = bytes(store.serialize_cdr(message, kind, little_endian=little_endian))
        if isinstance(result := shortcut.read(data), tuple):
            np.testing.assert_equal(result, reader.read(store.deserialize_cdr(data, kind)))
            taken += 1
    return taken


def ros(topic, values, stamp=START, **fields):
    return bags.ros_message(Message(topic, 0, stamp, 0, values, **fields))


@given(
    st.lists(
        st.tuples(
            st.lists(st.floats(), min_size=1, max_size=3),
            st.sampled_from([('left', 'right'), ('right', 'left'), ('left', 'other'), ('left',)]),
            st.sampled_from([0, 1, START]),
        ),
        min_size=1,
    )
)
def test_any_order_of_names_lengths_and_stamps(sent):
    messages = [
        ros('/joint_states', values, stamp, joints=joints) for values, joints, stamp in sent
    ]
    assert both_ways(JOINTS, messages) < len(messages)


@pytest.mark.parametrize(
    ('topic', 'channels', 'stamp', 'taken'),
    [
        ('/joint_states', JOINTS, START, 4),
        ('/cmd_vel', ['/cmd_vel:angular.z', '/cmd_vel:linear.x'], None, 4),
        ('/cmd_vel', ['/cmd_vel:linear.x'], START, 4),
        ('/imu', ['/imu:angular_velocity.z', '/imu:orientation.yaw'], START, 0),
        ('/imu', ['/imu:header.stamp.sec'], START, 0),
    ],
)
def test_only_plain_floats_take_it(topic, channels, stamp, taken):
    messages = [ros(topic, (k, -k), stamp and stamp + k) for k in range(5)]
    assert both_ways(channels, messages) == taken


def test_single_precision_beside_integers():
    types = bags.ROS2.types
    layout = types['std_msgs/msg/MultiArrayLayout']([], 0)
    first = types['std_msgs/msg/Float32MultiArray'](layout, np.zeros(9, np.float32))
    messages = [replace(first, data=np.arange(k, k + 9, dtype=np.float32) / 7) for k in range(4)]
    assert both_ways(['/a:data[8]', '/a:data[1]'], messages) == 3


def test_the_other_byte_order_is_decoded():
    messages = [ros('/joint_states', (k, k)) for k in range(3)]
    assert both_ways(JOINTS, messages, little_endian=False) == 0


@pytest.mark.live
def test_the_messages_of_rclpy_take_it_too():
    from rclpy.serialization import deserialize_message, serialize_message
    from sensor_msgs.msg import Imu, JointState

    for kind, topic, channels in (
        (JointState, '/joint_states', JOINTS),
        (Imu, '/imu', ['/imu:angular_velocity.z']),
    ):
        shortcut = Shortcut(
            channels, lambda data, kind=kind: deserialize_message(data, kind), serialize_message
        )
        sent = [Message(topic, 0, START + k, 0, (k, -k)) for k in range(3)]
        *_, last = (shortcut.read(bags.serialised(message)[1]) for message in sent)
        assert last == ([-2, 2][-len(channels) :], START + 2)
