"""`ddinv play` against a mock robot. Whatever may leave loopback runs on two private hosts."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from ddinv_ros.ros import loopback
from test.helpers import bags
from test.helpers.hosts import two_hosts
from test.helpers.mock_robot import mock_robot
from test.helpers.robot import drive

pytestmark = pytest.mark.live

RANGE, PEERS = 'ROS_AUTOMATIC_DISCOVERY_RANGE', 'ROS_STATIC_PEERS'
LAPTOP, ROBOT = '192.0.2.1', '192.0.2.2'
SOURCED = {'ROS_DISTRO': 'jazzy', RANGE: 'SUBNET'}
LOCAL, CALLING = {RANGE: 'LOCALHOST'}, {RANGE: 'LOCALHOST', PEERS: LAPTOP}
NAMING = {**LOCAL, PEERS: ROBOT}
COMMANDS, ASKED_FOR = 20, 7

# name: (the player's environment, the robot's, and the environment and flags that let it out)
WALLED = {
    'a sourced ROS': (SOURCED, {**SOURCED, PEERS: LAPTOP}, SOURCED, ['--network']),
    'the player names the robot': (NAMING, LOCAL, NAMING, ['--network']),
    # Without a sourced ROS, a wide range is the user's own choice.
    'the robot names the player': (LOCAL, CALLING, {RANGE: 'SUBNET'}, []),
}


@pytest.fixture(scope='module')
def play(tmp_path_factory):
    bag = bags.write(tmp_path_factory.mktemp('play') / 'bag', drive(COMMANDS).messages)
    return [sys.executable, '-m', 'ddinv_ros', 'play', bag]


def run(command):
    result = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert result.returncode == 0, result.stderr
    return result.stderr


def test_no_command_reaches_another_computer_unless_asked(play, tmp_path):
    """The second play shows that the robot could hear. Its count shows which play it heard."""
    short_bag = bags.write(tmp_path / 'short', drive(ASKED_FOR).messages)

    def both_ways(case):
        here, there, opened, flags = case
        with two_hosts() as (laptop, robot), mock_robot(robot.command, **there) as driver:
            assert laptop.address == LAPTOP
            assert robot.address == ROBOT
            # 4 s is longer than the 3 s between a robot's calls.
            said = run(laptop.command(*play, '--wait', '4', **here))
            warned = run(laptop.command(*play[:-1], short_bag, '--wait', '30', *flags, **opened))
        return driver.obeyed, said, warned

    with ThreadPoolExecutor() as pool:  # They mostly wait.
        results = dict(zip(WALLED, pool.map(both_ways, WALLED.values()), strict=True))
    for name, (obeyed, said, warned) in results.items():
        here = WALLED[name][0]
        assert obeyed == ASKED_FOR, name
        assert 'nobody subscribes' in said
        assert said.count('--network') == (here != LOCAL)
        assert ('restart the node' in said) == (here[RANGE] == 'LOCALHOST')
        assert 'a robot may obey' in warned


def test_local_subscribers_hear_it_after_a_new_address_and_are_named(play, robot_model):
    from test.helpers.live import node_command, process

    monitor = node_command('-r', '__node:=guard', model_path=robot_model)
    with (
        two_hosts() as (laptop, _),
        process(laptop.command(*monitor, **SOURCED)) as node,
        mock_robot(laptop.command, **SOURCED) as driver,
    ):
        while '/cmd_vel' not in (line := node.stdout.readline()):
            assert line, 'the node did not start'
        laptop.ip('address add 198.51.100.1/24 dev cable')
        said = run(laptop.command(*play, '--wait', '30', '--speed', '0.1', **SOURCED))
        renamed = run(laptop.command(*play, '--wait', '0.5', '--prefix', 'replay', **SOURCED))
    (named,) = [line for line in said.splitlines() if 'not a monitor' in line]
    assert '/base_driver subscribes to /cmd_vel' in named
    assert 0 < driver.obeyed <= COMMANDS  # A busy computer may discover it during the play.
    assert 'not a monitor' not in renamed


def test_nothing_is_played_if_fast_dds_ignores_its_profile(play, tmp_path):
    (empty := tmp_path / 'empty.xml').write_text('<profiles/>')
    program = (
        'import pathlib, sys; from ddinv_ros.cli.main import main; from ddinv_ros.ros import '
        f'loopback; loopback._BINDING_PROFILE = pathlib.Path({str(empty)!r}); sys.exit(main())'
    )
    with two_hosts() as (laptop, _):
        command = laptop.command(sys.executable, '-c', program, *play[3:], **SOURCED)
        result = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert result.returncode == 2
    assert 'Fast DDS ignored' in result.stderr


def test_on_cyclone_the_advice_is_the_players_own_profile(monkeypatch):
    monkeypatch.setattr(os, 'environ', dict(SOURCED))
    advice = loopback.confine_player('rmw_cyclonedds_cpp')
    assert f"CYCLONEDDS_URI='{os.environ['CYCLONEDDS_URI']}'" in advice
    assert os.environ[RANGE] == 'LOCALHOST'


def test_latched_topics_stay_latched_and_ros_1_names_are_skipped(tmp_path):
    from rclpy import create_node
    from rclpy.qos import DurabilityPolicy
    from rosbags import rosbag1

    from ddinv_ros.recordings.opening import open_bag
    from ddinv_ros.ros.player import _publishers
    from ddinv_ros.ros.runtime import running_ros

    kind, data = bags.serialised(drive(1).messages[0], bags.ROS1)
    topics = {'/map': 1, '/tf_static': 0, '/plain': 0, '/3d/points': 0, '/a-b': 0}
    with rosbag1.Writer(tmp_path / 'old.bag') as writer:
        for topic, latching in topics.items():
            connection = writer.add_connection(topic, kind, typestore=bags.ROS1, latching=latching)
            writer.write(connection, 10**9, data)
    said = []
    with open_bag(tmp_path / 'old.bag') as bag, running_ros():
        publishers = _publishers(create_node('player'), bag, topics, '', said.append)
    assert {topic: each.qos_profile.durability for topic, each in publishers.items()} == {
        '/map': DurabilityPolicy.TRANSIENT_LOCAL,
        '/tf_static': DurabilityPolicy.TRANSIENT_LOCAL,
        '/plain': DurabilityPolicy.VOLATILE,
    }
    assert [line.partition(':')[0] for line in said] == ['skipping /3d/points', 'skipping /a-b']


def test_a_middleware_that_cannot_be_kept_here_is_refused(play, ddinv, monkeypatch):
    monkeypatch.setattr('ddinv_ros.ros.loopback.CONFINABLE', ())
    assert 'cannot be kept on this computer' in ddinv(*play[3:], status=2).err


@pytest.mark.parametrize(
    ('topic', 'type_name', 'expected'),
    [
        ('/imu', 'sensor_msgs/msg/Imu', False),
        ('/odom', 'nav_msgs/msg/Odometry', False),
        ('/joy', 'sensor_msgs/msg/Joy', True),
        ('/joint_commands', 'sensor_msgs/msg/JointState', True),
        ('/drive', 'acme_msgs/msg/Drive', True),
    ],
)
def test_a_topic_is_a_command_unless_it_is_clearly_a_measurement(topic, type_name, expected):
    from ddinv_ros.ros.player import may_be_a_command

    assert may_be_a_command(topic, type_name) == expected
