"""What the launch files work out, checked against ROS's own reading of parameter files."""

import re
from pathlib import Path

import pytest

from ddinv_ros import DdinvError
from ddinv_ros.ros.launching import overriding, parameters_of, read_sections, topics_to_play
from test.helpers import bags
from test.helpers.models import design
from test.helpers.robot import TOPICS, drive

FILES = {
    'general, then specific': '/**:\n  {0}: a\nddinv:\n  {0}: b\n/r1/ddinv:\n  {0}: c\n',
    'specific, then general': '/r1/ddinv:\n  {0}: a\n/**:\n  {0}: b\n',
    'a pattern': '/**:\n  {0}: a\n/*/ddinv:\n  {0}: b\n/r2/ddinv:\n  {0}: c\n',
    'nested': '/**:\n  {0}: a\nr1:\n ddinv:\n  {0}: b\n',
}


@pytest.mark.live
@pytest.mark.parametrize('text', FILES.values(), ids=FILES)
def test_an_argument_wins_over_every_section(text, tmp_path):
    import rclpy

    from ddinv_ros.ros.runtime import running_ros

    def seen_by_ros(*files):
        words = ['--ros-args', *(word for file in files for word in ('--params-file', str(file)))]
        node = rclpy.create_node('ddinv', namespace='r1', cli_args=words)
        values = (
            node.declare_parameter('model_path', '').value,
            node.get_parameter('use_sim_time').value,
        )
        node.destroy_node()
        return values

    users, ours = tmp_path / 'users.yaml', tmp_path / 'ours.yaml'
    users.write_text(text.format('ros__parameters:\n    use_sim_time: true\n    model_path'))
    sections = read_sections(users)
    with running_ros():
        assert seen_by_ros(users) == (parameters_of('/r1/ddinv', sections)['model_path'], True)
        for path in ('1e3', 'a "b": ü.npz'):
            ours.write_text(overriding(sections, {'model_path': path}))
            assert seen_by_ros(users, ours) == (path, True)
        ours.write_text(overriding(sections, {'use_sim_time': False}))
        assert not seen_by_ros(users, ours)[1]


def test_an_unusable_parameter_file_is_named(tmp_path):
    with pytest.raises(DdinvError, match='does not exist'):
        read_sections(tmp_path / 'none.yaml')
    (tmp_path / 'bad.yaml').write_bytes(b'a: [\xff')
    with pytest.raises(DdinvError, match='is not YAML'):
        read_sections(tmp_path / 'bad.yaml')


def test_only_the_topics_that_the_node_reads_are_played(robot_model, tmp_path):
    bag = bags.write(tmp_path / 'bag', drive(3).messages)
    values = {'model_path': str(robot_model), 'outputs': ['']}
    assert [set(topics) for topics in topics_to_play('/ddinv', values, bag)] == [set(TOPICS)] * 2
    values['inputs'] = ['cmd:linear.x', '~/turn:data']
    assert topics_to_play('/r1/ddinv', values, bag) == (
        ['/joint_states', '/imu', '/r1/cmd', '/r1/ddinv/turn'],
        ['/joint_states', '/imu'],
    )
    design('recursive')[0].save(tmp_path / 'arrays.npz')
    with pytest.raises(DdinvError, match='no messages on /ddinv/outputs'):
        topics_to_play('/ddinv', {'model_path': str(tmp_path / 'arrays.npz')}, bag)


@pytest.mark.parametrize(
    ('status', 'groups'),
    [
        ('ddinv: stability', ['Monitor']),
        ('r1/guard: stream', ['Monitor']),
        ('r1/guard: actuator /cmd_vel:linear.x', ['Faults']),
        ('guard: sensors', ['Faults']),
        ('camera: stream rate', []),
    ],
)
def test_the_analyzers_fit_any_namespace_and_node_name(status, groups):
    sections = read_sections(Path(__file__).parents[2] / 'config' / 'analyzers.yaml')
    analyzers = [a for a in parameters_of('/r1/analyzers', sections).values() if 'regex' in a]
    assert [a['path'] for a in analyzers if re.fullmatch(a['regex'][0], status)] == groups
