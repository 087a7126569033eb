"""Each flaw of a real stream, in `fit` and in `replay`."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ddinv_ros import Model
from ddinv_ros.recordings.opening import open_recording
from ddinv_ros.recordings.recording import Span
from ddinv_ros.recordings.sampling import sample_recordings
from test.helpers import bags, robot, tables
from test.helpers.oracles import coloured
from test.helpers.robot import FLAWS, drive


@pytest.fixture(scope='module', params=FLAWS)
def flawed(request, tmp_path_factory):
    """A flaw's name, and a healthy bag that has it."""
    messages = FLAWS[request.param][0](drive(400).messages)
    return request.param, bags.write(tmp_path_factory.mktemp('flawed') / 'bag', messages)


def test_replay(flawed, robot_model, ddinv):
    flaw, bag = flawed
    result = ddinv('replay', robot_model, bag, '--json', '--fail-on-fault')
    assert result.json['verdict'] == 'no fault'
    assert result.json['nrmse'] < 0.1
    assert result.json['estimated'] > 320
    assert FLAWS[flaw][1] in result.err


@pytest.mark.parametrize('flaw', FLAWS)
def test_a_fault_is_still_found(flaw, robot_model, ddinv, tmp_path):
    messages = drive(400, fault=('bias', 1, 0.5, slice(250, None))).messages
    bag = bags.write(tmp_path / 'bag', FLAWS[flaw][0](messages))
    (fault,) = ddinv('replay', robot_model, bag, '--json', '--fail-on-fault', status=1).json[
        'faults'
    ]
    assert fault['channel'] == robot.INPUTS[1]
    assert fault['start'] == pytest.approx(2.6, abs=0.11)
    assert fault['size'] == pytest.approx(0.5, rel=0.1)


def test_training_data(flawed):
    (flaw, bag), (_, u, y) = flawed, drive(400)
    with open_recording(bag) as recording:
        data = sample_recordings(
            [recording], robot.INPUTS, robot.OUTPUTS, Span(), None, 0, lambda _, read: read
        )
    assert data.rate == pytest.approx(100, rel=1e-3)
    rows = np.hstack([*data.u, *data.y])
    rows = rows[np.isfinite(rows).all(axis=1)]
    distances = cdist(rows, np.hstack([u, y])).min(axis=1)
    # What is not missing is a true sample. A step of a clock takes a while to show.
    assert np.count_nonzero(distances < 0.05) > 300
    assert np.count_nonzero(distances > 0.05) < (60 if 'clock steps' in flaw else 1)


@pytest.mark.parametrize('flaw', ['one clock steps', 'one clock steps a little', 'absurd command'])
def test_fit(flaw, robot_model, ddinv, tmp_path):
    bag = bags.write(tmp_path / 'bag', FLAWS[flaw][0](drive(1200).messages))
    ddinv('fit', bag, *robot.FIT, '-o', tmp_path / 'model.npz')
    model, (_, u, y) = Model.load(tmp_path / 'model.npz'), drive(1000, seed=2)
    error = np.sqrt(np.nanmean((model.reconstruct(y) - u) ** 2, axis=0))
    assert (error < 1.25 * Model.load(robot_model).training.error).all()


def test_topics_at_different_rates(ddinv, tmp_path):
    messages = robot.altered(drive(2000, hold=10).messages, lambda m: [], ['/imu'], lambda k: k % 2)
    bag = bags.write(
        tmp_path / 'bag', robot.altered(messages, lambda m: [], ['/cmd_vel'], lambda k: k % 10)
    )
    for options, rate in (((), 100), (('--rate', 50), 50)):
        assert (
            ddinv('fit', bag, *robot.FIT, *options, '-o', tmp_path / 'm.npz', '--json').json['rate']
            == rate
        )
        result = ddinv('replay', tmp_path / 'm.npz', bag, '--json', '--fail-on-fault')
        assert result.json['nrmse'] < 0.1
        assert result.err == ''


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
    assert result.json['nrmse'] < 1e-6
    assert result.json['faults'] == []
    assert result.err == ''


def test_training_rows_keep_their_times_across_a_gap(tmp_path):
    messages = robot.altered(drive(300).messages, lambda m: [], where=lambda k: 100 <= k < 200)
    with open_recording(bags.write(tmp_path / 'bag', messages)) as recording:
        data = sample_recordings(
            [recording], robot.INPUTS, robot.OUTPUTS, Span(), None, 0, lambda _, read: read
        )
    expected = np.r_[np.arange(100), [np.nan] * 8, np.arange(200, 300)] / 100
    np.testing.assert_allclose(data.times[0], expected, atol=1e-3)
