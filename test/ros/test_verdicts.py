"""The live node says what a replay says."""

import json
import subprocess
import sys
from itertools import groupby

import numpy as np
import pytest

from test.helpers import robot
from test.helpers.robot import PERIOD, START
from test.helpers.scenarios import quiet_fit

pytestmark = pytest.mark.live


@pytest.fixture
def live():
    from test.helpers import live

    return live


def test_the_statuses_come_in_the_order_of_the_replays(live, ddinv, robot_model, tmp_path):
    from test.helpers import bags

    messages = robot.gap_then_fault()
    replayed = ddinv('replay', robot_model, bags.write(tmp_path / 'b', messages), '--json').json
    command = live.node_command(model_path=robot_model, reliability='reliable')
    with live.Probe() as probe, live.process(command):
        probe.await_node()
        probe.play(messages)
        probe.await_level(f'actuator {robot.INPUTS[1]}', 'ERROR')
        heard = {task: probe.levels(task) for task in list(probe.statuses)}
    # The node may have waited longer than its timeout for the first message.
    heard['stream'] = ['WARN', *heard['stream'][heard['stream'].index('OK') :]]
    for task, levels in heard.items():
        own = [s['level'] for s in replayed['statuses'] if s['name'] == f'ddinv: {task}']
        assert levels == [level for level, _ in groupby(own)], task
    assert heard['stream'] == ['WARN', 'OK', 'ERROR', 'OK']


def test_efforts_and_joints_from_two_publishers(live, tmp_path):
    """Each joint has a publisher with stamps of its own, and its effort rides in its message."""
    from sensor_msgs.msg import JointState

    _, u, y = robot.drive(3000, seed=0)
    inputs, outputs = ([f'/joints:{f}[{j}]' for j in 'ab'] for f in ('effort', 'velocity'))
    model = quiet_fit(u, y[:, :2], lookahead=4, inputs=inputs, outputs=outputs, rate=100)
    model.save(tmp_path / 'm.npz')
    _, u, y = robot.drive(300, fault=('bias', 1, 0.8, slice(200, None)))
    command = live.node_command(model_path=tmp_path / 'm.npz')
    with live.Probe() as probe, live.process(command):
        probe.await_node()
        probe.publishers['second'] = probe.node.create_publisher(JointState, '/joints', 1000)
        probe.advertise({'/joints': 'sensor_msgs/msg/JointState'})
        sent = []
        for k, joint in np.ndindex(300, 2):
            state = JointState(name=['ab'[joint]], velocity=[y[k, joint]], effort=[u[k, joint]])
            time = state.header.stamp
            time.sec, time.nanosec = divmod(START + k * PERIOD + joint * 30_000, 10**9)
            sent.append((k / 100, ('/joints', 'second')[joint], state))
        probe.send(sent)
        probe.await_level(f'actuator {inputs[1]}', 'ERROR', 'bias of +0.')
        assert probe.levels(f'actuator {inputs[0]}')[:2] == ['WARN', 'OK']
        assert len(probe.residuals) > 250


def test_a_stalled_neato_is_an_error_and_its_healthy_twin_is_not(live, shared, ddinv, tmp_path):
    folder, model = shared / 'neato', tmp_path / 'neato.npz'
    cases = json.loads((folder / 'cases.json').read_text())
    training = [folder / name for name in cases['train']]
    ddinv('fit', *training, '-u', *cases['inputs'], '-y', *cases['outputs'], '-o', model)
    command = live.node_command(model_path=model, use_sim_time='true', reliability='reliable')
    with live.Probe() as probe, live.process(command):
        probe.await_node()
        for bag, worst in (('test5', 'WARN'), ('test5_stalled', 'ERROR')):
            probe.reset()
            play = ['play', folder / bag, '--clock', '--speed', '10', '--wait', '20']
            subprocess.run([sys.executable, '-m', 'ddinv_ros', *play], check=True, timeout=90)
            levels = {level for u in cases['inputs'] for level in probe.levels(f'actuator {u}')}
            assert levels == {'OK', 'WARN', worst}
            assert bool(probe.faults()) == (worst == 'ERROR')
