"""Messages to finished samples."""

import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ddinv_ros.signals.channels import by_topic
from ddinv_ros.signals.profiles import Profiles, StreamProfile
from ddinv_ros.signals.sampler import Sampler
from test.helpers.robot import PERIOD, START

NAN = math.nan


def sampled(messages, outputs=('/y:a', '/y:b'), inputs=('/u:a',), cuts=(), **options):
    """Return the joined columns of all samples, and the sampler."""
    profile = StreamProfile(PERIOD, step=5.0, bend=1.0)
    profiles = Profiles(PERIOD, [profile] * len(outputs), [profile] * len(inputs))
    sampler, blocks = Sampler(by_topic(outputs, inputs), profiles, START, **options), []
    for number, (source, values, stamp, received) in enumerate(messages):
        sampler.push(source, [*map(float, values)], at(stamp), at(received))
        blocks += [sampler.collect()] if number in cuts else []
    sampler.flush()
    blocks = [block for block in (*blocks, sampler.collect()) if block]
    columns = [np.concatenate(column) for column in zip(*blocks, strict=True)]
    return blocks[0]._make(columns) if blocks else None, sampler


def at(periods):
    return 0 if periods is None else START + round(periods * PERIOD)


def test_channels_come_in_the_models_order():
    messages = [m for k in range(9) for m in ((0, [k, 3], k, k), (1, [2], k, k), (2, [-k], k, k))]
    samples, _ = sampled(messages, ('/y:a', '/z:a', '/y:b'))
    assert samples.outputs.tolist() == [[k, 2, 3] for k in range(9)]
    assert samples.commands.tolist() == [[-k] for k in range(9)]
    np.testing.assert_allclose(samples.times, np.arange(9) / 100)


def test_a_command_in_the_sensors_own_message_belongs_to_its_sample():
    samples, _ = sampled([(0, [k, -k], k, 2 * k) for k in range(9)], ['/y:a'], ['/y:effort'])
    assert (samples.commands == -samples.outputs).all()
    assert not samples.command_errors.any()


@given(st.sampled_from([0, 0.02, 0.5, 77]))
def test_joints_from_two_publishers_get_a_clock_each(offset):
    late = offset if offset < 1 else 0  # A larger offset is another clock's.
    messages = [
        m
        for k in range(30)
        for m in ((0, [k, NAN], k, k), (0, [NAN, k + late], k + offset, k + late))
    ]
    samples, sampler = sampled(messages, inputs=())
    assert len(samples.times) >= 29
    np.testing.assert_allclose(samples.outputs[:, 1], samples.outputs[:, 0])
    assert [stream.label for stream in sampler.streams] == ['/y:a', '/y:b']
    assert not +sampler.streams.flaws


def test_a_gap_starts_a_fresh_stretch_without_filler():
    samples, sampler = sampled([(0, [0, 0], k, k) for k in (0, 1, 2, 50.5, 51.5)])
    np.testing.assert_allclose(samples.times, [0, 0.01, 0.02, 0.505, 0.515])
    assert samples.fresh.tolist() == [True, False, False, True, False]
    assert sampler.last_break == 'a gap in /y'


def test_an_anchor_sets_the_grids_phase():
    samples, _ = sampled([(0, [k, 0], k / 4, k / 4) for k in range(12)], anchor=at(-7.5))
    assert samples.outputs[:, 0].tolist() == [2, 6, 10]


TIMES = st.one_of(st.floats(0, 30), st.sampled_from([1e9, -1e9]))
VALUES = st.sampled_from([0, 1, -1, 100, 1e99, 1e308, NAN, math.inf])
ANYTHING = st.lists(
    st.tuples(st.integers(0, 1), st.tuples(VALUES, VALUES), st.none() | TIMES, st.floats(0, 3)),
    max_size=80,
)


@given(ANYTHING, st.sets(st.integers(0, 80)))
def test_any_messages_give_finite_samples_however_they_are_collected(sent, cuts):
    received = np.cumsum([message[3] for message in sent])
    messages = [(*message[:3], time) for message, time in zip(sent, received, strict=True)]
    whole, cut = (sampled(messages, inputs=('/u:a', '/u:b'), cuts=c)[0] for c in ((), cuts))
    np.testing.assert_equal(cut, whole)
    if whole:
        assert np.isfinite([whole.outputs, whole.output_errors, whole.command_errors]).all()
        assert (whole.ready >= whole.times).all()
        steps = np.diff(whole.times)[~whole.fresh[1:]]
        np.testing.assert_allclose(steps, 0.01, rtol=1e-3)
