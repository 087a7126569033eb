"""A trajectory as the command, and a pose as a sensor, in the real node and its snapshot."""

import numpy as np
import pytest
from scipy.signal import lfilter

from test.helpers.messages import header, message, serialise, write_bag

pytestmark = pytest.mark.live

RATE, MOVE = 50, 0.6
COMMAND = '/path:points.positions[turret]'
SENSORS = ['/joints:position[turret]', '/head:pose.velocity.angular.z']


def turret(seconds, jam=np.inf):
    """Return the rows of a joint that follows one straight move after another."""
    rng, times = np.random.default_rng(seconds), np.arange(seconds * RATE) / RATE
    starts = np.arange(0, seconds + MOVE, MOVE)
    goals = rng.uniform(-1, 1, len(starts))
    angles = lfilter([0, 0.5], [1, -0.5], np.interp(np.minimum(times, jam), starts, goals))
    angles += rng.normal(0, 1e-3, len(times))
    rows = []
    for start, goal in zip(starts[:-2], goals[1:], strict=False):
        point = {'positions': [goal], 'time_from_start': {'nanosec': round(MOVE * 1e9)}}
        path = {'header': header(start), 'joint_names': ['turret'], 'points': [point]}
        rows.append((start, '/path', message('trajectory_msgs/JointTrajectory', **path)))
    for time, angle in zip(times, angles, strict=True):
        state = {'header': header(time), 'name': ['turret'], 'position': [angle]}
        pose = {'orientation': {'z': np.sin(angle / 2), 'w': np.cos(angle / 2)}}
        rows += [
            (time, '/joints', message('sensor_msgs/JointState', **state)),
            (time, '/head', message('geometry_msgs/PoseStamped', header=header(time), pose=pose)),
        ]
    return sorted(rows, key=lambda row: row[0])


def test_a_jam_is_found_live_and_again_in_the_snapshot(ddinv, tmp_path):
    from std_srvs.srv import Trigger

    from test.helpers.live import Probe, node_command, process

    model, rows = tmp_path / 'model.npz', turret(4, jam=2.5)
    training = write_bag(tmp_path / 'train', turret(30)[:-150])
    ddinv(
        'fit', training, '-u', COMMAND, '-y', *SENSORS, '--past', 2, '--lookahead', 2, '-o', model
    )
    with Probe() as probe, process(node_command(model_path=model, snapshot_dir=tmp_path / 'box')):
        probe.await_node()
        probe.advertise({topic: content.__msgtype__ for _, topic, content in rows})
        probe.send((time, topic, serialise(content)) for time, topic, content in rows)
        assert probe.faults()
        snapshot = probe.call(Trigger, 'snapshot', Trigger.Request()).message
    faults = ddinv('replay', model, snapshot, '--json').json['faults']
    assert faults[0]['start'] == pytest.approx(2.9, abs=0.45)
