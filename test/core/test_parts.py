"""The failing part is named: a wheel's motor or encoder, slip, a car's steering, a servo."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from ddinv_ros.core.monitor.monitor import FaultMonitor
from test.helpers.scenarios import as_samples, quiet_fit, watch

ONSET = 400
LATER = slice(ONSET, None)
# Each wheel's speed for a unit of each part of the Twist.
BASES = {
    'differential': {'left': [10, -2], 'right': [10, 2]},
    'mecanum': {'fl': [10, -10, -4], 'fr': [10, 10, 4], 'rl': [10, 10, -4], 'rr': [10, -10, 4]},
}
AXES = {2: ['linear.x', 'angular.z'], 3: ['linear.x', 'linear.y', 'angular.z']}


def held(rng, samples, channels):
    """Return commands that each stay for 15 samples."""
    return rng.uniform(-1, 1, (samples // 15 + 1, channels)).repeat(15, axis=0)[:samples]


def lagged(signal):
    return lfilter([0, 0.4], [1, -0.6], signal, axis=0)


def drive(base, seed, samples, motor=None, encoder=None, grip=1.0):
    """Return a Twist, and the wheels' speeds beside the body's measured motion."""
    rng, kinematics = np.random.default_rng(seed), np.array([*BASES[base].values()], dtype=float)
    commands = held(rng, samples, kinematics.shape[1])
    wheels = lagged(commands @ kinematics.T)
    if motor is not None:
        wheels[LATER, motor] = 0
    body = wheels @ np.linalg.pinv(kinematics).T
    body[LATER] *= grip
    wheels += 0.05 * rng.normal(size=wheels.shape)
    if encoder is not None:
        wheels[LATER, encoder] = wheels[ONSET, encoder]
    return commands, np.hstack([wheels, body + 0.02 * rng.normal(size=body.shape)])


@cache
def model_of(base, sees_body=True):
    commands, outputs = drive(base, 0, 3000)
    axes, wheels = AXES[commands.shape[1]], [f'/joint_states:velocity[{w}]' for w in BASES[base]]
    names = wheels + [f'/lidar_odom:twist.twist.{axis}' for axis in axes] * sees_body
    inputs = [f'/cmd_vel:{axis}' for axis in axes]
    return quiet_fit(commands, outputs[:, : len(names)], inputs=inputs, outputs=names)


@pytest.mark.parametrize('base', BASES)
def test_a_healthy_base_raises_nothing(base):
    assert watch(model_of(base), *drive(base, 1, 3000))[0] == []


@pytest.mark.parametrize(
    ('base', 'wheel'), [(base, wheel) for base in BASES for wheel in BASES[base]]
)
def test_a_dead_motor_is_its_wheels(base, wheel):
    fault = watch(model_of(base), *drive(base, 1, 800, motor=[*BASES[base]].index(wheel)))[0][0]
    assert (fault.part, fault.kind) == (wheel, 'stuck')
    assert fault.alternatives == ()


@pytest.mark.parametrize('base', BASES)
def test_a_frozen_encoder_is_not_the_motor(base):
    fault = watch(model_of(base), *drive(base, 1, 800, encoder=1))[0][0]
    assert (fault.part, fault.kind) == ([*BASES[base]][1], 'sensor_frozen')


@pytest.mark.parametrize('base', BASES)
def test_wheels_that_spin_against_a_wall_are_slip(base):
    assert model_of(base).sees_slip
    fault = watch(model_of(base), *drive(base, 1, 800, grip=0.0))[0][0]
    assert (fault.kind, fault.part) == ('slip', None)


def test_with_wheels_alone_the_encoder_stays_an_alternative():
    model, (commands, outputs) = model_of('differential', False), drive('differential', 1, 800, 0)
    assert not model.sees_slip
    fault = watch(model, commands, outputs[:, :2])[0][0]
    assert fault.part == 'left'
    assert '/joint_states:velocity[left]' in fault.alternatives


def car(seed, samples, steering=1.0, parked=False):
    """Return [speed, steering] and [speed, turn rate] of a car that drives both ways."""
    rng = np.random.default_rng(seed)
    commands = held(rng, samples, 2)
    commands[:, 0] = 2 * held(rng, samples // 4, 1).repeat(4)
    commands[LATER, 0] *= not parked
    speed, angle = lagged(commands).T
    angle[LATER] *= steering
    return commands, np.c_[speed, speed * angle] + 0.01 * rng.normal(size=commands.shape)


@cache
def car_model():
    return quiet_fit(*car(0, 6000), inputs=['speed', 'steering'])


def test_a_cars_halved_steering_is_found_whichever_way_it_drives():
    assert watch(car_model(), *car(1, 2000))[0] == []
    fault = watch(car_model(), *car(1, 2000, steering=0.5))[0][0]
    assert fault.channel == 'steering'


def test_a_parked_cars_steering_is_neither_healthy_nor_faulty():
    monitor = FaultMonitor(car_model())
    assert monitor.update(as_samples(car_model(), *car(1, 800, parked=True))).events == []
    assert monitor.blind_reasons[1].startswith('not exercised')


def servo(seed, samples, left=1.0):
    rng = np.random.default_rng(seed)
    effect = held(rng, samples, 1)
    pulses = 1500 + 400 * effect
    effect[LATER] *= left
    return pulses, lagged(effect) + 0.01 * rng.normal(size=effect.shape)


def test_a_loss_on_a_pulse_is_counted_from_its_neutral():
    (fault,) = watch(quiet_fit(*servo(0, 3000)), *servo(1, 1000, left=0.6))[0]
    assert fault.kind == 'loss_of_effectiveness'
    assert fault.size == pytest.approx(0.4, abs=0.03)


def test_a_robot_that_turns_unevenly_while_it_brakes_hard_is_no_fault():
    """Both inputs share the motors, so a heavy robot's late stop disturbs its turn."""
    commands, outputs = drive('differential', 1, 2000)
    commands[:, 1] = 0.5
    applied = commands + np.outer(0.5 * np.diff(commands[:, 0], prepend=0), [0, 1])
    body = lagged(lagged(applied - commands) + commands)
    wheels = body @ np.array([*BASES['differential'].values()]).T
    noise = 0.02 * np.random.default_rng(0).normal(size=outputs.shape)
    assert watch(model_of('differential'), commands, np.hstack([wheels, body]) + noise)[0] == []
