import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddinv_ros.signals.fields import StampReader
from test.helpers.messages import START, header, message

PERIOD = 20_000_000


def stamps(kind, numbers, delays=(0,)):
    reader = StampReader()
    return [
        reader.read(message(kind, timestamp=number), START + k * PERIOD + delays[k % len(delays)])
        for k, number in enumerate(numbers)
    ]


def test_a_time_message_is_a_stamp_with_or_without_a_header():
    for content in (
        message('sensor_msgs/Imu', header=header(0)),
        message('acme/Timed', **header(0)),
    ):
        assert StampReader().read(content, 0) == START


def test_px4_counts_microseconds_whatever_the_receive_times_say():
    numbers = range(1_700_000_000, 1_700_000_100)
    assert stamps('px4_msgs/SensorCombined', numbers) == [number * 1000 for number in numbers]


@given(
    st.sampled_from([1, 10**3, 10**6]),
    st.sampled_from([10**9, 1_700 * 10**9, 10**15, START]),
    st.lists(st.integers(0, 100_000_000), min_size=1, max_size=5),
)
def test_any_unit_and_origin_is_right_after_a_second(unit, origin, delays):
    true = [origin + k * PERIOD for k in range(70)]
    assert stamps('acme/Counted', [time // unit for time in true], delays)[60:] == true[60:]


def test_fractions_are_seconds_from_the_start():
    assert stamps('acme/Clocked', [5.0, 5.02]) == [5 * 10**9, 5 * 10**9 + PERIOD]


@pytest.mark.parametrize('number', [0.0, -1.0, 1e300, math.inf, math.nan])
def test_an_impossible_time_is_no_stamp(number):
    assert stamps('acme/Clocked', [number] * 2) == [0, 0]


def test_a_message_counter_is_no_stamp():
    assert stamps('acme/Counted', range(1, 70))[-1] == 0
