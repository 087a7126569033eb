"""The black box of the real node."""

from importlib.util import find_spec

import numpy as np
import pytest

from ddinv_ros.demo.plants import PAPER_EXAMPLES
from ddinv_ros.recordings.opening import open_recording
from test.helpers.models import design
from test.helpers.robot import INPUTS, drive

pytestmark = pytest.mark.live

if find_spec('rclpy'):
    from std_msgs.msg import Float64MultiArray
    from std_srvs.srv import Trigger

    from test.helpers.live import Probe, node_command, process, values

ANGULAR = f'actuator {INPUTS[1]}'
BROKEN = ('loss_of_effectiveness', 1, 0.6, slice(100, None))


def on_demand(probe):
    return probe.call(Trigger, 'snapshot', Trigger.Request())


def test_a_broken_motor_is_in_the_snapshot_within_one_sample(robot_model, ddinv, tmp_path):
    folder = tmp_path / 'black box'
    with Probe() as probe, process(node_command(model_path=robot_model, snapshot_dir=folder)):
        probe.await_node()
        assert 'no message' in on_demand(probe).message
        probe.play(drive(650, fault=BROKEN).messages)
        probe.await_level('snapshots', 'OK', f'saved {folder}')
        told, live = values(probe.latest('snapshots')), values(probe.faults()[-1])
        asked = on_demand(probe)
        assert {str(path) for path in folder.iterdir()} == {told['file'], asked.message}
    fault = ddinv('replay', robot_model, told['file'], '--json').json['faults'][0]
    assert fault['channel'] == INPUTS[1]
    assert fault['kind'] == live['kind']
    raised = float(live['since']) - open_recording(told['file']).start * 1e-9
    assert fault['start'] == pytest.approx(raised, abs=0.0101)
    assert float(told[f'{INPUTS[1]} at (s)']) == pytest.approx(raised, abs=0.001)
    assert (
        ddinv('replay', robot_model, asked.message, '--json').json['faults'][0]['start']
        == fault['start']
    )


def test_trouble_is_a_warning_and_a_stop_saves_what_there_is(robot_model, ddinv, tmp_path):
    (tmp_path / 'file').touch()
    with Probe() as probe, process(node_command(model_path=robot_model, events_executor=False)):
        probe.await_node()
        assert 'snapshot_dir' in on_demand(probe).message
        assert probe.set('snapshot_dir', str(tmp_path / 'file' / 'below')).successful
        probe.await_level('snapshots', 'WARN', 'cannot write to')
        messages = drive(200, fault=BROKEN).messages
        probe.play(messages)
        probe.await_level(ANGULAR, 'ERROR')
        assert not on_demand(probe).success
        assert probe.set('snapshot_dir', str(tmp_path / 'good')).successful
        probe.await_level('snapshots', 'OK')
        probe.reset()
        probe.play(messages)
        probe.await_level(ANGULAR, 'ERROR')
        assert probe.levels('snapshots')[-2:] == ['WARN', 'OK']  # The old folder's failure is past.
    saved = max((tmp_path / 'good').iterdir())
    assert ddinv('replay', robot_model, saved, '--json').json['faults'][0]['channel'] == INPUTS[1]


def test_a_model_without_topics_is_replayed_message_by_message(ddinv, tmp_path):
    u = np.random.default_rng(3).normal(size=(150, 2))
    y = PAPER_EXAMPLES['stable'].simulate(u + [0, 1.5] * (np.arange(150) > 100)[:, None])
    design('recursive')[0].save(model := tmp_path / 'array.npz')
    topics = ('/ddinv/commands', '/ddinv/outputs')
    with Probe() as probe, process(node_command(model_path=model, snapshot_dir=tmp_path)):
        probe.await_node()
        probe.advertise(dict.fromkeys(topics, 'std_msgs/msg/Float64MultiArray'))
        probe.send(
            (0.01 * k, topic, Float64MultiArray(data=rows[k].tolist()))
            for k in range(len(u))
            for topic, rows in zip(topics, (u, y), strict=True)
        )
        probe.await_level('actuator u2', 'ERROR')
        saved, raised = on_demand(probe).message, float(values(probe.faults()[0])['since'])
    start = ddinv('replay', model, saved, '--json').json['faults'][0]['start']
    assert start == pytest.approx(raised - open_recording(saved).start * 1e-9, abs=0.0101)
