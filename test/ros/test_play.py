"""`ddinv play` against a mock robot. Whatever may leave loopback runs on two private hosts."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from test.helpers import bags
from test.helpers.hosts import two_hosts
from test.helpers.mock_robot import mock_robot
from test.helpers.robot import drive

pytestmark = pytest.mark.live

RANGE, PEERS = 'ROS_AUTOMATIC_DISCOVERY_RANGE', 'ROS_STATIC_PEERS'
LAPTOP, ROBOT = '192.0.2.1', '192.0.2.2'
SOURCED = {'ROS_DISTRO': 'jazzy', RANGE: 'SUBNET'}
LOCAL, CALLING = {RANGE: 'LOCALHOST'}, {RANGE: 'LOCALHOST', PEERS: LAPTOP}
COMMANDS = 20

# name: (the player's environment, the robot's, whether it says how to get out)
WALLED = {
    'a sourced ROS': (SOURCED, SOURCED, True),
    'the player names the robot': ({**LOCAL, PEERS: ROBOT}, LOCAL, True),
    'the robot names the player': (LOCAL, CALLING, False),
}


@pytest.fixture(scope='module')
def play(tmp_path_factory):
    bag = bags.write(tmp_path_factory.mktemp('play') / 'bag', drive(COMMANDS).messages)
    return [sys.executable, '-m', 'ddinv_ros', 'play', bag]


def run(command):
    result = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert result.returncode == 0, result.stderr
    return result.stderr


def across_the_cable(command, here, there):
    with two_hosts() as (laptop, robot), mock_robot(robot.command, **there) as driver:
        assert (laptop.address, robot.address) == (LAPTOP, ROBOT)
        said = run(laptop.command(*command, **here))
    return driver.obeyed, said


def test_no_command_reaches_another_computer_unless_asked(play):
    def both_ways(case):
        here, there, _ = case
        # 4 s is longer than the 3 s between a robot's calls.
        walled = across_the_cable([*play, '--wait', '4'], here, there)
        return walled, across_the_cable([*play, '--wait', '30', '--network'], here, there)

    with ThreadPoolExecutor() as pool:  # They mostly wait.
        results = dict(zip(WALLED, pool.map(both_ways, WALLED.values()), strict=True))
    for name, ((obeyed, said), (obeyed_when_asked, warned)) in results.items():
        assert (name, obeyed, obeyed_when_asked) == (name, 0, COMMANDS)
        assert said.count('--network') == WALLED[name][2]
        assert 'a robot may obey' in warned


def test_without_a_sourced_ros_a_wide_range_is_the_users_choice(play):
    obeyed, said = across_the_cable([*play, '--wait', '30'], {RANGE: 'SUBNET'}, SOURCED)
    assert (obeyed, 'a robot may obey' in said) == (COMMANDS, True)


def test_a_subscriber_on_this_computer_is_named_unless_it_is_a_monitor(play, robot_model):
    from test.helpers.live import node_command, process

    monitor = node_command('-r', '__node:=guard', model_path=robot_model)
    with (
        two_hosts() as (laptop, _),
        process(laptop.command(*monitor, **SOURCED)) as node,
        mock_robot(laptop.command, **SOURCED) as driver,
    ):
        while '/cmd_vel' not in (line := node.stdout.readline()):
            assert line, 'the node did not start'
        said = run(laptop.command(*play, '--wait', '30', '--speed', '0.1', **SOURCED))
        renamed = run(laptop.command(*play, '--wait', '0.5', '--prefix', 'replay', **SOURCED))
    (named,) = [line for line in said.splitlines() if 'not a monitor' in line]
    assert '/base_driver subscribes to /cmd_vel' in named
    assert 0 < driver.obeyed <= COMMANDS  # A busy computer may discover it during the play.
    assert 'not a monitor' not in renamed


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
    from ddinv_ros.ros.audience import may_be_a_command

    assert may_be_a_command(topic, type_name) == expected
