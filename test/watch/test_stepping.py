"""The public Monitor."""

import subprocess
import sys
from dataclasses import asdict, replace

import numpy as np
import pytest

from ddinv_ros import DdinvError, Monitor
from test.helpers import tables
from test.helpers.robot import INPUTS, OUTPUTS, drive
from test.helpers.run import robot_model


def test_it_finds_what_replay_does_with_the_same_fields(ddinv, tmp_path):
    _, u, y = drive(500, fault=('loss_of_effectiveness', 1, 0.4, slice(300, None)))
    monitor = Monitor(robot_model())
    active = [monitor.step(*sample) for sample in zip(u, y, strict=True)]
    robot_model().save(tmp_path / 'model.npz')
    table = tables.write(tmp_path / 'rows.csv', u, y, names=[*INPUTS, *OUTPUTS])
    (replayed,) = ddinv('replay', tmp_path / 'model.npz', table, '--json').json['faults']
    (fault,) = active[-1]
    assert not any(active[:300])
    assert monitor.cannot_tell == {}
    assert asdict(fault).keys() == replayed.keys() - {'id'}
    assert fault.channel == replayed['channel']
    assert fault.description == replayed['description']
    assert fault.start == pytest.approx(replayed['start'], abs=0.011)


def test_a_fault_that_ends_is_no_longer_returned():
    _, u, y = drive(600, fault=('bias', 0, 0.5, slice(150, 250)))
    monitor = Monitor(robot_model())
    counts = [len(monitor.step(*sample)) for sample in zip(u, y, strict=True)]
    assert counts[149] == 0
    assert counts[240] == 1
    assert counts[-1] == 0


def test_it_cannot_tell_while_values_are_missing_and_recovers():
    _, u, y = drive(400)
    u[100:200], y[150] = np.nan, np.inf
    monitor, unsure = Monitor(robot_model()), []
    for sample in zip(u, y, strict=True):
        assert monitor.step(*sample) == []
        unsure.append(bool(monitor.cannot_tell))
    assert unsure[0]
    assert not unsure[99]
    assert unsure[199]
    assert not unsure[399]
    monitor.reset()
    assert tuple(monitor.cannot_tell) == INPUTS


def test_misuse_is_refused():
    with pytest.raises(DdinvError, match='pass 3 numbers'):
        Monitor(robot_model()).step([0, 0], [0, 0])
    with pytest.raises(DdinvError, match='positive'):
        Monitor(robot_model(), sensitivity=0)
    with pytest.raises(DdinvError, match='no calibration'):
        Monitor(replace(robot_model(), calibration=None))


def test_it_imports_only_numpy_and_scipy():
    others = {'rclpy', 'rosbags', 'mcap', 'matplotlib', 'plotly', 'tqdm', 'yaml'}
    code = f'import sys; from ddinv_ros import Monitor; print({others} & set(sys.modules))'
    assert subprocess.check_output([sys.executable, '-c', code], text=True) == 'set()\n'
