"""Values to a time by counting."""

from hypothesis import given
from hypothesis import strategies as st

from ddinv_ros.signals.pairing import Pairing
from test.helpers.robot import PERIOD, SECOND, START


def counted(sent):
    """Return {value: count} of the outputs and of the commands, and the pairing."""
    pairing, counts = Pairing(PERIOD, remembered=4), ({}, {})
    for source, value, received in sent:
        for number, values, time, _ in pairing.push(source, [value], 0, START + received):
            counts[number][values[0]] = time // PERIOD
    return *counts, pairing


@given(st.lists(st.integers(PERIOD // 2, 20 * PERIOD), min_size=3), st.booleans())
def test_the_nth_command_goes_with_the_nth_output_at_any_pace(waits, command_first):
    sent = [
        (source, k, sum(waits[:k]) + 1000 * order)
        for k in range(len(waits))
        for order, source in enumerate((1, 0) if command_first else (0, 1))
    ]
    outputs, commands, _ = counted(sent)
    assert commands == dict(list(outputs.items())[:-1])


def test_a_silence_is_a_gap_in_the_count_and_stamps_stay_real():
    outputs, _, pairing = counted([(0, k, k * PERIOD + 5 * SECOND * (k > 2)) for k in range(5)])
    assert list(outputs.values()) == [1, 2, 3, 10, 11]
    assert pairing.stamp_of(10 * PERIOD) == START + 3 * PERIOD + 5 * SECOND
