"""A simulated robot as a list of messages, and the ways in which real streams spoil such a list."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ddinv_ros.demo.plants import LinearPlant
from test.helpers.oracles import coloured
from test.helpers.scenarios import with_fault

START, PERIOD, SECOND = 1_700_000_000 * 10**9, 10_000_000, 10**9
INPUTS = ('/cmd_vel:twist.linear.x', '/cmd_vel:twist.angular.z')
OUTPUTS = (
    '/joint_states:velocity[left]',
    '/joint_states:velocity[right]',
    '/imu:angular_velocity.z',
)
FIT = ('-u', *INPUTS, '-y', *OUTPUTS, '--lookahead', '4')
TOPICS = ('/cmd_vel', '/joint_states', '/imu')
PLANT = LinearPlant(
    0.7 * np.eye(2),
    np.array([[0.3, -0.3], [0.3, 0.3]]),
    np.array([[1, 0], [0, 1], [-1, 1]]),
    np.zeros((3, 2)),
)


@dataclass(frozen=True)
class Message:
    """`stamp` is None for a type without a header."""

    topic: str
    index: int
    stamp: int | None
    received: int
    values: tuple
    joints: tuple = ('left', 'right')


class Drive(NamedTuple):
    messages: list
    commands: np.ndarray
    outputs: np.ndarray


def drive(samples, seed=1, fault=None, hold=1, commands=None):
    """Drive at random. `fault` is (kind, channel, size, span), and commands change every `hold`."""
    rng = np.random.default_rng(seed)
    if commands is None:
        commands = np.repeat(coloured(rng, samples, 2, 0.9 / hold), hold, axis=0)[:samples]
    y = PLANT.simulate(with_fault(commands, *fault) if fault else commands)
    y += 0.01 * rng.normal(size=y.shape)
    messages = [
        Message(topic, k, START + k * PERIOD, START + k * PERIOD + 100_000 * order, tuple(values))
        for k in range(samples)
        for order, (topic, values) in enumerate(
            zip(TOPICS, (commands[k], y[k, :2], y[k, 2:]), strict=True)
        )
    ]
    return Drive(messages, commands, y)


def altered(messages, change, topics=TOPICS, where=lambda k: True):
    """Apply `change`, which returns a list of messages, to some of them; sort by receive time."""
    result = []
    for message in messages:
        result += change(message) if message.topic in topics and where(message.index) else [message]
    return sorted(result, key=lambda message: message.received)


def _flaw(change, topics=TOPICS, where=lambda k: True):
    return lambda messages: altered(messages, change, topics, where)


def _lost(_):
    return []


def _shifted(stamp=0, received=0):
    return lambda m: [replace(m, stamp=m.stamp + stamp, received=m.received + received)]


def _set(**fields):
    return lambda m: [replace(m, **fields)]


def _jittered(m):
    rng = np.random.default_rng([m.index, len(m.topic)])
    return _shifted(int(rng.integers(-2e5, 2e5)), int(rng.integers(0, 3e6)))(m)


def _split(m):
    return [replace(m, joints=(j,), values=(v,)) for j, v in zip(m.joints, m.values, strict=True)]


def _split_with_own_stamps(m):
    first, second = _split(m)
    return [first, *_shifted(30_000, 30_000)(second)]


def gap_then_fault():
    """Return 7 s in which a sensor is silent for longer than the timeout, and then a bias comes."""
    messages = drive(700, fault=('bias', 1, 0.8, slice(550, None))).messages
    return altered(messages, _lost, IMU, lambda k: 150 <= k < 400)


def on_a_busy_computer(messages, seed, stall):
    """Receive messages only between stalls, which last `stall` periods on average."""
    rng = np.random.default_rng(seed)
    awake = asleep = 0
    result = []
    for message in messages:
        if message.received > asleep:
            awake = max(awake, message.received + int(rng.exponential(stall * PERIOD)))
            asleep = awake + int(rng.exponential(PERIOD))
        awake = max(awake, message.received) + 100_000
        result.append(replace(message, received=awake))
    return result


SENSORS, JOINTS, IMU, COMMANDS = TOPICS[1:], TOPICS[1:2], TOPICS[2:], TOPICS[:1]

# name: (what it does to the messages, what `replay` must say about it)
FLAWS = {
    'none': (list, ''),
    'two clocks': (_flaw(_shifted(775_000_000), SENSORS), 'offset of +0.775'),
    'zero stamps': (_flaw(_set(stamp=0)), 'no usable stamps'),
    'stuck stamps': (_flaw(_set(stamp=START)), 'no usable stamps'),
    'twist without header': (_flaw(_set(stamp=None), COMMANDS), ''),
    'time jumps back': (_flaw(_shifted(-30 * SECOND), where=lambda k: k >= 120), 'time jumps'),
    'time jumps forward': (_flaw(_shifted(3600 * SECOND), where=lambda k: k >= 120), 'time jumps'),
    'one clock steps': (_flaw(_shifted(5 * SECOND), COMMANDS, lambda k: k >= 120), 'time jumps'),
    'one clock steps a little': (
        _flaw(_shifted(5 * PERIOD), COMMANDS, lambda k: k >= 120),
        'time jumps',
    ),
    'jitter': (_flaw(_jittered), ''),
    'lost sensor messages': (_flaw(_lost, JOINTS, lambda k: k % 60 in (30, 31)), 'bridged samples'),
    'lost commands': (_flaw(_lost, COMMANDS, lambda k: k % 60 in (30, 31)), 'bridged commands'),
    'late messages': (_flaw(_shifted(0, 25_000_000), IMU, lambda k: k % 60 == 30), 'late messages'),
    'duplicates': (_flaw(lambda m: [m, m], where=lambda k: k % 7 == 0), 'duplicates'),
    'long gap': (_flaw(_lost, IMU, lambda k: 100 <= k < 150), 'long gaps: 1'),
    'command gap': (_flaw(_lost, COMMANDS, lambda k: 100 <= k < 150), ''),
    'late start': (_flaw(_lost, IMU, lambda k: k < 60), ''),
    'joint order': (
        _flaw(
            lambda m: [replace(m, joints=m.joints[::-1], values=m.values[::-1])],
            JOINTS,
            lambda k: k % 3,
        ),
        '',
    ),
    'split joints': (_flaw(_split, JOINTS), ''),
    'split joints with their own stamps': (_flaw(_split_with_own_stamps, JOINTS), ''),
    'empty array': (_flaw(_set(values=()), JOINTS, lambda k: k % 90 == 45), 'missing values'),
    'not finite': (
        _flaw(
            lambda m: [replace(m, values=(np.nan, np.inf)[: len(m.values)])],
            where=lambda k: k % 90 == 45,
        ),
        'missing values',
    ),
    'absurd sensor value': (_flaw(_set(values=(-143.6,)), IMU, lambda k: k == 100), 'outliers: 1'),
    'absurd command': (_flaw(_set(values=(1e6, 0.0)), COMMANDS, lambda k: k == 100), 'outliers: 1'),
}
