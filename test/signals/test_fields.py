import math
from dataclasses import replace

import pytest

from ddinv_ros import DdinvError
from ddinv_ros.signals.channels import parse
from ddinv_ros.signals.fields import FieldReader
from ddinv_ros.signals.places import numeric_fields
from test.helpers.bags import ros_message
from test.helpers.robot import Message

JOINTS = Message('/joint_states', 0, 5 * 10**9 + 7, 0, (1.0, 2.0), ('arm/wrist.1', '0'))


def test_elements_by_name_and_by_index():
    reader = FieldReader(['/j:velocity[arm/wrist.1]', '/j:velocity[1]', '/j:velocity[0]'])
    assert reader.read(ros_message(JOINTS)) == ([1, 2, 2], 5 * 10**9 + 7)
    assert list(numeric_fields(ros_message(JOINTS))) == ['velocity[arm/wrist.1]', 'velocity[0]']


@pytest.mark.parametrize('field', ['linear.x', 'twist.linear.x'])
def test_twist_and_twist_stamped_stand_in_for_each_other(field):
    reader = FieldReader([f'/cmd_vel:{field}'])
    for stamp in (9, None):
        assert reader.read(ros_message(Message('/cmd_vel', 0, stamp, 0, (3, 4)))) == (
            [3],
            stamp or 0,
        )


@pytest.mark.parametrize(('angle', 'axis'), [('roll', 'x'), ('pitch', 'y'), ('yaw', 'z')])
def test_quaternion_angles_are_unwrapped(angle, axis):
    message, reader = (
        ros_message(Message('/imu', 0, 1, 0, (0,))),
        FieldReader([f'/imu:orientation.{angle}']),
    )
    for turn in (0.5, 1.2) if angle == 'pitch' else (1.0, 3.0, 4.0, 6.5):
        quaternion = replace(
            message.orientation, w=2 * math.cos(turn / 2), **{axis: 2 * math.sin(turn / 2)}
        )
        assert reader.read(replace(message, orientation=quaternion))[0] == [pytest.approx(turn)]
    unset = replace(message, orientation=replace(message.orientation, w=0.0))
    assert math.isnan(reader.read(unset)[0][0])


@pytest.mark.parametrize(
    ('field', 'reason'),
    [
        ('velocty[0]', "no field 'velocty'; the nearest are velocity"),
        ('velocity[arm/wrist]', "no joint 'arm/wrist'; the nearest are arm/wrist.1"),
        ('effort[arm/wrist.1]', 'effort has only 0 elements'),
        ('velocity', 'is an array'),
        ('header', 'not a number'),
        ('header.frame_id', 'not a number'),
        ('name[1]', 'not a number'),
        ('header[0]', 'not an array'),
    ],
)
def test_a_value_that_is_not_there_is_nan_with_a_reason(field, reason):
    reader = FieldReader([f'/j:{field}'])
    assert math.isnan(reader.read(ros_message(JOINTS))[0][0])
    assert reason in reader.problems[f'/j:{field}']


@pytest.mark.parametrize(
    'channel', ['/imu', '/imu:', 'a b:x', '/imu:a..b', '/imu:a[1', '/imu:__class__']
)
def test_a_malformed_channel_shows_the_form(channel):
    with pytest.raises(DdinvError, match='write TOPIC:FIELD'):
        parse(channel)
