"""Robots of many makes as rows of messages, each with the channels that its engineer would type."""

import numpy as np
from rosbags.typesys import get_types_from_msg

from test.helpers import fleet
from test.helpers.fleet import ARM, RATE, TO_WHEELS, WHEELS, lagged
from test.helpers.messages import STORE, full_name, header

# Those fields of other projects' types that matter here.
DEFINITIONS = {
    'autoware_control_msgs/Lateral': (
        'float32 steering_tire_angle; float32 steering_tire_rotation_rate'
    ),
    'autoware_control_msgs/Longitudinal': 'float32 velocity; float32 acceleration',
    'autoware_control_msgs/Control': 'Lateral lateral; Longitudinal longitudinal',
    'autoware_vehicle_msgs/VelocityReport': 'float32 longitudinal_velocity; float32 heading_rate',
    'autoware_vehicle_msgs/SteeringReport': 'float32 steering_tire_angle',
    'mavros_msgs/RCOut': 'uint16[] channels',
    'mavros_msgs/RCIn': 'uint8 rssi; uint16[] channels',
    'mavros_msgs/ESCStatusItem': 'int32 rpm; float32 current',
    'mavros_msgs/ESCStatus': 'ESCStatusItem[] esc_status',
    'control_msgs/SingleDOFState': (
        'string name; float64 reference; float64 feedback; float64 error; float64 output'
    ),
    'control_msgs/MultiDOFStateStamped': 'SingleDOFState[] dof_states',
    'acme/MultiDOFControllerState': (
        'string[] multi_dof_joint_names; '
        'trajectory_msgs/MultiDOFJointTrajectoryPoint multi_dof_feedback; '
        'trajectory_msgs/MultiDOFJointTrajectoryPoint multi_dof_output'
    ),
}
for _kind, _fields in DEFINITIONS.items():
    STORE.register(get_types_from_msg(_fields.replace('; ', '\n'), full_name(_kind)))


def each(pattern, keys):
    return [pattern.replace('*', str(key)) for key in keys]


def axes(prefix):
    return [f'{prefix}linear.x', f'{prefix}angular.z']


CMD_VEL = axes('/cmd_vel:')
SPEEDS = each('/joint_states:velocity[*]', WHEELS)
GYRO = '/imu:angular_velocity.z'
ROVER_SENSORS = [*SPEEDS, GYRO]
ODOMETRY = axes('/odom:twist.twist.')
ACKERMANN = ['/drive:drive.steering_angle', '/drive:drive.speed']
STATE = '/arm_controller/controller_state'
PX4 = '/fmu/out/sensor_combined'
LEG = ['hip', 'knee']


def separate_motors(drive):
    return [
        *drive.array('/left_motor/command', 0.002, drive.commands[:, :1]),
        *drive.array('/right_motor/pwm', 0.002, drive.commands[:, 1:]),
        *drive.array('/led/command', 0.002, drive.steps(1)),
        *drive.joints(WHEELS, velocity=drive.noisy(drive.motion)),
    ]


def unnamed_multiplexer(drive):
    first_half = drive.times[:, None] < drive.times[-1] / 2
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
    speeds = drive.noisy(drive.motion @ TO_WHEELS, 0.03)
    efforts = drive.noisy(np.diff(speeds, axis=0, append=speeds[-1:]), 1)
    return [
        *drive.twists('/cmd_vel', 0.002, drive.commands),
        *drive.joints(WHEELS, position=np.cumsum(speeds, 0) / 25, velocity=speeds, effort=efforts),
    ]


def encoders(drive):
    """The odometry is open loop, behind an acceleration limit, and the ticks wrap."""
    sent = np.round(drive.commands)
    ticks = np.round(20 * np.cumsum(lagged(fleet.slewed(sent)) @ TO_WHEELS, axis=0))
    return [
        *drive.twists('/cmd_vel', 0.002, sent),
        *drive.odometry('/odom', fleet.slewed(sent, 0.6)),
        *drive.array('/ticks', 0.001, ticks % 4096),
    ]


def with_lidar(drive):
    return [
        *fleet.rover(drive),
        *drive.odometry('/odom', drive.noisy(drive.motion)),
        *drive.odometry('/kiss/odometry', drive.noisy(drive.motion, 0.02))[::3],
    ]


def clean_wheels(drive):
    """A simulator's wheels reach their command within a sample, almost without noise."""
    speeds = drive.noisy(lagged(drive.commands, 0) @ TO_WHEELS, 1e-4)
    return [
        *drive.twists('/cmd_vel', 0.002, drive.commands),
        *drive.joints(WHEELS, velocity=speeds),
    ]


def among_noise(drive):
    rows = drive.twists('/cmd_vel', 0.002, drive.commands)
    rows += drive.joints(WHEELS, velocity=drive.noisy(drive.motion @ TO_WHEELS))
    return rows + drive.array('/aux', 0.002, drive.rng.normal(size=(len(drive.times), 60)))[::12]


def on_tf(drive):
    def fields(time, place, yaw):
        rotation = {'z': np.sin(yaw / 2), 'w': np.cos(yaw / 2)}
        pose = {'translation': {'x': place.real, 'y': place.imag}, 'rotation': rotation}
        frames = ('base_link', 'lidar')
        poses = [{'header': header(time), 'child_frame_id': f, 'transform': pose} for f in frames]
        return {'transforms': poses}

    speed, turn = drive.noisy(drive.motion).T / RATE
    yaws = np.cumsum(turn)
    places = np.cumsum(speed * np.exp(1j * yaws))
    rows = drive.topic('/tf', 'tf2_msgs/TFMessage', 0.001, fields, places, yaws)
    return rows + drive.twists('/cmd_vel', 0.002, drive.commands)


def reversing_car(drive, gyro=True):
    """Its driver computes the odometry's turn rate from the steering command."""

    def fields(_, u):
        return {'drive': {'speed': u[0], 'steering_angle': 0.4 * u[1]}}

    speed = drive.noisy(drive.motion[:, 0])
    computed = speed * np.tan(0.4 * drive.commands[:, 1]) / 0.3
    return [
        *drive.topic('/drive', 'ackermann_msgs/AckermannDriveStamped', 0, fields, drive.commands),
        *drive.odometry('/odom', np.column_stack([speed, computed])),
        *(drive.gyro(speed * np.tan(0.4 * drive.motion[:, 1]) / 0.3) if gyro else ()),
    ]


def autoware(drive):
    def control(_, u, rates):
        return {
            'lateral': {'steering_tire_angle': u[1], 'steering_tire_rotation_rate': rates[1]},
            'longitudinal': {'velocity': 2 + u[0], 'acceleration': rates[0]},
        }

    def status(name, kind, fields):
        topic, kind = f'/vehicle/status/{name}', f'autoware_vehicle_msgs/{kind}'
        return drive.topic(topic, kind, 0.001, fields, drive.noisy(drive.motion))

    sent = drive.commands, np.gradient(drive.commands, axis=0)
    return [
        *drive.topic(
            '/control/command/control_cmd', 'autoware_control_msgs/Control', 0, control, *sent
        ),
        *status('steering_status', 'SteeringReport', lambda _, y: {'steering_tire_angle': y[1]}),
        *status('velocity_status', 'VelocityReport', lambda _, y: {'longitudinal_velocity': y[0]}),
    ]


def mavros(drive):
    def topic(name, kind, fields, values):
        return drive.topic(f'/mavros/{name}', f'mavros_msgs/{kind}', 0.002, fields, values)

    def pulses(_, row):
        return {'channels': np.round(1500 + 400 * row)}

    def speeds(_, row):
        return {'esc_status': [{'rpm': round(4000 + 900 * speed)} for speed in row]}

    sticks = drive.noisy(np.roll(drive.commands, -1, axis=0), 0.05)
    return [
        *topic('rc/in', 'RCIn', pulses, sticks),
        *topic('rc/out', 'RCOut', pulses, drive.commands),
        *topic('esc_status', 'ESCStatus', speeds, drive.noisy(drive.motion)),
    ]


def pid_controller(drive):
    def fields(_, outputs, speeds):
        states = zip(WHEELS, outputs, speeds, speeds + outputs / 5, outputs / 5, strict=True)
        keys = 'name', 'output', 'feedback', 'reference', 'error'
        return {'dof_states': [dict(zip(keys, state, strict=True)) for state in states]}

    kind, speeds = 'control_msgs/MultiDOFStateStamped', drive.noisy(drive.motion)
    return drive.topic('/pid/controller_state', kind, 0.002, fields, drive.commands, speeds)


def multi_dof_controller(drive):
    def fields(_, sent, felt):
        points = {'multi_dof_output': sent, 'multi_dof_feedback': felt}
        points = {name: {'velocities': [fleet.twist(*row)]} for name, row in points.items()}
        return {'multi_dof_joint_names': ['base'], **points}

    kind, felt = 'acme/MultiDOFControllerState', drive.noisy(drive.motion)
    return drive.topic('/state', kind, 0.002, fields, drive.commands, felt)


def leg_with_efforts(drive):
    """The efforts would improve the estimate, because the driver makes them from the command."""
    angles = drive.noisy(drive.motion, 0.2)
    return [
        *drive.array('/position_controller/commands', 0.002, drive.commands),
        *drive.joints(LEG, position=angles, effort=drive.noisy(drive.commands - angles, 0.05)),
    ]


def trajectory_arm(drive):
    def fields(time, *goal):
        point = {'positions': np.ravel(goal), 'time_from_start': {'nanosec': 400_000_000}}
        return {'joint_names': ARM[:2], 'points': [point]}

    knots = drive.rng.uniform(-1, 1, drive.commands.shape)
    path = [np.interp(drive.times, drive.times[::10] + 0.4, column[::10]) for column in knots.T]
    kind = 'trajectory_msgs/JointTrajectory'
    return [
        *drive.topic('/arm/joint_trajectory', kind, 0.002, fields, knots)[::10],
        *drive.joints(ARM[:2], position=drive.noisy(lagged(np.transpose(path), 0.3))),
    ]


# name: (its rows from a Drive, its inputs, its outputs)
ROBOTS = {
    'encoders': (encoders, CMD_VEL, each('/ticks:data[*]', range(2))),
    'wheels with efforts': (wheels_with_efforts, CMD_VEL, SPEEDS),
    'decoys': (fleet.rover_with_decoys, CMD_VEL, ROVER_SENSORS),
    'unnamed multiplexer': (unnamed_multiplexer, axes('/mux/out:'), ROVER_SENSORS),
    'last of a chain': (chain, axes('/b/cmd_vel:'), ROVER_SENSORS),
    'measured twist': (measured_twist, CMD_VEL, axes('/velocity:')),
    'lidar': (with_lidar, CMD_VEL, ROVER_SENSORS + axes('/kiss/odometry:twist.twist.')),
    'clean wheels': (clean_wheels, CMD_VEL, SPEEDS),
    'among noise': (among_noise, CMD_VEL, SPEEDS),
    'pose on /tf': (on_tf, CMD_VEL, axes('/tf:transforms[base_link].transform.velocity.')),
    'car': (fleet.car, ACKERMANN, ODOMETRY),
    'reversing car': (reversing_car, ACKERMANN, [ODOMETRY[0], GYRO]),
    'autoware': (
        autoware,
        each(
            '/control/command/control_cmd:*',
            ['lateral.steering_tire_angle', 'longitudinal.velocity'],
        ),
        each(
            '/vehicle/status/*',
            ['steering_status:steering_tire_angle', 'velocity_status:longitudinal_velocity'],
        ),
    ),
    'a topic for each motor': (
        separate_motors,
        ['/left_motor/command:data[0]', '/right_motor/pwm:data[0]'],
        SPEEDS,
    ),
    'forward controller': (
        fleet.forward_controller,
        each('/velocity_controller/commands:data[*]', range(2)),
        each('/dynamic_joint_states:interface_values[*].values[velocity]', WHEELS),
    ),
    'pid controller': (
        pid_controller,
        each('/pid/controller_state:dof_states[*].output', WHEELS),
        each('/pid/controller_state:dof_states[*].feedback', WHEELS),
    ),
    'multi-dof controller': (
        multi_dof_controller,
        axes('/state:multi_dof_output.velocities[base].'),
        axes('/state:multi_dof_feedback.velocities[base].'),
    ),
    'arm': (
        fleet.arm,
        each('/joint_states:effort[*]', ARM),
        each('/joint_states:position[*]', ARM) + each('/joint_states:velocity[*]', ARM),
    ),
    'arm with effort commands': (
        lambda drive: fleet.arm(drive, commands_effort=True),
        each(f'{STATE}:output.effort[*]', ARM),
        each(f'{STATE}:feedback.positions[*]', ARM) + each(f'{STATE}:feedback.velocities[*]', ARM),
    ),
    'arm with trajectories': (
        trajectory_arm,
        each('/arm/joint_trajectory:points.positions[*]', ARM[:2]),
        each('/joint_states:position[*]', ARM[:2]),
    ),
    'quadrotor': (
        fleet.quadrotor,
        each('/fmu/out/actuator_motors:control[*]', range(4)),
        [*each(f'{PX4}:gyro_rad[*]', range(3)), f'{PX4}:accelerometer_m_s2[2]'],
    ),
    'mavros': (
        mavros,
        each('/mavros/rc/out:channels[*]', range(2)),
        each('/mavros/esc_status:esc_status[*].rpm', range(2)),
    ),
    'legs': (
        fleet.legs,
        each('/lowcmd:motor_cmd[*].q', range(2)),
        each('/lowstate:motor_state[*].q', range(2)),
    ),
    'leg with efforts': (
        leg_with_efforts,
        each('/position_controller/commands:data[*]', range(2)),
        each('/joint_states:position[*]', LEG),
    ),
}
