"""Timed sensor values to readings."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddinv_ros.signals.clocks import TimeJump
from ddinv_ros.signals.profiles import StreamProfile
from ddinv_ros.signals.sensors import SensorTrack
from ddinv_ros.signals.wraps import TURNS, unwrapped

T = 10_000_000


def track_of(points, step=1.0, bend=0.2):
    flaws = Counter()
    track = SensorTrack([StreamProfile(T, step=step, bend=bend, turns=TURNS)], flaws, T)
    for periods, value in points:
        track.add(round(periods * T), [float(value)])
    return track, +flaws


@given(st.lists(st.floats(0.7, 5), min_size=2, max_size=7), st.floats(-0.1, 0.1))
def test_a_straight_line_is_interpolated_exactly(intervals, slope):
    times = np.cumsum([0, *intervals])
    track, _ = track_of(zip(times, slope * times, strict=True))
    for k in range(int(times[-1])):
        assert track.at(k * T)[0] == pytest.approx([slope * k], abs=1e-4)


def test_a_measured_value_is_certain_and_a_bridged_one_is_not():
    track, _ = track_of([(0, 0), (2, 1), (9, 1)])
    assert [track.at(k * T) for k in range(4)] == [([0], None), ([0.5], [0.1]), ([1], None), None]


def test_a_jitter_costs_as_much_as_the_signal_moves_in_it():
    track, _ = track_of([(0, 0), (1, 0.5)])
    assert track.at(T, jitter=T / 2) == ([0.5], [0.25])


@pytest.mark.parametrize(('third', 'kept', 'flaws'), [(0, 0, {'outliers': 1}), (50, 50, {})])
def test_a_far_value_stays_only_if_the_next_confirms_it(third, kept, flaws):
    track, seen = track_of(enumerate([0, 50, third]))
    assert track.at(T)[0] == [kept]
    assert seen == flaws


def test_late_messages_are_dropped_until_they_mean_a_jump():
    track, flaws = track_of([(5, 0), (5, 0), (3, 0), (4, 0)])
    assert flaws == {'duplicates': 1, 'late messages': 2}
    with pytest.raises(TimeJump):
        track.add(T, [0.0])


@pytest.mark.parametrize(('intervals', 'unsound'), [([2] * 20, True), ([1] * 20 + [4] * 6, False)])
def test_a_slower_rate_is_unsound_but_a_stall_is_not(intervals, unsound):
    track, _ = track_of((time, 0) for time in np.cumsum(intervals))
    assert track.pace.unsound == unsound
    assert bool(track.pace.slow_interval) == unsound


@given(st.floats(0, 0.99))
def test_a_rival_publisher_is_noticed_at_any_phase(phase):
    track, _ = track_of(point for k in range(9) for point in ((k, 3), (k + phase, 0)))
    assert track.disputed
    assert track.at(4 * T)[1] == [3]


def test_a_faster_sensor_is_no_rival():
    track, flaws = track_of((k / 10, math.sin(k / 10)) for k in range(200))
    assert not track.disputed
    assert flaws == {}


@given(
    st.sampled_from([math.tau, 360, 2**8, 2**12, 2**16, 2**32]),
    st.sampled_from([0, -0.5]),
    st.lists(st.floats(-1, 1), min_size=30, max_size=30),
    st.sampled_from([-1, 1]),
)
def test_angles_and_counters_are_unwrapped(turn, lowest, wobble, direction):
    step = turn / 12
    true = np.cumsum(step * (direction * 0.7 + 0.3 * np.array(wobble)))
    true = true if turn == math.tau else np.round(true)
    wrapped = (true - lowest * turn) % turn + lowest * turn
    track, _ = track_of(enumerate(wrapped), step)
    live = np.array([track.at(k * T)[0][0] for k in range(30)])
    for result in (live, unwrapped(wrapped)):
        assert result - result[0] == pytest.approx(true - true[0], abs=1e-9)


@pytest.mark.parametrize(('before', 'after'), [(200, 0), (255.5, 0), (3, -1)])
def test_a_step_that_is_no_whole_turn_stays(before, after):
    track, _ = track_of(enumerate([before, after, after]), step=0.4)
    assert track.at(2 * T)[0] == [after]


def test_a_channel_without_turns_is_never_unwrapped():
    track = SensorTrack([StreamProfile(T, step=0.4)], Counter(), T)
    for k, speed in enumerate([6.25, 0.0, 0.0]):
        track.add(k * T, [speed])
    assert track.at(2 * T)[0] == [0]
