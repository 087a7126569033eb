import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from ddinv_ros import DdinvError
from ddinv_ros.recordings.choice.choosing import choose_channels
from ddinv_ros.recordings.opening import open_recording
from ddinv_ros.recordings.recording import Span
from test.helpers import fleet, tables
from test.helpers.fleet import ARM, WHEELS, Drive
from test.helpers.messages import write_bag


def each(pattern, keys):
    return [pattern.replace('*', str(key)) for key in keys]


def twist(topic):
    return [f'{topic}:linear.x', f'{topic}:angular.z']


def choose(*paths, inputs=(), outputs=()):
    recordings = [open_recording(path) for path in paths]
    try:
        return choose_channels(recordings, inputs, outputs, Span(), lambda _, messages: messages)[
            :3
        ]
    finally:
        for recording in recordings:
            recording.close()


SPEEDS = each('/joint_states:velocity[*]', WHEELS)
ROVER_SENSORS = [*SPEEDS, '/imu:angular_velocity.z']
ODOMETRY = ['/odom:twist.twist.linear.x', '/odom:twist.twist.angular.z']
STATE = '/arm_controller/controller_state'
PX4 = '/fmu/out/sensor_combined'


def separate_motors(drive):
    return [
        *drive.array('/left_motor/command', 0.002, drive.commands[:, :1]),
        *drive.array('/right_motor/pwm', 0.002, drive.commands[:, 1:]),
        *drive.array('/led/command', 0.002, drive.steps(1)),
        *drive.joints(WHEELS, velocity=drive.noisy(drive.motion)),
    ]


def unnamed_multiplexer(drive):
    first_half = drive.times[:, None] < 12
    return [
        *fleet.rover(drive, '/mux/out'),
        *drive.twists('/cmd_vel_nav', 0.002, drive.commands * first_half),
        *drive.twists('/cmd_vel_joy', 0.002, drive.commands * ~first_half),
    ]


def chain(drive):
    return [*fleet.rover(drive, '/b/cmd_vel'), *drive.twists('/c/cmd_vel', 0.002, drive.commands)]


def measured_twist(drive):
    sent = drive.twists('/cmd_vel', 0.002, drive.commands)
    return [*sent, *drive.twists('/velocity', 0.001, drive.noisy(drive.motion))]


def wheels_with_efforts(drive):
    speeds = drive.noisy(drive.motion @ fleet.TO_WHEELS, 0.03)
    efforts = drive.noisy(np.diff(speeds, axis=0, append=speeds[-1:]), 1)
    return [
        *drive.twists('/cmd_vel', 0.002, drive.commands),
        *drive.joints(WHEELS, position=np.cumsum(speeds, 0) / 25, velocity=speeds, effort=efforts),
    ]


def encoders(drive):
    """The odometry is open loop, behind an acceleration limit, and the ticks wrap."""
    sent = np.round(drive.commands)
    ticks = np.round(20 * np.cumsum(fleet.lagged(fleet.slewed(sent)) @ fleet.TO_WHEELS, axis=0))
    return [
        *drive.twists('/cmd_vel', 0.002, sent),
        *drive.odometry('/odom', fleet.slewed(sent, 0.6)),
        *drive.array('/ticks', 0.001, ticks % 4096),
    ]


ROBOTS = {
    'encoders': (encoders, 2, twist('/cmd_vel'), each('/ticks:data[*]', range(2))),
    'wheels with efforts': (wheels_with_efforts, 2, twist('/cmd_vel'), SPEEDS),
    'decoys': (fleet.rover_with_decoys, 2, twist('/cmd_vel'), ROVER_SENSORS),
    'unnamed multiplexer': (unnamed_multiplexer, 2, twist('/mux/out'), ROVER_SENSORS),
    'last of a chain': (chain, 2, twist('/b/cmd_vel'), ROVER_SENSORS),
    'measured twist': (measured_twist, 2, twist('/cmd_vel'), twist('/velocity')),
    'car': (fleet.car, 2, ['/drive:drive.steering_angle', '/drive:drive.speed'], ODOMETRY),
    'a topic for each motor': (
        separate_motors,
        2,
        ['/left_motor/command:data[0]', '/right_motor/pwm:data[0]'],
        SPEEDS,
    ),
    'forward controller': (
        fleet.forward_controller,
        2,
        each('/velocity_controller/commands:data[*]', range(2)),
        each('/dynamic_joint_states:interface_values[*].values[velocity]', WHEELS),
    ),
    'arm': (
        fleet.arm,
        3,
        each('/joint_states:effort[*]', ARM),
        each('/joint_states:position[*]', ARM) + each('/joint_states:velocity[*]', ARM),
    ),
    'arm with effort commands': (
        lambda drive: fleet.arm(drive, commands_effort=True),
        3,
        each(f'{STATE}:output.effort[*]', ARM),
        each(f'{STATE}:feedback.positions[*]', ARM) + each(f'{STATE}:feedback.velocities[*]', ARM),
    ),
    'quadrotor': (
        fleet.quadrotor,
        4,
        each('/fmu/out/actuator_motors:control[*]', range(4)),
        [*each(f'{PX4}:gyro_rad[*]', range(3)), f'{PX4}:accelerometer_m_s2[2]'],
    ),
    'legs': (
        fleet.legs,
        2,
        each('/lowcmd:motor_cmd[*].q', range(2)),
        each('/lowstate:motor_state[*].q', range(2)),
    ),
}


@pytest.fixture(scope='module')
def bag_of(tmp_path_factory):
    folder = tmp_path_factory.mktemp('fleet')

    def bag(name):
        make, inputs, *_ = ROBOTS[name]
        path = folder / name
        return path if path.exists() else write_bag(path, make(Drive(inputs=inputs)))

    return bag


@pytest.mark.parametrize('name', ROBOTS)
def test_each_make_of_robot_gets_its_channels(name, bag_of):
    assert choose(bag_of(name)) == (*ROBOTS[name][2:], [])


def test_the_documented_channel_lines_name_what_is_there(bag_of):
    page = (Path(__file__).parents[3] / 'docs' / 'recording.md').read_text(encoding='utf-8')
    robots = ['arm with effort commands', 'forward controller', 'quadrotor', 'legs']
    for name, line in zip(robots, re.findall(r'`(-u .*)`', page), strict=True):
        words = [word for word in shlex.split(line) if word not in ('-u', '-y')]
        with open_recording(bag_of(name)) as bag:
            found = [channel for word in words for channel in bag.expand(word)]
        assert found == ROBOTS[name][2] + ROBOTS[name][3]


def test_the_choice_is_printed_as_a_command_and_finds_a_fault(bag_of, ddinv, tmp_path):
    model = tmp_path / 'robot.npz'
    printed = ddinv('fit', bag_of('decoys'), '-o', model).out.splitlines()[-2]
    assert shlex.split(printed) == [
        *('ddinv', 'fit', str(bag_of('decoys')), '-o', str(model)),
        *('-u', *twist('/cmd_vel'), '-y', *ROVER_SENSORS),
    ]
    weak = write_bag(tmp_path / 'weak', fleet.rover(Drive(seed=1, loss=0.4)))
    (fault,) = ddinv('replay', model, weak, '--json').json['faults']
    assert fault['channel'] == '/cmd_vel:linear.x'
    assert 12 < fault['start'] < 14


def test_either_role_may_be_given_alone(bag_of):
    bag, commands = bag_of('decoys'), twist('/base_controller/cmd_vel_out')
    assert choose(bag, inputs=commands) == (commands, ROVER_SENSORS, [])
    assert choose(bag, outputs=SPEEDS) == (twist('/cmd_vel'), SPEEDS, [])
    with pytest.raises(DdinvError, match="no field 'lineer'"):
        choose(bag, inputs=['/cmd_vel:lineer.x'])
    with pytest.raises(DdinvError, match='never changes'):
        choose(bag, inputs=['/limits:data[0]'])


@pytest.mark.parametrize(
    'copy',
    [
        '/relayed:linear.x',
        '/smoothed:linear.x',
        '/wheel_speeds:data[1]',
        '/open_loop/odom:twist.twist.angular.z',
    ],
)
def test_a_copy_among_given_sensors_is_named(copy, bag_of):
    (note,) = choose(bag_of('decoys'), inputs=twist('/cmd_vel'), outputs=[*SPEEDS, copy])[2]
    assert f'copy of the command is among the sensors: {copy}.' in note


def test_an_error_that_adds_up_to_the_command_is_a_copy(bag_of):
    reference, *given = (
        f'{STATE}:{p}.positions[elbow]' for p in ('reference', 'feedback', 'error')
    )
    (note,) = choose(bag_of('arm'), inputs=[reference], outputs=given)[2]
    assert f'among the sensors: {given[1]}.' in note


def test_two_robots_are_listed_and_not_guessed(ddinv, tmp_path):
    other = Drive(seed=1)
    rows = other.twists('/b/cmd_vel', 0, other.commands)
    rows += other.odometry('/b/odom', other.noisy(other.motion))
    bag = write_bag(tmp_path / 'two', rows + fleet.rover(Drive(), '/a/cmd_vel'))
    error = ddinv('fit', bag, '-o', tmp_path / 'm.npz', status=2).err
    assert set(re.findall(r'`-u (.*?)`', error)) == {' '.join(twist(f'/{n}/cmd_vel')) for n in 'ab'}


def test_images_and_the_monitors_own_topics_are_passed_over(tmp_path):
    drive = Drive()
    rows = drive.joints(WHEELS, '/ddinv/inputs_stamped', velocity=drive.noisy(drive.commands))
    rows += drive.array('/depth/speeds', 0, drive.noisy(drive.motion.repeat(700, axis=1)))
    assert choose(write_bag(tmp_path / 'a', rows + fleet.rover(drive)))[1] == ROVER_SENSORS


def test_copies_alone_are_no_sensors(tmp_path):
    drive = Drive()
    rows = drive.twists('/cmd_vel', 0, drive.commands) + drive.odometry('/odom', drive.commands)
    with pytest.raises(DdinvError, match=r'no sensor follows .*/odom \(computed from the commands'):
        choose(write_bag(tmp_path / 'open_loop', rows))


def test_noiseless_sensors_serve_if_there_are_no_others_but_are_named(tmp_path):
    drive = Drive()
    rows = drive.twists('/cmd_vel', 0.01, drive.commands) + drive.odometry('/odom', drive.motion)
    _, outputs, (note,) = choose(write_bag(tmp_path / 'simulated', rows))
    assert outputs == ODOMETRY
    assert 'without any noise' in note


def test_an_axis_that_the_vehicle_ignores_is_left_out(tmp_path):
    drive = Drive()
    rows = drive.twists('/cmd_vel', 0.002, drive.commands)
    rows += drive.odometry('/odom', drive.noisy(drive.motion * [1, 0]))
    inputs, outputs, (note,) = choose(write_bag(tmp_path / 'rail', rows))
    assert (inputs, outputs) == (['/cmd_vel:linear.x'], ODOMETRY[:1])
    assert 'no sensor shows /cmd_vel:angular.z' in note


@pytest.mark.parametrize(
    'names',
    [
        'u1 u2 y1 y2',
        'cmd_left cmd_right speed_left speed_right',
        'RollSetpoint PitchSetpoint Roll Pitch',
        'PWM_A PWM_B rpm_A rpm_B',
        'throttle steering_cmd vx yaw_rate',
        'target_qd_0 target_qd_1 actual_qd_0 actual_qd_1',
        'voltage1 voltage2 alpha beta',
    ],
)
def test_columns_go_by_their_names(names, tmp_path):
    drive, names = Drive(), names.split()
    decoys = {
        'row': np.arange(len(drive.times)),
        'logged': np.roll(drive.commands[:, 0], 1),
        'tracking_error': drive.commands[:, 0] - drive.motion[:, 0],
        'humidity': drive.steps(1)[:, 0],
    }
    measured = np.column_stack([drive.noisy(drive.motion), *decoys.values()])
    path = tables.write(tmp_path / 'a.csv', drive.commands, measured, 25, [*names, *decoys])
    inputs, outputs, _ = choose(path)
    assert (inputs, outputs) == (names[:2], names[2:])


def test_columns_whose_names_say_nothing_are_listed(tmp_path):
    drive = Drive()
    path = tables.write(tmp_path / 'a.csv', drive.commands, drive.motion, names=list('abcd'))
    with pytest.raises(DdinvError, match='looks like a command: give -u, from a b c d'):
        choose(path)


@pytest.mark.parametrize(
    ('files', 'inputs', 'outputs'),
    [
        ('neato/train*', twist('/cmd_vel'), ODOMETRY),
        (
            'turtlebot3/bag',
            ['/cmd_vel:twist.linear.x', '/cmd_vel:twist.angular.z'],
            [*each('/joint_states:velocity[*_joint]', WHEELS), ROVER_SENSORS[-1]],
        ),
        (
            'ur10e/train*',
            each('effort*', range(1, 7)),
            each('position*', range(1, 7)) + each('velocity*', range(1, 7)),
        ),
    ],
)
def test_real_robots_get_the_channels_that_one_would_type(files, inputs, outputs, shared):
    assert choose(*sorted(shared.glob(files))) == (inputs, outputs, [])
