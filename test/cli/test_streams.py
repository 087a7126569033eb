"""Each flaw of a real stream, in `fit` and in `replay`."""

import numpy as np
import pytest

from ddinv_ros import Model
from test.helpers import bags, robot, tables
from test.helpers.oracles import coloured
from test.helpers.robot import FLAWS, drive


@pytest.mark.parametrize('flaw', FLAWS)
def test_replay(flaw, robot_model, ddinv, tmp_path):
    spoil, said = FLAWS[flaw]
    bag = bags.write(tmp_path / 'bag', spoil(drive(400).messages))
    result = ddinv('replay', robot_model, bag, '--json', '--fail-on-fault')
    assert result.json['verdict'] == 'no fault'
    assert result.json['nrmse'] < 0.1
    assert result.json['estimated'] > 320
    assert said in result.err


@pytest.mark.parametrize('flaw', FLAWS)
def test_a_fault_is_still_found(flaw, robot_model, ddinv, tmp_path):
    messages = drive(400, fault=('bias', 1, 0.5, slice(250, None))).messages
    bag = bags.write(tmp_path / 'bag', FLAWS[flaw][0](messages))
    (fault,) = ddinv('replay', robot_model, bag, '--json', '--fail-on-fault', status=1).json[
        'faults'
    ]
    assert (fault['channel'], fault['start']) == (robot.INPUTS[1], pytest.approx(2.6, abs=0.11))
    assert fault['size'] == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize('flaw', FLAWS)
def test_fit(flaw, robot_model, ddinv, tmp_path):
    bag = bags.write(tmp_path / 'bag', FLAWS[flaw][0](drive(1200).messages))
    ddinv('fit', bag, *robot.FIT, '-o', tmp_path / 'model.npz')
    model, (_, u, y) = Model.load(tmp_path / 'model.npz'), drive(1000, seed=2)
    assert model.rate == pytest.approx(100, rel=1e-3)
    error = np.sqrt(np.nanmean((model.reconstruct(y) - u) ** 2, axis=0))
    assert (error < 1.25 * Model.load(robot_model).training.error).all()


def test_topics_at_different_rates(ddinv, tmp_path):
    messages = robot.altered(drive(3000, hold=10).messages, lambda m: [], ['/imu'], lambda k: k % 2)
    bag = bags.write(
        tmp_path / 'bag', robot.altered(messages, lambda m: [], ['/cmd_vel'], lambda k: k % 10)
    )
    for options, rate in (((), 50), (('--rate', 100), 100)):
        assert (
            ddinv('fit', bag, *robot.FIT, *options, '-o', tmp_path / 'm.npz', '--json').json['rate']
            == rate
        )
        result = ddinv('replay', tmp_path / 'm.npz', bag, '--json', '--fail-on-fault')
        assert (result.json['nrmse'] < 0.1, result.err) == (True, '')


def test_a_slow_recording_is_refused_with_both_rates(robot_model, ddinv, tmp_path):
    bag = bags.write(
        tmp_path / 'bag', robot.altered(drive(400).messages, lambda m: [], where=lambda k: k % 10)
    )
    assert '10 Hz, and the model needs 100 Hz' in ddinv('replay', robot_model, bag, status=2).err


def test_a_sensor_that_dies_leaves_no_clean_verdict(robot_model, ddinv, tmp_path):
    bag = bags.write(
        tmp_path / 'bag',
        robot.altered(drive(900).messages, lambda m: [], ['/imu'], lambda k: k > 200),
    )
    result = ddinv('replay', robot_model, bag, '--fail-on-fault', status=2)
    assert 'cannot tell' in result.out
    assert '/imu stopped' in result.err


@pytest.mark.parametrize('lowest', [-np.pi, 0])
def test_a_wrapping_angle_is_unwrapped(lowest, ddinv, tmp_path):
    u = 1 + coloured(np.random.default_rng(0), 2000, 1, 0.9)
    angle = 0.1 * (np.cumsum(u, axis=0) - u)
    table = tables.write(tmp_path / 'wheel.csv', u, (angle - lowest) % (2 * np.pi) + lowest)
    ddinv('fit', table, '-u', 'u1', '-y', 'y1', '-o', tmp_path / 'm.npz')
    result = ddinv('replay', tmp_path / 'm.npz', table, '--json')
    assert (result.json['nrmse'] < 1e-6, result.json['faults'], result.err) == (True, [], '')
