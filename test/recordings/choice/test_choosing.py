import re
import shlex
import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest

from ddinv_ros import DdinvError
from ddinv_ros.recordings.choice.choosing import choose_channels, stop_conditions
from ddinv_ros.recordings.opening import open_recording
from ddinv_ros.recordings.recording import Span
from test.helpers import fleet, tables
from test.helpers.fleet import WHEELS, Drive
from test.helpers.messages import message, write_bag
from test.recordings.choice import robots
from test.recordings.choice.robots import CMD_VEL, ODOMETRY, ROBOTS, ROVER_SENSORS, SPEEDS, each

SECONDS = 12


def choose(*paths, inputs=(), outputs=(), **options):
    with ExitStack() as stack:
        recordings = [stack.enter_context(open_recording(path)) for path in paths]
        return choose_channels(recordings, inputs, outputs, Span(), lambda _, m: m, **options)


@pytest.fixture
def drive():
    return Drive(seconds=SECONDS)


@pytest.fixture
def table(tmp_path):
    def write(columns):
        values = np.column_stack(list(columns.values()))
        return tables.write(tmp_path / 'a.csv', values[:, :0], values, fleet.RATE, list(columns))

    return write


@pytest.fixture(scope='module')
def bag_of(tmp_path_factory):
    folder = tmp_path_factory.mktemp('fleet')

    def bag(name):
        make, inputs, _ = ROBOTS[name]
        path = folder / name.replace('/', '')
        if not path.exists():
            write_bag(path, make(Drive(inputs=len(inputs), seconds=SECONDS)))
        return path

    return bag


@pytest.mark.parametrize('name', ROBOTS)
def test_each_make_of_robot_gets_its_channels(name, bag_of):
    _, inputs, outputs = ROBOTS[name]
    choice = choose(bag_of(name))
    assert choice.inputs == inputs
    assert choice.outputs == outputs
    assert not choice.notes or name == 'clean wheels'


def test_the_documented_channel_lines_name_what_is_there(bag_of):
    page = (Path(__file__).parents[3] / 'docs' / 'recording.md').read_text(encoding='utf-8')
    names = ['arm with effort commands', 'forward controller', 'quadrotor', 'legs']
    for name, line in zip(names, re.findall(r'`(-u .*)`', page), strict=True):
        words = [word for word in shlex.split(line) if word not in ('-u', '-y')]
        with open_recording(bag_of(name)) as bag:
            found = [channel for word in words for channel in bag.expand(word)]
        assert found == ROBOTS[name][1] + ROBOTS[name][2]


def test_fit_prints_the_choice_as_a_command_and_what_it_left_out(bag_of, ddinv, tmp_path):
    words = ['fit', str(bag_of('lidar')), '-o', str(tmp_path / 'robot.npz')]
    printed = ddinv(*words).out
    assert shlex.join(['ddinv', *words, '-u', *CMD_VEL, '-y', *ROBOTS['lidar'][2]]) in printed
    assert '/odom (taken to come from the wheels)' in printed


def test_either_role_may_be_given_alone(bag_of):
    bag, commands = bag_of('last of a chain'), robots.axes('/c/cmd_vel:')
    assert choose(bag, inputs=commands).outputs == ROVER_SENSORS
    assert choose(bag, outputs=SPEEDS).inputs == robots.axes('/b/cmd_vel:')
    with pytest.raises(DdinvError, match="no field 'lineer'"):
        choose(bag, inputs=['/c/cmd_vel:lineer.x'])
    with pytest.raises(DdinvError, match='never changes'):
        choose(bag, inputs=['/c/cmd_vel:linear.y'])


def test_a_reserved_channel_is_not_chosen(bag_of):
    assert choose(bag_of('last of a chain'), reserved=[robots.GYRO]).outputs == SPEEDS


def test_copies_among_given_sensors_are_named(bag_of):
    copies = [
        '/relayed:linear.x',
        '/smoothed:linear.x',
        '/wheel_speeds:data[1]',
        '/open_loop/odom:twist.twist.angular.z',
    ]
    (note,) = choose(bag_of('decoys'), inputs=CMD_VEL, outputs=SPEEDS + copies).notes
    assert f'copy of the command is among the sensors: {", ".join(copies)}.' in note


def test_an_error_that_adds_up_to_the_command_is_a_copy(bag_of):
    reference, *given = each(
        f'{robots.STATE}:*.positions[elbow]', ['reference', 'feedback', 'error']
    )
    (note,) = choose(bag_of('arm'), inputs=[reference], outputs=given).notes
    assert f'among the sensors: {given[1]}.' in note


def test_two_robots_are_listed_and_not_guessed(drive, tmp_path):
    rows = []
    for name, own in (('a', drive), ('b', Drive(seed=1, seconds=SECONDS))):
        rows += own.twists(f'/{name}/cmd_vel', 0, own.commands)
        rows += own.twists(f'/{name}/velocity', 0, own.noisy(own.motion))
    with pytest.raises(DdinvError, match='several commands') as error:
        choose(write_bag(tmp_path / 'two', rows))
    options = sorted(re.findall(r'`-u (.*?)`', str(error.value)))
    assert options == [' '.join(robots.axes(f'/{name}/cmd_vel:')) for name in 'ab']


def test_images_and_the_monitors_own_topics_are_passed_over(drive, tmp_path):
    rows = drive.joints(WHEELS, '/ddinv/inputs_stamped', velocity=drive.noisy(drive.commands))
    rows += drive.array('/depth/speeds', 0, drive.noisy(drive.motion.repeat(700, axis=1)))
    assert choose(write_bag(tmp_path / 'a', rows + fleet.rover(drive))).outputs == ROVER_SENSORS


def test_mock_hardware_is_no_sensor(drive, tmp_path):
    rows = drive.twists('/cmd_vel', 0, drive.commands)
    rows += drive.joints(WHEELS, velocity=drive.commands @ fleet.TO_WHEELS)
    with pytest.raises(DdinvError, match=r'no sensor follows .* \(computed from the commands\)'):
        choose(write_bag(tmp_path / 'mock', rows))


def test_noiseless_sensors_serve_if_there_are_no_others_but_are_named(drive, tmp_path):
    rows = drive.twists('/cmd_vel', 0.01, drive.commands) + drive.odometry('/odom', drive.motion)
    choice = choose(write_bag(tmp_path / 'simulated', rows))
    assert choice.outputs == ODOMETRY
    assert 'without any noise' in choice.notes[0]


def test_a_turn_rate_from_the_steering_command_shows_no_steering(drive, tmp_path):
    choice = choose(write_bag(tmp_path / 'car', robots.reversing_car(drive, gyro=False)))
    assert choice.inputs == ['/drive:drive.speed']
    assert choice.outputs == ODOMETRY[:1]
    assert 'no sensor shows /drive:drive.steering_angle' in choice.notes[0]
    assert f'{ODOMETRY[1]} (computed from the commands)' in choice.left_out


def test_a_constant_command_is_named_in_the_refusal(drive, tmp_path):
    rows = drive.twists('/cmd_vel', 0, np.ones_like(drive.commands))
    rows += drive.joints(WHEELS, velocity=drive.noisy(drive.motion), effort=drive.commands)
    rows += drive.twists('/velocity', 0, drive.noisy(drive.motion))
    with pytest.raises(DdinvError, match=r'/cmd_vel \(never changes') as error:
        choose(write_bag(tmp_path / 'constant', rows))
    assert 'velocity' not in str(error.value)


def test_a_speed_that_was_never_varied_is_named(drive, tmp_path):
    drive.commands[:, 0] = 0.3
    rows = drive.twists('/cmd_vel', 0, drive.commands) + drive.gyro(drive.motion[:, 1])
    (phrase,) = choose(write_bag(tmp_path / 'circles', rows)).left_out
    assert phrase.startswith('/cmd_vel:linear.x (never changes')


def test_an_odometry_of_unknown_name_is_independent_if_it_sees_skids(drive, tmp_path):
    def fields(_, velocity):
        x, y, z = velocity
        return {'twist': {'twist': {'linear': {'x': x, 'y': y}, 'angular': {'z': z}}}}

    velocity = drive.noisy(np.insert(drive.motion, 1, 0, axis=1))
    rows = fleet.rover(drive) + drive.topic(
        '/tracker/odom', 'nav_msgs/Odometry', 0, fields, velocity
    )
    outputs = choose(write_bag(tmp_path / 'tracked', rows)).outputs
    assert outputs == ROVER_SENSORS + robots.axes('/tracker/odom:twist.twist.')


def test_a_sensor_of_an_undefined_type_is_named_in_the_refusal(drive, tmp_path):
    rows = [*drive.twists('/cmd_vel', 0, drive.commands), (1, '/base', message('acme/Timed'))]
    bag = write_bag(tmp_path / 'humble', rows, 'SQLITE3')
    with closing(sqlite3.connect(next(bag.glob('*.db3')))) as database, database:
        database.execute('DELETE FROM message_definitions')
    with pytest.raises(DdinvError, match=r'/base \(unreadable: .*acme/msg/Timed.*--msg-path'):
        choose(bag)


def test_a_cell_that_is_no_number_is_named_in_the_refusal(drive, table):
    path = table({'u': drive.commands[:, 0], 'y': drive.motion[:, 0]})
    path.write_text(re.sub(r'(?m),([^,\n]*\d)$', r',(\1)', path.read_text()))
    with pytest.raises(DdinvError, match=r"y \(unreadable: line 2: '\(0\)'"):
        choose(path)


@pytest.mark.parametrize(
    'names',
    [
        'u1 u2 y1 y2',
        'cmd_left cmd_right speed_left speed_right',
        'RollSetpoint PitchSetpoint Roll Pitch',
        'PWM_A PWM_B rpm_A rpm_B',
        'throttle steering_cmd vx yaw_rate',
        'throttle_cmd steering vx yaw_rate',
        'target_qd_0 target_qd_1 actual_qd_0 actual_qd_1',
        'voltage1 voltage2 alpha beta',
        'action.pan.pos action.lift.pos observation.state.pan.pos observation.state.lift.pos',
        'action_0 action_1 observation.state_0 observation.state_1',
        '/cmd_vel.linear.x /cmd_vel.angular.z /odom.twist.linear.x /odom.twist.angular.z',
        'actuator_motors_0/control[0] actuator_motors_0/control[1] '
        'esc_status_0/esc[0].esc_rpm esc_status_0/esc[1].esc_rpm',
    ],
)
def test_columns_go_by_their_names(names, drive, table):
    names = names.split()
    columns = dict(zip(names, [*drive.commands.T, *drive.noisy(drive.motion).T], strict=True))
    decoys = {
        'row': np.arange(len(drive.times)),
        'logged': np.roll(drive.commands[:, 0], 1),
        'tracking_error': drive.commands[:, 0] - drive.motion[:, 0],
        'humidity': drive.steps(1)[:, 0],
    }
    choice = choose(table(columns | decoys))
    assert choice.inputs == names[:2]
    assert choice.outputs == names[2:]


def test_a_rarely_used_brake_is_a_command(drive, table):
    throttle, brake = drive.commands[:, 0], drive.times > 11.8
    columns = {'throttle': throttle, 'brake': brake, 'speed': drive.noisy(drive.motion[:, 0])}
    assert choose(table(columns)).inputs == ['throttle', 'brake']


def test_legs_that_move_alike_keep_all_their_joints(drive, table):
    joints = [f'{leg}_{joint}' for leg in ('FL', 'FR', 'RL', 'RR') for joint in ('hip', 'calf')]
    wanted = drive.noisy(np.tile(drive.commands, 4), 0.01)
    inputs, outputs = each('*_q_des', joints), each('*_q', joints)
    values = [*wanted.T, *drive.noisy(fleet.lagged(wanted)).T]
    choice = choose(table(dict(zip(inputs + outputs, values, strict=True))))
    assert choice.inputs == inputs
    assert choice.outputs == outputs


@pytest.mark.parametrize('names', ['u1 u2 y1 y2', 'cmd_a cmd_b speed_a speed_b'])
def test_a_command_whose_sensor_is_empty_is_left_out_with_the_reason(names, drive, table):
    names = names.split()
    values = [*drive.commands.T, drive.noisy(drive.motion[:, 0]), np.full(len(drive.times), np.nan)]
    choice = choose(table(dict(zip(names, values, strict=True))))
    assert choice.inputs == names[:1]
    assert names[1] in ' '.join(choice.notes + choice.left_out)
    assert f'{names[3]} (always empty or NaN)' in choice.left_out


def test_columns_whose_names_say_nothing_are_listed(drive, table):
    path = table(dict(zip('abcd', [*drive.commands.T, *drive.motion.T], strict=True)))
    with pytest.raises(DdinvError, match='looks like a command: give -u, from a b c d'):
        choose(path)


@pytest.mark.parametrize('typed', [True, False])
def test_too_many_channels_are_refused(typed, drive, table):
    names = each('u*', range(129))
    path = table(dict.fromkeys([*names, 'y'], drive.commands[:20, 0]))
    with pytest.raises(DdinvError, match='129 channels such as u0 are outside the limit of 128'):
        choose(path, inputs=names if typed else ())


def test_emergency_stops_are_found_by_name(drive, table, tmp_path):
    topics = ('/estop', '/safety/e_stop_released', '/bumper')
    rows = [(0, topic, message('std_msgs/Bool')) for topic in topics]
    with open_recording(write_bag(tmp_path / 'bag', rows)) as bag:
        assert sorted(stop_conditions(bag)) == ['/estop:data', '/safety/e_stop_released:data==0']
    with open_recording(table({'speed': drive.times, 'EStop': drive.times > 3})) as columns:
        assert stop_conditions(columns) == ['EStop']


@pytest.mark.parametrize(
    ('files', 'inputs', 'outputs'),
    [
        ('neato/train*', CMD_VEL, ODOMETRY),
        (
            'turtlebot3/bag',
            robots.axes('/cmd_vel:twist.'),
            [*each('/joint_states:velocity[*_joint]', WHEELS), robots.GYRO],
        ),
        (
            'ur10e/train1*',
            each('effort*', range(1, 7)),
            each('position*', range(1, 7)) + each('velocity*', range(1, 7)),
        ),
        ('indy/first*', ['steering', 'throttle_cmd', 'brake_cmd'], ['vx', 'vy', 'yaw_rate']),
    ],
)
def test_real_robots_get_the_channels_that_one_would_type(files, inputs, outputs, shared):
    choice = choose(*sorted(shared.glob(files)))
    assert choice.inputs == inputs
    assert choice.outputs == outputs
    assert choice.notes == []
    assert all(phrase.endswith('from the wheels)') for phrase in choice.left_out)
