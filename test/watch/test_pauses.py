"""Pause conditions, in replays and in `fit`. The node's part is in test/ros."""

from dataclasses import replace

import numpy as np
import pytest

from ddinv_ros import Model
from ddinv_ros.recordings import replay as replay_module
from ddinv_ros.recordings.opening import open_recording
from ddinv_ros.recordings.recording import Span
from ddinv_ros.recordings.replay import Replay
from ddinv_ros.watch.context import HeldValue, PauseCondition
from ddinv_ros.watch.records import Settings
from test.helpers import stops
from test.helpers.robot import INPUTS
from test.helpers.run import robot_model
from test.helpers.stops import STOP, commands, during, every, on_change

SAMPLES = 1000
STOPPED = during(SAMPLES, (2, 5))


@pytest.fixture
def replayed(tmp_path):
    """Replay the robot, with a model that pauses on its stop column."""

    def run(applied, stop, told=None, condition=STOP):
        told = commands(len(applied)) if told is None else told
        with open_recording(stops.write(tmp_path / 'a.csv', told, applied, stop=stop)) as table:
            model = replace(robot_model(), pause_while=(condition,))
            replay = Replay(model, table, Settings(), Span())
            blocks = list(replay)
        compared = [block.times[np.isfinite(block.residuals[:, 0])] for block in blocks]
        return replay.outcome, np.concatenate(compared)

    return run


def held(stopped):
    return commands(len(stopped)) * ~stopped[:, None]


def messages(outcome):
    return [status.message for status in outcome.statuses if status.name.endswith(INPUTS[0])]


@pytest.mark.parametrize(
    ('text', 'channel', 'true', 'false'),
    [
        ('/estop:data', '/estop:data', -1, 0),
        ('/mode:data != 2', '/mode:data', 1, 2),
        ('/ok:data==False', '/ok:data', 0, 1),
        ('/s:v[a]<-1.5e1', '/s:v[a]', -16, -15),
        ('speed>.5', 'speed', 0.6, 0.5),
        ('a<b>=3', 'a<b', 3, 2),
    ],
)
def test_conditions(text, channel, true, false):
    condition = PauseCondition.parse(text)
    assert condition.channel == channel
    assert condition.compare(true, condition.limit)
    assert not condition.compare(false, condition.limit)


@pytest.mark.parametrize(
    'stop',
    [every(10, STOPPED), on_change(STOPPED), on_change(np.roll(STOPPED, 40))],
    ids=['steady', 'latched', 'late'],
)
def test_a_stop_raises_nothing_and_estimates_go_on(stop, replayed):
    outcome, _ = replayed(held(STOPPED), stop)
    assert outcome.verdict == 'no fault'
    assert f'cannot tell: paused by {STOP}' in messages(outcome)
    assert outcome.estimated > SAMPLES - robot_model().window - 2
    assert outcome.effectiveness[0].value == pytest.approx(1, abs=0.02)


def test_comparison_is_back_within_a_window(replayed):
    _, compared = replayed(held(STOPPED), on_change(STOPPED))
    assert 5 <= compared[compared > 2].min() <= 5.02 + robot_model().window / 100


def test_a_robot_may_take_its_time_to_catch_up(replayed):
    told = np.ones((SAMPLES, 2))
    ramp = np.clip((np.arange(SAMPLES) - 500) / 200, 0, 1)
    applied = told * np.where(np.arange(SAMPLES) < 200, 1, ramp)[:, None]
    outcome, compared = replayed(applied, on_change(STOPPED), told)
    assert outcome.faults == ()
    assert 6.4 < compared[compared > 2].min() < 7.5


def test_a_robot_that_stays_stopped_after_the_release_is_a_fault(replayed):
    outcome, _ = replayed(held(during(SAMPLES, (2, 10))), on_change(STOPPED))
    assert 5 < outcome.faults[0].start < 7.5


def test_an_open_fault_outlasts_a_pause(replayed):
    applied = held(STOPPED) + np.outer(during(SAMPLES, (0.7, 2), (5, 10)), [0, 0.8])
    (fault,) = replayed(applied, on_change(STOPPED))[0].faults
    assert fault.start < 2
    assert fault.end is None


def test_a_steady_topic_that_falls_silent_does_not_mute_the_monitor(replayed):
    stopped = during(SAMPLES, (2, 10))
    outcome, _ = replayed(held(stopped), np.where(during(SAMPLES, (0, 3)), stopped, np.nan))
    assert 5 < outcome.faults[0].start < 7.5
    assert any('fell silent' in note for note in outcome.notes)


def test_a_latched_value_holds_for_long_but_not_for_ever():
    value = HeldValue(longest=600)
    for time, number in ((0, 0), (1, 1), (2, 0), (3, 1), (4, 0), (5, 1)):
        value.add(time, number)
    np.testing.assert_array_equal(value.at(np.array([-1, 4.5, 600, 606])), [np.nan, 0, 1, np.nan])


def test_a_value_follows_a_clock_that_is_set_back():
    value = HeldValue()
    for time, number in ((100, 1), (200, 2), (5, 3), (7, 4)):
        value.add(time, number)
    np.testing.assert_array_equal(value.at(np.array([6, 8, 300])), [3, 4, 4])


def test_a_recording_that_is_all_paused_is_not_called_healthy(replayed):
    outcome, _ = replayed(commands(SAMPLES), np.zeros(SAMPLES), condition=f'{STOP}<1')
    assert outcome.verdict.startswith('cannot tell')
    assert 'paused' in outcome.verdict


def test_pauses_do_not_depend_on_the_blocks(replayed, monkeypatch):
    whole = replayed(held(STOPPED), every(10, STOPPED))
    monkeypatch.setattr(replay_module, '_BLOCK', 37)
    cut = replayed(held(STOPPED), every(10, STOPPED))
    assert cut[0].statuses == whole[0].statuses
    np.testing.assert_array_equal(cut[1], whole[1])


def test_fit_leaves_pauses_out_and_stores_the_condition(ddinv, tmp_path):
    stopped = during(2000, (8, 12))
    table = stops.write(tmp_path / 'a.csv', commands(2000), held(stopped), stop=on_change(stopped))
    fit = 'fit', table, *stops.CHANNELS, '-o', tmp_path / 'm.npz'
    assert 'has no column /stop' in ddinv(*fit, '--pause-while', '/stop', status=2).err
    assert 'every sample is paused' in ddinv(*fit, '--pause-while', f'{STOP}<2', status=2).err
    assert 'Left out 4 s' in ddinv(*fit, '--pause-while', f'{STOP}>0').out
    model = Model.load(tmp_path / 'm.npz')
    assert model.pause_while == (f'{STOP}>0',)
    assert model.training.error.max() < 0.03
    assert ddinv('replay', tmp_path / 'm.npz', table).out.startswith('no fault')
    assert ddinv('replay', tmp_path / 'm.npz', table, '--pause-while', f'{STOP}>1', '--json').json[
        'faults'
    ]
    without = stops.write(tmp_path / 'b.csv', commands(500), commands(500))
    assert f'it has no {STOP}' in ddinv('replay', tmp_path / 'm.npz', without).err
