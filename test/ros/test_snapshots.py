"""The black box of the real node."""

from importlib.util import find_spec

import pytest

from ddinv_ros.recordings.opening import open_recording
from test.helpers.robot import INPUTS, drive

pytestmark = pytest.mark.live

if find_spec('rclpy'):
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
        probe.play(drive(700, fault=BROKEN).messages)
        probe.await_level('snapshots', 'OK', f'saved {folder}')
        told, live = values(probe.latest('snapshots')), values(probe.faults()[-1])
        asked = on_demand(probe)
        assert {str(path) for path in folder.iterdir()} == {told['file'], asked.message}
    fault = ddinv('replay', robot_model, told['file'], '--json').json['faults'][0]
    assert (fault['channel'], fault['kind']) == (INPUTS[1], live['kind'])
    raised = float(live['since']) - open_recording(told['file']).start * 1e-9
    assert fault['start'] == pytest.approx(raised, abs=0.0101)
    assert float(told[f'{INPUTS[1]} at (s)']) == pytest.approx(raised, abs=0.001)
    assert (
        ddinv('replay', robot_model, asked.message, '--json').json['faults'][0]['start']
        == fault['start']
    )


def test_trouble_is_a_warning_and_a_stop_saves_what_there_is(robot_model, ddinv, tmp_path):
    (tmp_path / 'file').touch()
    with Probe() as probe, process(node_command(model_path=robot_model)):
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
    (saved,) = (tmp_path / 'good').iterdir()
    assert ddinv('replay', robot_model, saved, '--json').json['faults'][0]['channel'] == INPUTS[1]
