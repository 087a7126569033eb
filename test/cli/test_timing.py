"""Publishers and clocks that misbehave, in `fit` and in `replay`."""

from dataclasses import replace

import numpy as np
import pytest

from ddinv_ros import Model
from ddinv_ros.signals.profiles import profiles_of
from test.helpers import bags, robot, tables
from test.helpers.robot import FLAWS, JOINTS, PERIOD, SECOND, SENSORS, START, altered, drive

FAULT = ('bias', 1, 0.5, slice(600, None))


def with_a_rival(messages, every, phase):
    """A second publisher says that the same joints stand still."""

    def doubled(m):
        shift = round(phase * PERIOD)
        return [m, replace(m, stamp=m.stamp + shift, received=m.received + shift, values=(0, 0))]

    return altered(messages, doubled, JOINTS, lambda k: k % every == 0)


def set_back(messages, seconds):
    shift = round(seconds * SECOND)

    def earlier(m):
        return [replace(m, stamp=m.stamp - shift, received=m.received - shift)]

    return altered(messages, earlier, where=lambda k: k >= 300)


def in_bunches(messages):
    def read_late(m):
        wait = (2 - m.index % 3) * (PERIOD - 10_000)
        return [replace(m, stamp=m.stamp + wait, received=m.received + wait)]

    return altered(messages, read_late, SENSORS)


def with_random_stamps(messages):
    rng = np.random.default_rng(0)
    return altered(messages, lambda m: [replace(m, stamp=int(rng.integers(1, START)))], JOINTS)


def at_pace(factor, topics):
    def restamped(m):
        return [replace(m, stamp=START + round((m.stamp - START) * factor))]

    return lambda messages: altered(messages, restamped, topics)


@pytest.fixture
def fit(ddinv, tmp_path):
    def run(messages, status=0):
        bag = bags.write(tmp_path / 'training', messages)
        return ddinv('fit', bag, *robot.FIT, '-o', tmp_path / 'm.npz', status=status)

    return run


@pytest.fixture
def replay(ddinv, tmp_path):
    def run(model, messages, status=0, name='b'):
        return ddinv(
            'replay', model, bags.write(tmp_path / name, messages), '--json', status=status
        )

    return run


@pytest.mark.parametrize(('every', 'phase'), [(1, 0), (1, 0.5), (2, 0.3), (5, 0.1), (10, 0.8)])
def test_two_publishers_that_disagree_are_named(every, phase, fit, replay, robot_model):
    messages = with_a_rival(drive(800).messages, every, phase)
    assert 'two publishers disagree about /joint_states' in fit(messages, status=2).err
    verdict = replay(robot_model, messages).json['verdict']
    assert verdict.startswith('cannot tell: two publishers disagree about /joint_states')


@pytest.mark.parametrize(
    ('spoil', 'said'),
    [
        (lambda messages: set_back(messages, 0.7043), 'a clock was set back'),
        (in_bunches, ''),
        (with_random_stamps, '/joint_states has no usable stamps'),
        (at_pace(2, JOINTS), '/joint_states has no usable stamps'),
        (at_pace(0.9, robot.COMMANDS), '/cmd_vel has no usable stamps'),
    ],
    ids=['set back', 'bunched', 'nonsense', 'fast', 'slow'],
)
def test_a_bad_clock_costs_no_accuracy(spoil, said, fit, replay, robot_model, tmp_path):
    assert said in fit(spoil(drive(1500).messages)).err
    model = Model.load(tmp_path / 'm.npz')
    assert model.rate == pytest.approx(100, rel=1e-3)
    assert (model.training.error < 1.25 * Model.load(robot_model).training.error).all()
    (fault,) = replay(tmp_path / 'm.npz', spoil(drive(800, 2, FAULT).messages)).json['faults']
    assert fault['channel'] == robot.INPUTS[1]
    assert fault['size'] == pytest.approx(0.5, rel=0.1)


def test_stamps_that_no_longer_fit_the_model_are_blamed(replay, robot_model, ddinv, tmp_path):
    messages = drive(500).messages
    assert replay(robot_model, in_bunches(messages)).json['verdict'].startswith('cannot tell')
    bag = bags.write(tmp_path / 'random', with_random_stamps(messages))
    assert 'a time jump on /joint_states' in ddinv('replay', robot_model, bag, status=2).err


def test_a_plain_twist_is_no_warning_and_a_flaw_is_said_once(ddinv, tmp_path):
    spoilt = FLAWS['two clocks'][0]
    paths = [
        bags.write(tmp_path / name, spoil(drive(600, seed).messages))
        for seed, (name, spoil) in enumerate(
            [('a', FLAWS['twist without header'][0]), ('b', spoilt), ('c', spoilt)]
        )
    ]
    assert ddinv('fit', paths[0], *robot.FIT, '-o', tmp_path / 'm.npz').err == ''
    (line,) = ddinv('fit', *paths[1:], *robot.FIT, '-o', tmp_path / 'm.npz').err.splitlines()
    assert line.endswith('offset of +0.775 s (likewise in 1 more)')


def test_a_sender_that_pauses_in_training_is_held_through_its_pauses(fit, replay, tmp_path):
    def by_hand(samples, seed, fault=None):
        messages = drive(samples, seed, fault, hold=60).messages
        return altered(messages, lambda m: [], robot.COMMANDS, lambda k: k % 60 > 15)

    fit(by_hand(2400, 0))
    facts = replay(tmp_path / 'm.npz', by_hand(600, 1)).json
    assert facts['verdict'] == 'no fault'
    assert facts['compared'] > 500
    late = altered(by_hand(1000, 1), lambda m: [], robot.COMMANDS, lambda k: k < 240)
    assert replay(tmp_path / 'm.npz', late, name='late').json['verdict'] == 'no fault'


def test_a_counter_that_wraps_in_a_table_is_unwrapped(ddinv, tmp_path):
    u = np.random.default_rng(0).integers(0, 400, size=(1500, 1))
    counts = np.cumsum(u, axis=0) - u
    table = tables.write(tmp_path / 'ticks.csv', u, (counts + 2**15) % 2**16 - 2**15)
    ddinv('fit', table, '-u', 'u1', '-y', 'y1', '-o', tmp_path / 'm.npz')
    result = ddinv('replay', tmp_path / 'm.npz', table, '--json')
    assert result.json['nrmse'] < 1e-6
    assert result.json['faults'] == []
    assert result.err == ''


def test_the_model_keeps_a_given_timeout(ddinv, tmp_path):
    bag, model = bags.write(tmp_path / 'bag', drive(600).messages), tmp_path / 'm.npz'
    result = ddinv('fit', bag, *robot.FIT, '--command-timeout', 0.25, '--verbose', '-o', model)
    assert 'zero after 0.25 s' in result.out
    assert profiles_of(Model.load(model), 100).command_timeout == SECOND // 4
    assert profiles_of(Model.load(model), 100, 2).command_timeout == 2 * SECOND
