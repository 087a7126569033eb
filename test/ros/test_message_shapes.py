"""Names at any depth and `byte` fields give the real node what they give a replay."""

import numpy as np
import pytest

from test.helpers import fleet, tables
from test.helpers.messages import header, message, serialise, write_bag

pytestmark = pytest.mark.live

LEVELS = 'std_msgs/msg/ByteMultiArray'
PATH = 'trajectory_msgs/msg/JointTrajectory'


def reordered(drive, kind, fields):
    """The joints swap their places every few messages."""
    for time, speeds in zip(drive.times, drive.noisy(drive.motion), strict=True):
        step = -1 if round(time * fleet.RATE) % 5 < 2 else 1
        named = {'header': header(time), 'joint_names': fleet.WHEELS[::step]}
        yield time, '/state', message(kind, **named, **fields(speeds[::step]))


def trajectory(drive):
    return reordered(drive, PATH, lambda speeds: {'points': [{'velocities': speeds}]})


def octets(drive):
    """Both an array of bytes and a lone one, with values above 127."""
    levels = np.round(128 + 120 * drive.motion).astype(int)
    for time, (first, second) in zip(drive.times, levels.tolist(), strict=True):
        yield time, '/levels', message(LEVELS, data=[0, first])
        # rosbags writes a lone byte with a sign.
        yield time, '/level', message('std_msgs/Byte', data=(second + 128) % 256 - 128)


@pytest.mark.parametrize(
    ('sensors', 'outputs'),
    [
        (trajectory, ['/state:points[0].velocities[*]']),
        (octets, ['/levels:data[1]', '/level:data']),
    ],
    ids=['nested names', 'byte'],
)
def test_the_node_estimates_what_a_replay_does(sensors, outputs, ddinv, tmp_path):
    from test.helpers.live import Probe, node_command, process

    def rows(drive):
        return [*drive.twists('/cmd_vel', 0.002, drive.commands), *sensors(drive)]

    model, drive = tmp_path / 'model.npz', fleet.Drive(seed=1, seconds=3)
    training = write_bag(tmp_path / 'train', rows(fleet.Drive()))
    ddinv('fit', training, '-y', *outputs, '--lookahead', 2, '--past', 2, '-o', model)
    ddinv('replay', model, write_bag(tmp_path / 'test', rows(drive)), '--csv', tmp_path / 'a.csv')
    replayed = tables.read(tmp_path / 'a.csv')[:, 1:3]
    assert np.nanmedian(np.abs(replayed - drive.commands[: len(replayed)])) < 0.1
    timed = sorted(rows(drive), key=lambda row: row[0])
    with Probe() as probe, process(node_command(model_path=model)):
        probe.await_node()
        probe.advertise({topic: content.__msgtype__ for _, topic, content in timed})
        probe.send((time, topic, serialise(content)) for time, topic, content in timed)
        live = np.array([estimate.data for estimate in probe.inputs])
    # Without stamps the samples lie a little elsewhere, so each is matched with its nearest.
    misses = np.nanmin(np.abs(live[:, None] - replayed).max(axis=2), axis=1)
    assert len(live) > 40
    assert np.quantile(misses, 0.75) < 0.15
