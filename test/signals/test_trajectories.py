"""JointTrajectory messages to the controller's reference."""

import numpy as np
import pytest
from scipy.interpolate import BPoly

from ddinv_ros.signals.channels import ChannelError, by_topic
from ddinv_ros.signals.places import expand_wildcard, numeric_fields
from ddinv_ros.signals.trajectories import References
from test.helpers.messages import START, header, message

COMMANDS = ['/path:points.positions[a]', '/path:points.positions[b]']
SENSORS = ['/imu:angular_velocity.z', '/joints:position[a]']
KINDS = ('positions', 'velocities', 'accelerations')


def trajectory(points, names='ab', start=None):
    """`points` maps seconds to rows of positions, velocities and accelerations."""
    return message(
        'trajectory_msgs/JointTrajectory',
        header={} if start is None else header(start),
        joint_names=list(names),
        points=[
            {
                **dict(zip(KINDS, rows, strict=False)),
                'time_from_start': {'sec': int(time), 'nanosec': round(time % 1 * 1e9)},
            }
            for time, rows in points.items()
        ],
    )


HOME = trajectory({0: [[0, 0]]})


def followed(sent, times, sensor_clock=START):
    """Return the reference at these times, shape (times, 2), of trajectories by their arrival."""
    references, rows = References(by_topic(SENSORS, COMMANDS)), []
    for time in sorted({*sent, *times}):
        elapsed = round(time * 1e9)
        if time in sent:
            assert references.messages(2, sent[time], [], 0, START + elapsed) == []
        _, command = references.messages(1, None, [0.0], sensor_clock + elapsed, START + elapsed)
        rows += [command[1]] * (time in times)
    return np.array(rows)


@pytest.mark.parametrize('order', [1, 2, 3], ids=['linear', 'cubic', 'quintic'])
def test_the_spline_follows_what_the_points_carry(order):
    knots, times = [0, 0.5, 2.25], np.linspace(0, 2.25, 19)
    points = np.random.default_rng(order).normal(size=(3, order, 2))
    found = followed({0: trajectory(dict(zip(knots, points, strict=True)))}, times)
    np.testing.assert_allclose(found, BPoly.from_derivatives(knots, points)(times), atol=1e-9)


@pytest.mark.parametrize('sensor_clock', [START, 10**9])
@pytest.mark.parametrize(
    ('later', 'expected'),
    [
        (trajectory({1: [[4, 2]]}, 'ba'), [[1, 2], [2, 4]]),
        (trajectory({1: [[4, 8]]}, start=2), [[1, 2], [4, 8]]),
        (trajectory({0: [[0, 0]], 2: [[4, 8]]}, start=0.5), [[2, 4], [4, 8]]),
        (trajectory({1: [[2]]}, 'b'), [[0, 1], [0, 2]]),
        (trajectory({0.5: [[4, 2]]}, start=0), [[0, 0], [0, 0]]),
        (trajectory({2: [[4, 2]], 1: [[4, 2]]}), [[0, 0], [0, 0]]),
        (trajectory({1: [[4]]}), [[0, 0], [0, 0]]),
        (trajectory({}), np.full((2, 2), np.nan)),
    ],
    ids=['by name', 'future', 'past', 'one joint', 'over', 'disordered', 'ragged', 'empty'],
)
def test_a_trajectory_that_arrives_at_one_second(later, expected, sensor_clock):
    np.testing.assert_allclose(followed({0: HOME, 1: later}, [1.5, 9], sensor_clock), expected)


def test_a_new_trajectory_takes_over_where_the_old_one_is():
    sent = {0: HOME, 1: trajectory({4: [[4, 4]]}), 3: trajectory({1: [[0, 0]]})}
    np.testing.assert_allclose(followed(sent, [2, 3, 3.5, 5])[:, 0], [1, 2, 1, 0])


def test_the_way_to_the_very_first_point_is_unknown():
    found = followed({1: trajectory({1: [[4, 4]]})}, [0, 1.5, 2])
    np.testing.assert_equal(found[:, 0], [np.nan, np.nan, 4])


def test_the_joints_are_listed_and_not_the_points():
    assert [f'/path:{field}' for field in numeric_fields(HOME)] == COMMANDS
    assert expand_wildcard('/path:points.positions[*]', HOME) == COMMANDS
    assert expand_wildcard('/path:points.positions[*]', trajectory({})) == []


def test_other_fields_of_the_topic_are_refused():
    with pytest.raises(ChannelError, match='leave those out'):
        References(by_topic(SENSORS, [COMMANDS[0], '/path:points[0].positions[b]']))
