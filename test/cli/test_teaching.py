"""What `fit` learns beyond one healthy recording: tolerance, given channels and `--extend`."""

from dataclasses import replace

import numpy as np
import pytest

from ddinv_ros import Model
from ddinv_ros.cli.main import main
from test.helpers import stops
from test.helpers.robot import INPUTS
from test.helpers.stops import BATTERY, commands, during, every


def with_gain(path, samples, gain, seed=2, **context):
    told = commands(samples, seed)
    return stops.write(path, told, told * gain, **context)


@pytest.fixture(scope='module')
def model(tmp_path_factory):
    """A model that is given the battery, which fell from 25 V to 16 V and scales every command."""
    folder, volts = tmp_path_factory.mktemp('teaching'), np.linspace(25, 16, 3000)
    table = with_gain(folder / 'a.csv', 3000, volts[:, None] / 25, 1, battery=every(20, volts))
    words = ['fit', str(table), *stops.CHANNELS, '--given', BATTERY, '-o', str(folder / 'm.npz')]
    assert main(words) == 0
    return folder / 'm.npz'


def at(volts, path, gain=1.0, samples=1000):
    battery = every(20, np.full(samples, float(volts)))
    return with_gain(path, samples, np.multiply(gain, volts / 25), battery=battery)


def test_a_given_channel_is_allowed_for_within_its_range(ddinv, model, tmp_path):
    def verdict(table):
        return ddinv('replay', model, table, '--json').json['verdict']

    assert verdict(at(17, tmp_path / 'a.csv')) == 'no fault'
    assert verdict(at(17, tmp_path / 'a.csv', [0.5, 1])) == '1 fault'
    assert verdict(at(10, tmp_path / 'a.csv')).startswith(f'cannot tell: {BATTERY} is outside')
    silent = np.where(during(1000, (0, 1.5)), every(20, np.full(1000, 17.0)), np.nan)
    for context in ({}, {'battery': silent}):
        table = with_gain(tmp_path / 'a.csv', 1000, 17 / 25, **context)
        assert verdict(table) == f'cannot tell: no value from {BATTERY}'


def test_the_tolerance_can_be_replaced(ddinv, model, tmp_path):
    table = at(20, tmp_path / 'a.csv', [0.93, 1])
    assert ddinv('replay', model, table).out.startswith('no fault')
    assert ddinv('replay', model, table, '--tolerance', 0).out.startswith('1 fault')
    assert 'up to 10' in ddinv('replay', model, table, '--tolerance', 20, status=2).err


def test_a_taught_false_alarm_is_quiet_and_its_price_is_named(ddinv, model, tmp_path):
    heavy, new = at(20, tmp_path / 'a.csv', [0.7, 1], 400), tmp_path / 'new.npz'
    assert ddinv('replay', model, heavy).out.startswith('1 fault')
    assert f'Harder to find on {INPUTS[0]}' in ddinv('fit', '--extend', model, heavy, '-o', new).out
    assert Model.load(new).given == (BATTERY,)
    assert ddinv('replay', new, heavy).out.startswith('no fault')
    assert ddinv('replay', new, at(20, tmp_path / 'b.csv', [0, 1])).out.startswith('1 fault')


def test_what_cannot_be_taught_is_refused(ddinv, model, tmp_path):
    def refusal(old, gain, *options):
        table = at(20, tmp_path / 'a.csv', gain, 400)
        return ddinv(
            'fit', '--extend', old, table, '-o', tmp_path / 'n.npz', *options, status=2
        ).err

    replace(Model.load(model), sample=None).save(tmp_path / 'older.npz')
    assert 'does not respond' in refusal(model, [0, 1])
    assert 'fit it again' in refusal(tmp_path / 'older.npz', 1)
    assert 'leave out --past' in refusal(model, 1, '--past', 0)
    assert 'also an input' in refusal(model, 1, '-o', model)
    assert not (tmp_path / 'n.npz').exists()


def test_fit_names_a_stall_in_its_own_recordings(ddinv, tmp_path):
    gain = 1 - np.outer(during(3000, (20, 22)), [1, 0])
    table = with_gain(tmp_path / 'a.csv', 3000, gain)
    result = ddinv(
        'fit', table, *stops.CHANNELS, '--tolerance', 0.2, '-o', tmp_path / 'm', '--json'
    )
    (stretch,) = result.json['suspect']
    assert stretch['recording'] == str(table)
    assert stretch['start'] == pytest.approx(20, abs=1)
    assert stretch['end'] == pytest.approx(22, abs=2)
    assert f'looks like a fault of {INPUTS[0]}' in result.err
    assert result.json['tolerance'] == 0.2
