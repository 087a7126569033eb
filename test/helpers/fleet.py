"""Simulated robots of several makes, as the rows of bags, with the topics that mislead."""

import numpy as np
from scipy.signal import lfilter

from test.helpers.messages import header, message, twist

RATE = 25
WHEELS = ['wheel_left', 'wheel_right']
TO_WHEELS = np.array([[10, 10], [-2, 2]])
ARM = ['shoulder', 'elbow', 'wrist']


class Drive:
    """Random steps, and what lagging motors make of them. With a `loss`, the first weakens."""

    def __init__(self, seed=0, inputs=2, seconds=24, loss=0.0):
        self.rng = np.random.default_rng(seed)
        self.times = np.arange(seconds * RATE) / RATE
        self.commands = self.steps(inputs)
        applied = self.commands.copy()
        applied[len(applied) // 2 :, 0] *= 1 - loss
        self.motion = lagged(applied)

    def steps(self, count):
        shape = len(self.times), count
        latest = np.cumsum(self.rng.random(shape) < 0.12, axis=0)
        return np.take_along_axis(self.rng.uniform(-1, 1, shape), latest, axis=0)

    def noisy(self, values, size=0.005):
        return values + self.rng.normal(0, size, np.shape(values))

    def topic(self, name, kind, delay, fields, *columns):
        """Return rows whose messages are `fields` of the time and of each column's row."""
        delays = delay + self.rng.uniform(0, 2e-4, len(self.times))
        return [
            (time + late, name, message(kind, **fields(time, *values)))
            for time, late, *values in zip(self.times, delays, *columns, strict=True)
        ]

    def twists(self, name, delay, commands):
        return self.topic(name, 'geometry_msgs/Twist', delay, lambda _, u: twist(*u), commands)

    def array(self, name, delay, values):
        kind = 'std_msgs/Float64MultiArray'
        return self.topic(name, kind, delay, lambda _, row: {'data': row}, values)

    def joints(self, names, topic='/joint_states', **arrays):
        def fields(time, *rows):
            return {'header': header(time), 'name': names, **dict(zip(arrays, rows, strict=True))}

        return self.topic(topic, 'sensor_msgs/JointState', 0.001, fields, *arrays.values())

    def gyro(self, turn):
        def fields(time, rates):
            return {
                'header': header(time),
                'angular_velocity': dict(zip('xyz', rates, strict=True)),
            }

        rates = self.noisy(np.outer(turn, [0, 0, 1]))
        return self.topic('/imu', 'sensor_msgs/Imu', 0.0015, fields, rates)

    def odometry(self, name, velocity):
        def fields(time, own, travelled):
            pose = {'pose': {'position': {'x': travelled}}}
            return {'header': header(time), 'twist': {'twist': twist(*own)}, 'pose': pose}

        distance = np.cumsum(velocity[:, 0]) / RATE
        return self.topic(name, 'nav_msgs/Odometry', 0.008, fields, velocity, distance)


def lagged(values, pole=0.7):
    return lfilter([0, 1 - pole], [1, -pole], values, axis=0)


def slewed(values, most=0.2):
    result = np.zeros_like(values)
    for k in range(1, len(values)):
        result[k] = np.clip(values[k], result[k - 1] - most, result[k - 1] + most)
    return result


def rover(drive, command='/cmd_vel'):
    speeds = drive.noisy(drive.motion @ TO_WHEELS, 0.03)
    return [
        *drive.twists(command, 0.004, drive.commands),
        *drive.joints(WHEELS, position=np.cumsum(speeds, axis=0) / RATE, velocity=speeds),
        *drive.gyro(drive.motion[:, 1]),
    ]


def rover_with_decoys(drive):
    """A joystick overrides the planner now and then, and much follows the multiplexer."""
    by_hand, sent = drive.times % 8 > 5, drive.commands
    joystick = drive.twists('/cmd_vel_joy', 0.003, sent)
    planned = np.where(by_hand[:, None], drive.steps(2), sent)
    counter = np.arange(len(sent))[:, None]
    return [
        *rover(drive),
        *(row for row, held in zip(joystick, by_hand, strict=True) if held),
        *drive.twists('/cmd_vel_nav', 0.002, planned),
        *drive.twists('/base_controller/cmd_vel_out', 0.005, sent),
        *drive.twists('/relayed', 0.006, sent),
        *drive.twists('/smoothed', 0.006, slewed(sent)),
        *drive.array('/wheel_speeds', 0.007, sent @ TO_WHEELS),
        *drive.array('/debug/filtered', 0.007, lagged(sent, 0.3)),
        *drive.odometry('/open_loop/odom', sent),
        *drive.array('/led/command', 0.002, drive.steps(1)),
        *drive.array('/heartbeat', 0.002, counter),
        *drive.array('/supply', 0.002, drive.noisy(12 - counter / 1e4)),
        *drive.array('/limits', 0.002, np.ones_like(sent)),
    ]


def car(drive):
    """It drives forwards, and turns at its speed times the tangent of its steering angle."""

    def fields(time, u, accelerate):
        wish = {'speed': 2 + u[0], 'steering_angle': 0.4 * u[1], 'acceleration': accelerate}
        return {'header': header(time), 'drive': wish}

    speed, kind = 2 + drive.motion[:, 0], 'ackermann_msgs/AckermannDriveStamped'
    turn = speed * np.tan(0.4 * drive.motion[:, 1])
    return [
        *drive.topic('/drive', kind, 0.002, fields, drive.commands, drive.steps(1)[:, 0]),
        *drive.odometry('/odom', drive.noisy(np.column_stack([speed, turn]))),
    ]


def controller_state(drive, names, **points):
    def fields(time, *rows):
        parts = {}
        for key, row in zip(points, rows, strict=True):
            point, _, array = key.partition('_')
            parts.setdefault(point, {})[array] = row
        return {'header': header(time), 'joint_names': names, **parts}

    kind = 'control_msgs/JointTrajectoryControllerState'
    return drive.topic('/arm_controller/controller_state', kind, 0.002, fields, *points.values())


def arm(drive, commands_effort=False):
    """Three joints under gravity follow a reference."""
    reference = lagged(lagged(drive.commands, 0.9), 0.9)
    position = lagged(reference, 0.5)
    velocity = np.gradient(position, axis=0) * RATE
    effort = 0.2 * RATE * np.gradient(velocity, axis=0) + velocity + 5 * np.sin(position.cumsum(1))
    position, velocity = drive.noisy(position, 1e-4), drive.noisy(velocity)
    return [
        *drive.joints(ARM, position=position, velocity=velocity, effort=drive.noisy(effort, 0.05)),
        *controller_state(
            drive,
            ARM,
            reference_positions=reference,
            reference_velocities=np.gradient(reference, axis=0) * RATE,
            feedback_positions=position,
            feedback_velocities=velocity,
            error_positions=reference - position,
            **({'output_effort': effort} if commands_effort else {}),
        ),
    ]


def forward_controller(drive):
    def fields(time, speeds):
        names = ['temperature', 'velocity']
        values = [{'interface_names': names, 'values': [30, speed]} for speed in speeds]
        return {'header': header(time), 'joint_names': WHEELS, 'interface_values': values}

    kind, speeds = 'control_msgs/DynamicJointState', drive.noisy(drive.motion)
    return [
        *drive.array('/velocity_controller/commands', 0.002, drive.commands),
        *drive.topic('/dynamic_joint_states', kind, 0.001, fields, speeds),
    ]


def quadrotor(drive):
    """Four motors give three body rates and a thrust."""
    mixer = np.array([[-1, 1, 1, -1], [1, -1, 1, -1], [1, 1, -1, -1], [-1, -1, -1, -1]]).T
    felt = drive.noisy(drive.motion @ mixer)

    def topic(name, kind, fields, values):
        def stamped(time, row):
            return {'timestamp': round((time + 90) * 1e6), **fields(row)}

        return drive.topic(name, f'px4_msgs/{kind}', 0.002, stamped, values)

    def motors(row):
        return {'control': [*(0.5 + 0.3 * row), *[np.nan] * 8]}

    def rates(row):
        return {'roll': row[0], 'pitch': row[1], 'yaw': row[2], 'thrust_body': [0, 0, row[3]]}

    def sensors(row):
        return {'gyro_rad': row[:3], 'accelerometer_m_s2': [0, 0, row[3] - 9.81]}

    attitude = np.cos(np.cumsum(felt, axis=0) / RATE)
    return [
        *topic('/fmu/out/vehicle_attitude', 'VehicleAttitude', lambda q: {'q': q}, attitude),
        *topic('/fmu/out/actuator_motors', 'ActuatorMotors', motors, drive.commands),
        *topic('/fmu/out/rates_setpoint', 'VehicleRatesSetpoint', rates, drive.commands @ mixer),
        *topic('/fmu/out/sensor_combined', 'SensorCombined', sensors, felt),
    ]


def legs(drive):
    def command(_, angles):
        return {'motor_cmd': [{'q': angle, 'kp': 40} for angle in angles]}

    def state(time, angles):
        return {'tick': round(time * 1e3), 'motor_state': [{'q': angle} for angle in angles]}

    return [
        *drive.topic('/lowcmd', 'unitree_hg/LowCmd', 0.002, command, drive.commands),
        *drive.topic('/lowstate', 'unitree_hg/LowState', 0.001, state, drive.noisy(drive.motion)),
    ]
