"""The statuses and the verdict of a replay, and several recordings at once."""

import csv
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from ddinv_ros import DdinvError, fit
from ddinv_ros.recordings import replay as replay_module
from ddinv_ros.recordings.opening import open_recording
from ddinv_ros.recordings.recording import Span
from ddinv_ros.recordings.replay import Replay
from ddinv_ros.recordings.sampling import sample_recordings
from ddinv_ros.watch.records import Settings
from test.helpers import bags, robot
from test.helpers.robot import INPUTS, OUTPUTS, PERIOD, SECOND, START, altered, drive
from test.helpers.run import robot_model as array_model


def test_the_statuses_tell_of_a_gap_and_a_fault(ddinv, robot_model, tmp_path):
    bag = bags.write(tmp_path / 'bag', robot.gap_then_fault())
    facts = ddinv('replay', robot_model, bag, '--json').json
    times = [status['time'] for status in facts['statuses']]
    assert times == sorted(times)
    stream = [tuple(s.values()) for s in facts['statuses'] if s['name'] == 'ddinv: stream']
    assert stream[-2:] == [
        (pytest.approx(3.55, abs=0.11), 'ddinv: stream', 'ERROR', 'no data from /imu'),
        (pytest.approx(4.05, abs=0.06), 'ddinv: stream', 'OK', 'receiving'),
    ]
    (fault,) = facts['faults']
    assert fault['channels'] == [INPUTS[1]]
    own = [s for s in facts['statuses'] if s['name'] == f'ddinv: actuator {INPUTS[1]}']
    healthy_until = max(index for index, s in enumerate(own) if s['level'] == 'OK') + 1
    assert own[healthy_until]['time'] == pytest.approx(fault['start'])
    assert own[-1]['level'] == 'ERROR'


def test_the_statuses_do_not_depend_on_the_blocks(tmp_path, monkeypatch):
    bag, outcomes = bags.write(tmp_path / 'bag', robot.gap_then_fault()), []
    for size in (4096, 37):
        monkeypatch.setattr(replay_module, '_BLOCK', size)
        with open_recording(bag) as recording:
            replay = Replay(array_model(), recording, Settings(), Span())
            assert sum(len(block.times) for block in replay) == replay.outcome.samples
        outcomes.append(replay.outcome.statuses)
    assert outcomes[0] == outcomes[1]


def test_several_recordings_give_a_row_each(ddinv, robot_model, tmp_path):
    good = bags.write(tmp_path / 'good', drive(400).messages)
    weak = bags.write(tmp_path / 'weak', drive(400, fault=('bias', 0, 1, slice(99, None))).messages)
    (broken := tmp_path / 'broken.mcap').write_bytes(b'\x89MCAP0\r\nnothing')
    paths, table = [good, broken, weak], tmp_path / 'rows.csv'
    result = ddinv('replay', robot_model, *paths, '--json', '--csv', table, status=2)
    first, second, third = result.json['recordings']
    assert first == {'recording': str(good), **ddinv('replay', robot_model, good, '--json').json}
    assert set(second) == {'recording', 'error'}
    assert third['verdict'] == '1 fault'
    assert f'{broken} was left out' in result.err
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [row['verdict'][:6] for row in rows] == ['no fau', 'error:', '1 faul']
    lines = ddinv('replay', robot_model, *paths, '--fail-on-fault', status=1).out.splitlines()
    assert [line.split()[0] for line in lines[1:4]] == list(map(str, paths))


def test_a_weak_actuator_shows_in_its_effectiveness(ddinv, robot_model, tmp_path):
    messages = drive(1000, fault=('loss_of_effectiveness', 0, 0.02, slice(None))).messages
    bag = bags.write(tmp_path / 'bag', messages)
    measured = ddinv('replay', robot_model, bag, '--json').json['effectiveness']
    weak, sound = (measured[name] for name in INPUTS)
    assert weak['value'] == pytest.approx(0.98, abs=0.005)
    assert sound['value'] == pytest.approx(1, abs=0.005)
    assert weak['low'] < weak['value'] < weak['high'] < sound['low']
    assert f'effectiveness of {INPUTS[0]}: 9' in ddinv('replay', robot_model, bag).out


def spoilt_at_random(messages, rng):
    """Apply a few flaws, each to some topics, over some stretch and with some density."""
    flaws = [
        lambda m: [],
        lambda m: [m, m],
        lambda m: [replace(m, stamp=int(rng.choice([0, 1, START, START + 10**17])))],
        lambda m: [replace(m, stamp=int(rng.integers(1, 2 * 10**18)))],
        lambda m: [replace(m, stamp=max(m.stamp + int(rng.normal(0, 3 * PERIOD)), 0))],
        lambda m: [replace(m, stamp=m.stamp // SECOND * SECOND)],
        lambda m: [replace(m, received=m.received + int(rng.exponential(5 * PERIOD)))],
        lambda m: [replace(m, received=m.received // (9 * PERIOD) * 9 * PERIOD)],
        lambda m: [replace(m, stamp=max(m.stamp - SECOND, 0), received=m.received - SECOND)],
        lambda m: [replace(m, values=rng.choice([np.nan, np.inf, 1e308, 1e30], len(m.values)))],
    ]
    for flaw in rng.choice(flaws, rng.integers(1, 4)):
        topics = rng.choice(robot.TOPICS, rng.integers(1, 4))
        first, length = rng.choice([0, 100, 400]), rng.choice([20, 200, 600])
        spoilt = set(first + np.flatnonzero(rng.random(length) < rng.choice([0.05, 0.5, 1])))
        messages = altered(messages, flaw, topics, spoilt.__contains__)
    return messages


@pytest.mark.parametrize('seed', range(24))
def test_random_streams_never_crash_and_never_hide_a_dead_actuator(seed, tmp_path):
    commands = drive(600, seed).commands
    dead = drive(600, seed, ('bias', 0, -commands[:, 0], slice(None))).messages
    bag = bags.write(tmp_path / 'bag', spoilt_at_random(dead, np.random.default_rng(seed)))
    with open_recording(bag) as recording, warnings.catch_warnings():
        warnings.simplefilter('ignore', UserWarning)
        warnings.simplefilter('error', RuntimeWarning)
        with suppress(DdinvError):
            data = sample_recordings([recording], INPUTS, OUTPUTS, Span(), None, 0, lambda _, m: m)
            if seed % 4 == 0:  # Fitting is slow, and its own tests feed it gaps.
                fit(data.u, data.y, 'robust', 4, 4)
        with suppress(DdinvError):
            replay = Replay(array_model(), recording, Settings(), Span())
            list(replay)
            assert replay.outcome.verdict != 'no fault'
