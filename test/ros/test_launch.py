"""The launch files under the real `ros2 launch`, wherever it and this package are installed."""

import shutil
import subprocess
from importlib.util import find_spec

import pytest

from test.helpers.robot import INPUTS, drive

pytestmark = [
    pytest.mark.live,
    pytest.mark.skipif(
        not (find_spec('launch_ros') and shutil.which('ros2')), reason='launch_ros is not installed'
    ),
]


@pytest.fixture
def launch():
    from ament_index_python import get_packages_with_prefixes

    if 'ddinv_ros' not in get_packages_with_prefixes():
        pytest.skip('ddinv_ros is not in a sourced workspace')
    return lambda file, **given: [
        'ros2',
        'launch',
        'ddinv_ros',
        file,
        *(f'{k}:={v}' for k, v in given.items()),
    ]


def test_the_robot_launch_takes_a_namespace_and_a_parameter_file(launch, robot_model, tmp_path):
    from test.helpers.live import Probe, process

    file = tmp_path / 'robot.yaml'
    file.write_text(f'/**:\n  ros__parameters: {{model_path: {robot_model}, hardware_id: rig}}')
    command = launch('ddinv.launch.py', namespace='r1', params_file=file)
    with Probe('r1/ddinv') as probe, process([*command, '--noninteractive']):
        probe.await_node()
        assert probe.latest('stream').hardware_id == 'rig'


def test_the_model_argument_wins_and_the_files_use_sim_time_stays(launch, robot_model, tmp_path):
    from rcl_interfaces.srv import GetParameters

    from test.helpers.live import Probe, process

    file = tmp_path / 'robot.yaml'
    file.write_text(
        '/**:\n  ros__parameters: {use_sim_time: true}\n'
        'ddinv:\n  ros__parameters: {model_path: none.npz}\n'
    )
    command = launch('ddinv.launch.py', model=robot_model, params_file=file)
    with Probe() as probe, process([*command, '--noninteractive']):
        probe.await_node()
        request = GetParameters.Request(names=['use_sim_time'])
        assert probe.call(GetParameters, 'get_parameters', request).values[0].bool_value


def test_a_missing_aggregator_leaves_no_node_behind(launch, robot_model):
    from ament_index_python import get_packages_with_prefixes

    if 'diagnostic_aggregator' in get_packages_with_prefixes():
        pytest.skip('diagnostic_aggregator is installed')
    command = launch('ddinv.launch.py', model=robot_model, aggregator='true')
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert "'diagnostic_aggregator' not found" in result.stdout
    assert 'process started' not in result.stdout


@pytest.mark.parametrize('namespace', ['', 'r1'])
def test_the_replay_launch_plays_a_bag_that_no_robot_hears(
    namespace, launch, robot_model, tmp_path
):
    from test.helpers import bags
    from test.helpers.live import Probe
    from test.helpers.mock_robot import mock_robot

    bag = bags.write(
        tmp_path / 'a bag', drive(500, fault=('bias', 0, 1, slice(300, None))).messages
    )
    file = tmp_path / 'robot.yaml'
    file.write_text(f'/{namespace}/ddinv:\n  ros__parameters: {{model_path: {robot_model}}}')
    given = {'namespace': namespace, 'params_file': file} if namespace else {'model': robot_model}
    with Probe(f'{namespace}/ddinv'.lstrip('/')) as probe, mock_robot() as robot:
        subprocess.run(launch('replay.launch.py', bag=bag, **given), check=True, timeout=90)
        assert 'ERROR' in probe.levels(f'actuator {INPUTS[0]}')
        assert 'ERROR' not in probe.levels(f'actuator {INPUTS[1]}')
    assert robot.obeyed == 0


def test_the_replay_launch_fails_if_its_player_does(launch, robot_model, tmp_path):
    from test.helpers import bags

    bag = bags.write(tmp_path / 'bag', drive(5).messages)
    command = launch('replay.launch.py', bag=bag, model=robot_model, speed='0')
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1
    assert 'failed, so the bag was not checked' in result.stdout
