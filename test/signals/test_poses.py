"""A body's velocity from its poses."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ddinv_ros.signals.fields import FieldReader
from ddinv_ros.signals.places import numeric_fields
from ddinv_ros.signals.poses import VELOCITIES
from test.helpers.messages import START, header, message

LINEAR, ANGULAR, PERIOD = np.array([0.7, -0.2, 0.1]), np.array([0.3, -0.5, 2.0]), 0.02


def screw_motion(count):
    """Yield the times, positions and quaternions of a constant twist. Their signs alternate."""
    position, rotation = np.zeros(3), Rotation.from_euler('xyz', [1, 0.5, 3])
    half = Rotation.from_rotvec(ANGULAR * PERIOD / 2)
    for k in range(count):
        quaternion = dict(zip('xyzw', (-1) ** k * rotation.as_quat(), strict=True))
        yield k * PERIOD, dict(zip('xyz', position, strict=True)), quaternion
        position = position + (rotation * half).apply(LINEAR * PERIOD)
        rotation = rotation * half * half


def odometry(time, position, orientation):
    pose = {'pose': {'position': position, 'orientation': orientation}}
    return message('nav_msgs/Odometry', header=header(time), pose=pose)


def bare_pose(_, position, orientation):
    return message('geometry_msgs/Pose', position=position, orientation=orientation)


def transforms(time, position, orientation, frame='base'):
    own = {'translation': position, 'rotation': orientation}
    stamped = {'header': header(time), 'child_frame_id': frame, 'transform': own}
    return message('tf2_msgs/TFMessage', transforms=[{'child_frame_id': 'laser'}, stamped])


@pytest.mark.parametrize(
    ('build', 'prefix'),
    [(odometry, 'pose.pose.'), (bare_pose, ''), (transforms, 'transforms[base].transform.')],
)
def test_a_constant_twist_is_recovered(build, prefix):
    reader = FieldReader([f'/t:{prefix}{field}' for field in VELOCITIES])
    sent = [(build(*pose), START + round(pose[0] * 1e9)) for pose in screw_motion(200)]
    first, *later = (reader.read(*pair)[0] for pair in [*sent, sent[-1]])
    assert np.isnan(first).all()
    np.testing.assert_allclose(later, [[*LINEAR, *ANGULAR]] * 200, atol=1e-9)
    assert prefix + VELOCITIES[0] in numeric_fields(sent[0][0])


def test_a_transform_keeps_its_own_stamp_among_other_frames():
    reader = FieldReader(['/tf:transforms[base].transform.velocity.linear.x'])
    first, second = screw_motion(2)
    reader.read(transforms(*first), 1)
    assert reader.read(transforms(*second, frame='wheel'), 2)[1] == 0
    values, stamp = reader.read(transforms(*second), 3)
    assert values == pytest.approx([LINEAR[0]])
    assert stamp == START + PERIOD * 1e9


def test_a_planar_pose_has_a_velocity_across_the_wrap():
    reader = FieldReader(['/pose:velocity.linear.x', '/pose:velocity.angular.z'])
    reader.read(message('geometry_msgs/Pose2D', x=0.0, theta=np.pi - 0.1), 10**9)
    values, _ = reader.read(message('geometry_msgs/Pose2D', x=-2.0, theta=0.1 - np.pi), 2 * 10**9)
    assert values == pytest.approx([2, 0.2])
