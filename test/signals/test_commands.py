"""Timed commands to readings."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddinv_ros.signals.commands import CommandTrack
from ddinv_ros.signals.profiles import StreamProfile

T = 10_000_000
STEADY = [(k, k % 3) for k in range(20)]  # It ends on 1.


def track_of(points, timeout=0, with_sensors=False, **profile):
    profiles = [StreamProfile(T, step=2.0, **profile)]
    track = CommandTrack(profiles, Counter(), T, timeout * T, with_sensors=with_sensors)
    for periods, value in points:
        track.add(round(periods * T), [float(value)])
    return track


@given(st.lists(st.tuples(st.floats(-0.24, 0.24), st.floats(-1, 1)), min_size=1, max_size=20))
def test_jitter_within_a_quarter_sample_changes_nothing(sent):
    track = track_of((k + jitter, value) for k, (jitter, value) in enumerate(sent))
    assert [track.at(k * T) for k in range(len(sent))] == [([v], None) for _, v in sent]


def test_a_change_within_a_sample_is_averaged():
    assert track_of([(0, 0), (10.5, 1)], on_change=True).at(10 * T) == ([0.5], None)


@given(st.floats(8, 12), st.floats(0, 2), st.floats(-1, 1))
def test_the_likely_error_covers_any_shift_within_the_jitter(change, jitter, share):
    given_, shifted = (
        track_of([(0, 0), (change + shift, 1)], on_change=True) for shift in (0, share * jitter)
    )
    for k in range(5, 16):
        (value,), errors = given_.at(k * T, jitter * T)
        assert abs(shifted.at(k * T)[0][0] - value) <= (errors or [0])[0] + 1e-6


def test_a_lost_command_is_held_with_its_likely_error():
    assert track_of([*STEADY, (21, 2)]).at(20 * T) == ([1], [2])


def test_heavy_loss_is_not_taken_for_sending_on_change():
    track = track_of((k, k % 5) for k in range(600) if k < 99 or k % 7 in (0, 1, 3, 5))
    assert not track.pace.steady
    assert track.at(590 * T) == ([4], [3])


@pytest.mark.parametrize(
    ('points', 'options', 'reading'),
    [
        (STEADY, {}, None),
        (STEADY[:-1], {}, ([0], None)),
        (STEADY, {'on_change': True}, ([1], None)),
        (STEADY, {'timeout': 10}, ([0], None)),
        ([(0, 1)], {}, ([1], None)),
    ],
    ids=['unknown', 'after a zero', 'sent on change', 'timed out', 'latched'],
)
def test_a_silent_command(points, options, reading):
    track = track_of(points, **options)
    assert track.at(50 * T) == reading
    assert track.stopped == (reading is None)


def test_a_sample_waits_for_the_next_command_but_not_for_ever():
    track = track_of(STEADY)
    assert track.is_known(18 * T, 19 * T)
    assert not track.is_known(19 * T, 20 * T)
    assert track.is_known(19 * T, 29 * T)


def test_a_command_in_the_sensors_message_is_known_at_once():
    track = track_of(STEADY, with_sensors=True)
    assert track.is_known(19 * T, 19 * T)
    assert track.at(19 * T) == ([1], None)
    track.add(round(19.6 * T), [2.0])
    assert track.at(20 * T) == ([2], None)  # An early message spoils nothing.


def test_so_is_one_that_falls_between_samples():
    track = track_of(((k + 0.5, value) for k, value in STEADY), with_sensors=True)
    assert track.is_known(19 * T, 19 * T)
    assert track.at(19 * T) == ([0.5], None)


def test_several_such_messages_a_sample_are_still_averaged():
    track = track_of(((k / 2, k) for k in range(39)), with_sensors=True)
    assert not track.is_known(19 * T, 19 * T)


def test_a_command_that_came_too_late_spoils_the_next_sample():
    track = track_of([(0, 0)])
    track.at(10 * T)
    track.add(9 * T, [1.0])
    assert [track.at(k * T) for k in (11, 12)] == [None, ([1], None)]
