import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddinv_ros import DdinvError
from ddinv_ros.signals.channels import parse
from ddinv_ros.signals.fields import FieldReader
from test.helpers.messages import START, header, message, twist

JOINTS = message('sensor_msgs/JointState', name=['arm/wrist.1', '0'], velocity=[1, 2])
NAMES = ['hip', 'knee', 'ankle', 'toe']
STATE = 'control_msgs/JointTrajectoryControllerState'


def dynamic_state(joints):
    """The order of the interfaces differs from joint to joint too."""
    values = [
        {'interface_names': ['current', 'velocity'][::step], 'values': [-1, value][::step]}
        for value, step in zip(joints.values(), (1, -1, -1, 1), strict=False)
    ]
    return message('control_msgs/DynamicJointState', joint_names=[*joints], interface_values=values)


SHAPES = {
    'velocity[*]': lambda joints: message(
        'sensor_msgs/JointState', name=[*joints], velocity=joints.values()
    ),
    'feedback.velocities[*]': lambda joints: message(
        STATE, joint_names=[*joints], feedback={'velocities': joints.values()}
    ),
    'points[1].positions[*]': lambda joints: message(
        'trajectory_msgs/JointTrajectory',
        joint_names=[*joints],
        points=[{}, {'positions': joints.values()}],
    ),
    'interface_values[*].values[velocity]': dynamic_state,
    'twist[*].linear.x': lambda joints: message(
        'sensor_msgs/MultiDOFJointState',
        joint_names=[*joints],
        twist=[twist(value, 0) for value in joints.values()],
    ),
    'transforms[*].transform.translation.x': lambda joints: message(
        'tf2_msgs/TFMessage',
        transforms=[
            {'child_frame_id': name, 'transform': {'translation': {'x': value}}}
            for name, value in joints.items()
        ],
    ),
}
SOME_JOINTS = st.dictionaries(st.sampled_from(NAMES), st.floats(-9, 9))


@given(st.sampled_from(sorted(SHAPES)), st.lists(SOME_JOINTS, max_size=8))
def test_any_joints_in_any_order_at_any_depth_are_read_by_name(field, stream):
    reader = FieldReader([f'/j:{field.replace("*", name)}' for name in NAMES])
    for joints in stream * 2:
        expected = [joints.get(name, math.nan) for name in NAMES]
        assert reader.read(SHAPES[field](joints))[0] == pytest.approx(expected, nan_ok=True)
    assert not reader.mistakes


@given(st.lists(st.lists(st.floats(-9, 9), max_size=3), max_size=6))
def test_an_array_may_change_its_length(stream):
    reader = FieldReader(['/a:data[0]', '/a:data[2]'])
    for data in stream:
        values, _ = reader.read(message('std_msgs/Float64MultiArray', data=data))
        assert values == pytest.approx([*data, *[math.nan] * 3][:3:2], nan_ok=True)


def test_a_name_outranks_an_index():
    reader = FieldReader(['/j:velocity[arm/wrist.1]', '/j:velocity[1]', '/j:velocity[0]'])
    assert reader.read(JOINTS)[0] == [1, 2, 2]


@pytest.mark.parametrize('field', ['linear.x', 'twist.linear.x'])
def test_twist_and_twist_stamped_stand_in_for_each_other(field):
    reader = FieldReader([f'/cmd_vel:{field}'])
    stamped = message('geometry_msgs/TwistStamped', header=header(0), twist=twist(3, 4))
    assert reader.read(stamped) == ([3], START)
    assert reader.read(stamped.twist) == ([3], 0)


@pytest.mark.parametrize(('angle', 'axis'), [('roll', 'x'), ('pitch', 'y'), ('yaw', 'z')])
def test_quaternion_angles_are_unwrapped(angle, axis):
    imu, reader = message('sensor_msgs/Imu'), FieldReader([f'/imu:orientation.{angle}'])
    for turn in (0.5, 1.2) if angle == 'pitch' else (1.0, 3.0, 4.0, 6.5):
        parts = {'w': 2 * math.cos(turn / 2), axis: 2 * math.sin(turn / 2)}
        turned = replace(imu, orientation=replace(imu.orientation, **parts))
        assert reader.read(turned)[0] == [pytest.approx(turn)]
    assert math.isnan(reader.read(imu)[0][0])


@pytest.mark.parametrize(
    ('field', 'reason', 'is_mistake'),
    [
        ('velocty[0]', "no field 'velocty'; the nearest are velocity", True),
        ('velocity[arm/wrist]', "no joint 'arm/wrist'; the nearest are arm/wrist.1", False),
        ('effort[arm/wrist.1]', 'effort has only 0 elements', False),
        ('velocity', 'is an array', True),
        ('velocity.x', 'is an array', True),
        ('header', 'not a number', True),
        ('header.frame_id', 'not a number', True),
        ('name[1]', 'not a number', True),
        ('header[0]', 'not an array', True),
    ],
)
def test_a_value_that_is_not_there_is_nan_with_a_reason(field, reason, is_mistake):
    reader = FieldReader([f'/j:{field}'])
    assert math.isnan(reader.read(JOINTS)[0][0])
    assert reason in reader.problems[f'/j:{field}']
    assert bool(reader.mistakes) == is_mistake


@pytest.mark.parametrize(
    'channel', ['/imu', '/imu:', 'a b:x', '/imu:a..b', '/imu:a[1', '/imu:__class__']
)
def test_a_malformed_channel_shows_the_form(channel):
    with pytest.raises(DdinvError, match='write TOPIC:FIELD'):
        parse(channel)
