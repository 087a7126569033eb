"""Values to a time."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddinv_ros.signals.clocks import FollowingClock, LeadingClock, TimeJump
from ddinv_ros.signals.profiles import StreamProfile
from test.helpers.robot import PERIOD, SECOND, START

TIMES = [START + k * PERIOD for k in range(60)]


def clocks(**profile):
    leader = LeadingClock(StreamProfile(PERIOD), PERIOD)
    return leader, FollowingClock(StreamProfile(PERIOD, **profile), leader)


@given(st.lists(st.integers(0, PERIOD), min_size=60, max_size=60))
def test_stamps_of_one_clock_are_kept_whatever_the_delays(delays):
    leader, follower = clocks()
    for time, delay in zip(TIMES, delays, strict=True):
        assert leader.place([time], time, time + delay) == time
        assert follower.place([time], time, time + PERIOD) == time
        assert leader.timing_error() == 0
        assert follower.timing_error() == 0


@given(st.integers(SECOND // 20, 10**6 * SECOND), st.sampled_from([-1, 1]))
def test_another_clock_is_shifted_to_the_axis(offset, sign):
    leader, follower = clocks()
    for time in TIMES:
        leader.place([time], time, time + 500)
        assert follower.place([time], time + sign * offset, time + 500) == time
    assert follower.shift == -sign * offset
    assert follower.timing_error() == 0


@pytest.mark.parametrize(('stamp', 'spoilt'), [(0, False), (-1, True), (START, True)])
def test_receive_time_stands_in_and_only_a_bad_stamp_is_a_flaw(stamp, spoilt):
    leader, follower = clocks()
    for time in TIMES:
        leader.place([time], time, time + SECOND)
        placed = follower.place([time], stamp, time + SECOND)
    assert placed == TIMES[-1]
    assert follower.has_bad_stamps == spoilt


def test_stamps_that_fit_found_unusable_are_ignored():
    leader, follower = clocks(stamped=False)
    leader.place([0], START, START)
    assert follower.place([0], 12345, START + 7) == START + 7


def test_nothing_has_a_time_before_the_first_output():
    assert clocks()[1].place([0], START, START) is None


def test_a_duplicate_gets_the_time_of_its_original():
    leader, _ = clocks()
    assert [leader.place([1], START, START + delay) for delay in (0, 999)] == [START, START]


def test_a_stall_makes_receive_times_uncertain_for_a_while():
    leader, follower = clocks()
    jitters = []
    for time in TIMES:
        received = max(time, TIMES[13]) if time >= TIMES[10] else time
        leader.place([time], time, received)
        follower.place([time], 0, received)
        jitters.append(follower.timing_error() / PERIOD)
    assert jitters[9] == 0
    assert jitters[10] == 3
    assert jitters[-1] == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize('which', [0, 1])
def test_a_step_of_either_clock_is_a_jump(which):
    pair = clocks()
    for time in TIMES[:-1]:
        for clock in pair:
            clock.place([time], time, time)
    with pytest.raises(TimeJump):
        pair[which].place([0], TIMES[-1] + 5 * SECOND, TIMES[-1])


@given(st.integers(2, 8))
def test_bunches_are_spread_out(size):
    leader = LeadingClock(StreamProfile(PERIOD, bunch=(size - 1) * PERIOD), PERIOD)
    read = [START + (k // size * size + size - 1) * PERIOD + k % size for k in range(60)]
    placed = [leader.place([stamp], stamp, stamp) for stamp in read]
    assert placed == pytest.approx(TIMES, rel=0, abs=size)
