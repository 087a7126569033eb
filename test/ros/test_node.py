"""The real node, in its own process, over DDS."""

import hashlib
import subprocess
import sys
import time
from importlib.util import find_spec

import numpy as np
import pytest

from ddinv_ros import Model
from ddinv_ros.demo.plants import PAPER_EXAMPLES
from test.helpers import robot, tables
from test.helpers.models import design
from test.helpers.robot import FLAWS, INPUTS, PERIOD, START, drive
from test.helpers.shared import TURTLEBOT_FIT

pytestmark = pytest.mark.live

if find_spec('rclpy'):
    from rcl_interfaces.srv import DescribeParameters
    from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Bool, Float64MultiArray

    from test.helpers.live import Probe, node_command, process, stamp, values, wait_until

LINEAR, ANGULAR = (f'actuator {name}' for name in INPUTS)
ARRAY = 'std_msgs/msg/Float64MultiArray'


def array_publisher(probe, name):
    topic = f'/{probe.name}/{name}'
    if topic not in probe.publishers:
        probe.advertise({topic: ARRAY})
    return lambda row: probe.publishers[topic].publish(Float64MultiArray(data=row.tolist()))


def send_outputs(probe, y):
    publish = array_publisher(probe, 'outputs')
    for row in y:
        publish(row)
        time.sleep(0.004)


def send_pairs(probe, u, y):
    """Await each estimate, so that a busy computer cannot blur which messages belong together."""
    command, output = array_publisher(probe, 'commands'), array_publisher(probe, 'outputs')
    for count, pair in enumerate(zip(u, y, strict=True), start=len(probe.inputs)):
        command(pair[0])
        output(pair[1])
        wait_until(lambda count=count: len(probe.inputs) > count)


@pytest.fixture
def probe():
    with Probe() as probe:
        yield probe


@pytest.fixture
def array_model(tmp_path):
    design('recursive')[0].save(tmp_path / 'array.npz')
    return tmp_path / 'array.npz'


def test_ok_error_ok_on_the_right_actuator_then_silence(probe, robot_model):
    residuals, evidence = (probe.listen(JointState, t) for t in ('residuals_stamped', 'evidence'))
    with process(node_command(model_path=robot_model, data_timeout=0.7)):
        probe.await_node()
        assert True not in probe.healthy
        assert probe.levels('stability') == ['WARN']
        messages, commands, _ = drive(450, fault=('bias', 1, 0.8, slice(120, 220)))
        probe.play(messages, qos_profile_sensor_data)
        assert probe.levels(ANGULAR)[:2] == ['WARN', 'OK']
        assert probe.levels(ANGULAR)[2:] in (['ERROR', 'OK'], ['WARN', 'ERROR', 'OK'])
        assert probe.levels(LINEAR) == ['WARN', 'OK']
        assert values(probe.faults()[-1])['kind'] == 'bias'
        assert probe.healthy[-1]
        assert float(values(probe.latest(LINEAR))['effectiveness']) == pytest.approx(1, abs=0.1)
        assert probe.inputs[-1].layout.dim[0].label == ','.join(INPUTS)
        latest = probe.stamped[-1]
        assert tuple(latest.name) == INPUTS
        assert latest.effort == pytest.approx(commands[(stamp(latest) - START) // PERIOD], abs=0.15)
        assert max(message.data[1] for message in probe.residuals) == pytest.approx(0.8, abs=0.2)
        faulty = next(m for m in residuals if stamp(m) == START + 170 * PERIOD)
        assert tuple(faulty.name) == INPUTS
        assert faulty.effort == pytest.approx([0, 0.8], abs=0.1)
        assert next(m for m in evidence if stamp(m) == stamp(faulty)).effort[1] > 1
        assert values(probe.latest('stability'))['model hash'] == (
            hashlib.sha256(robot_model.read_bytes()).hexdigest()
        )
        probe.await_level('stream', 'ERROR', 'no data from /joint_states')
        assert float(values(probe.latest('stream'))['age (s)']) >= 0.7
        assert values(probe.latest('stability'))['spectral radius'] == '0'
        wait_until(lambda: not probe.healthy[-1])


def test_pauses_and_unchanged_parameters_keep_a_fault_until_a_reset_ends_it(probe, robot_model):
    messages = drive(500, fault=('bias', 1, 0.8, slice(60, None))).messages
    parts = (messages[start : start + 300] for start in range(0, 1500, 300))
    with process(node_command(model_path=robot_model)) as node:
        probe.await_node()
        probe.play(next(parts))
        probe.await_level(ANGULAR, 'ERROR')
        assert probe.set('model_path', str(robot_model)).successful
        probe.pause(True)
        probe.play(next(parts))
        probe.await_level(LINEAR, 'WARN', 'paused by the service ~/pause')
        probe.pause(False)
        assert probe.set('pause_while', ['/docked:data', '/docked:misspelt']).successful
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        probe.advertise({'/docked': 'std_msgs/msg/Bool'}, latched)
        probe.publishers['/docked'].publish(Bool(data=True))
        probe.play(next(parts))
        probe.await_level(LINEAR, 'WARN', 'paused by /docked:data')
        probe.node.destroy_publisher(probe.publishers.pop('/docked'))
        probe.play(next(parts))
        probe.await_level(LINEAR, 'WARN', 'caught up')
        assert probe.levels(ANGULAR)[-1] == 'ERROR'
        assert {values(s)['end'] for event in probe.events for s in event.status} == {'null'}
        probe.reset()
        wait_until(lambda: values(probe.events[-1].status[0])['end'] != 'null')
    assert len({values(s)['id'] for event in probe.events for s in event.status}) == 1
    assert 'cannot read the pause condition /docked:misspelt' in node.log


def test_the_node_agrees_with_replay_on_the_turtlebot_bag(probe, shared, ddinv, tmp_path):
    bag, model = shared / 'turtlebot3' / 'bag', tmp_path / 'tb.npz'
    ddinv('fit', bag, *TURTLEBOT_FIT, '-o', model)
    ddinv('replay', model, bag, '--csv', tmp_path / 'out.csv')
    expected = tables.read(tmp_path / 'out.csv')[:, 1:3]
    expected = expected[np.isfinite(expected[:, 0])]
    with process(node_command(model_path=model, reliability='reliable')):
        probe.await_node()
        play = [sys.executable, '-m', 'ddinv_ros', 'play', bag, '--speed', '10', '--wait', '20']
        subprocess.run(play, check=True, timeout=90)
        wait_until(lambda: len(probe.inputs) >= len(expected) - 1)
    live = np.array([message.data for message in probe.inputs])[-1200:]
    np.testing.assert_allclose(live, expected[-1200:], atol=1e-9)


def test_twist_for_twist_stamped_a_latched_command_and_an_empty_array(probe, robot_model):
    from dataclasses import replace

    messages = FLAWS['twist without header'][0](drive(200, commands=np.ones((200, 2))).messages)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    with process(node_command(model_path=robot_model, data_timeout=0.5)):
        probe.await_node()
        probe.play(messages[:1], latched)
        sensors = [m for m in messages if m.topic != '/cmd_vel']
        probe.play(sensors[:200])
        assert 'OK' in probe.levels(LINEAR)
        probe.play(robot.altered(sensors[200:], lambda m: [replace(m, values=())], robot.JOINTS))
        probe.await_level('stream', 'ERROR', 'velocity[left]: velocity has only 0 elements')


def test_a_model_without_topics_listens_to_arrays(probe, array_model):
    u = np.random.default_rng(3).normal(size=(400, 2))
    y = PAPER_EXAMPLES['stable'].simulate(u + [0, 1.5] * (np.arange(400) > 300)[:, None])
    with process(node_command(model_path=array_model, latch_faults='true')):
        probe.await_node()
        array_publisher(probe, 'commands')  # Now, as a later wait for it would be a gap.
        send_outputs(probe, y[:150])
        probe.await_level('actuator u1', 'OK', 'not being compared')
        expected = Model.load(array_model).reconstruct(y[:150])
        expected = expected[np.isfinite(expected[:, 0])]
        wait_until(lambda: len(probe.inputs) == len(expected))
        np.testing.assert_allclose([message.data for message in probe.inputs], expected, atol=1e-9)
        assert True not in probe.healthy
        send_pairs(probe, u[150:], y[150:])
        probe.await_level('actuator u2', 'ERROR', 'bias of +1.5')
        assert 'ERROR' not in probe.levels('actuator u1')
        probe.reset()
        probe.await_level('actuator u2', 'WARN', 'cannot tell')
        send_outputs(probe, np.zeros((5, 3)))
        probe.await_level('stream', 'ERROR', 'data has 3 values, not 2')


def test_parameters_change_at_run_time_and_bad_ones_are_rejected(
    probe, array_model, robot_model, tmp_path
):
    design('diverging')[0].save(tmp_path / 'unstable.npz')
    (tmp_path / 'broken.npz').write_bytes(b'PK')
    y = design('recursive')[1]
    with process(node_command(model_path=array_model, sensitivity=2)):
        probe.await_node()
        request = DescribeParameters.Request(names=['sensitivity'])
        (described,) = probe.call(DescribeParameters, 'describe_parameters', request).descriptors
        assert described.description == 'Divides every threshold.'
        assert described.floating_point_range[0].to_value == 100
        assert probe.set('sensitivity', 0.5).successful
        for name, value in (
            ('sensitivity', 0),
            ('rate', 'fast'),
            ('outputs', ['/a:b']),
            ('reliability', 'x'),
            ('pause_while', ['/estop:data=1']),
            ('given', ['/a:b']),
        ):
            assert not probe.set(name, value).successful
        refusal = probe.set('model_path', str(tmp_path / 'broken.npz'))
        assert not refusal.successful
        assert 'not an .npz' in refusal.reason
        send_outputs(probe, y[:100])
        probe.await_level('stability', 'OK')

        assert probe.set('model_path', str(tmp_path / 'unstable.npz')).successful
        probe.await_level('stability', 'ERROR', 'unstable')
        time.sleep(0.5)
        probe.inputs.clear()
        send_outputs(probe, y[:100])
        probe.await_level('stream', 'OK')
        assert probe.inputs == []
        assert values(probe.latest('stability'))['zeros'] == '1.25'

        assert probe.set('model_path', str(robot_model)).successful
        probe.await_level('actuator u1', 'OK', 'retired')


def test_two_namespaces_with_channels_from_parameters(robot_model):
    from dataclasses import replace

    channels = {
        role: '[' + ','.join(f'"{name[1:]}"' for name in names) + ']'
        for role, names in (('inputs', INPUTS), ('outputs', robot.OUTPUTS))
    }
    first, second = (
        node_command('-r', f'__ns:=/{ns}', model_path=robot_model, **channels) for ns in 'ab'
    )
    with Probe('a/ddinv') as a, Probe('b/ddinv') as b, process(first), process(second):
        a.await_node()
        b.await_node()
        a.play([replace(m, topic=f'/a{m.topic}') for m in drive(100).messages])
        a.await_level('stream', 'OK')
        b.await_level('stream', 'ERROR', 'no data from joint_states')
        assert a.latest('stream').hardware_id == 'a/ddinv'
        assert b.latest('stream').hardware_id == 'b/ddinv'
        assert len(a.inputs) > 50
        assert b.inputs == []


def test_diagnostics_go_on_while_simulated_time_stands_still(probe, array_model):
    with process(
        node_command(model_path=array_model, use_sim_time='true', data_timeout=0.3)
    ) as node:
        probe.await_level('stream', 'ERROR', 'no data')
        with open(f'/proc/{node.pid}/maps') as maps:
            assert 'matplotlib' not in maps.read()


@pytest.mark.parametrize(
    ('parameters', 'reason'),
    [
        ({}, 'model_path:=MODEL.npz'),
        ({'model_path': __file__}, 'not an .npz'),
        ({'sensitivity': -1.0}, 'sensitivity must be a number from'),
    ],
)
def test_a_node_that_cannot_start_says_why_in_one_line(parameters, reason):
    result = subprocess.run(node_command(**parameters), capture_output=True, text=True, timeout=60)
    assert result.returncode == 2
    assert result.stderr.count('\n') == 1
    assert reason in result.stderr
