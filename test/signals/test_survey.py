"""Whole recordings to profiles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from ddinv_ros.signals import survey
from test.helpers.robot import PERIOD, START

K = np.arange(600)
TIMES, WAVE = START + K * PERIOD, np.sin(K / 20)
RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    ('stamps', 'usable'),
    [
        (TIMES, True),
        (5 + K * PERIOD // 20, True),
        (np.where(K == 9, 0, TIMES), True),
        (0 * K, False),
        (0 * K + START, False),
        (TIMES // 10**9 * 10**9, False),
        (TIMES // 1000, False),
        (START + K * PERIOD * 1000, False),
        (RANDOM.permutation(TIMES), False),
        (START + np.cumsum(RANDOM.exponential(PERIOD, 600)).astype(int), False),
    ],
    ids=[
        'good',
        'slow simulator',
        'one zero',
        'none',
        'stuck',
        'whole seconds',
        'too slow',
        'too fast',
        'shuffled',
        'wild',
    ],
)
def test_stamps_are_used_only_if_they_make_sense(stamps, usable):
    assert survey.stamps_are_usable(survey.Readings(stamps, TIMES, WAVE)) == usable


@given(st.integers(0, 99), st.floats(0, 0.2), st.floats(0, 0.2))
def test_the_rate_survives_jitter_losses_and_a_gap(seed, jitter, lost):
    rng = np.random.default_rng(seed)
    times = TIMES + PERIOD * (rng.uniform(-jitter, jitter, 600) + 900 * (K > 300))
    times = times[rng.random(600) >= lost]
    assert survey.steady_rate(times) == pytest.approx(100, rel=0.02)
    assert survey.bunch_wait(times) == 0


@given(st.integers(2, 20), st.sampled_from([0, 100_000]))
def test_bunches_keep_the_sensors_own_rate(size, spacing):
    times = START + K // size * size * PERIOD + K % size * spacing
    assert survey.steady_rate(times) == pytest.approx(100, rel=1e-6)
    assert survey.bunch_wait(times) == pytest.approx((size - 1) * PERIOD, rel=0.02)


@pytest.mark.parametrize(
    ('values', 'rivals'),
    [(WAVE * (K % 2), True), (WAVE, False), (RANDOM.normal(size=600), False), (K % 4, False)],
)
def test_rivals_take_turns_but_noise_and_vibration_do_not(values, rivals):
    assert survey.take_turns(TIMES, values) == rivals


@pytest.mark.parametrize(
    ('sent', 'values', 'rate'),
    [
        (K % 10 == 0, WAVE, 10),
        (K // 50 != 3, K // 100 + 1, 100),
        (K % 150 < 100, WAVE, 100),
        (K % 150 < 100, K // 75 + 1, 0),
        (K % 100 == 0, WAVE, 0),
        (K == 0, WAVE, 0),
    ],
    ids=['steady', 'one dropout', 'a controller with dropouts', 'pauses', 'on change', 'once'],
)
def test_a_command_is_steady_unless_its_sender_pauses(sent, values, rate):
    readings = survey.Readings(TIMES[sent], TIMES[sent], values[sent])
    assert survey.command_rate([readings], [TIMES], PERIOD, stamped=True) == rate


def joystick_drive(rate, timeout, noise, delay):
    """Return commands that are sent on change, their ages, and the speed of a base that obeys."""
    rng = np.random.default_rng(0)
    holds = np.round(rng.choice([0.2, 0.3, 0.4, 1.5], 100) * rate).astype(int)
    u = np.repeat(rng.uniform(-1, 1, 100), holds)[:, None]
    ages = np.concatenate([np.arange(hold) for hold in holds])[:, None] / rate
    pole = np.exp(-1 / (0.15 * rate))
    response = [*np.zeros(1 + round(delay * rate)), 1 - pole]
    y = lfilter(response, [1, -pole], np.where(ages < timeout, u, 0), axis=0)
    return u, ages, y + rng.normal(0, noise, y.shape)


@pytest.mark.parametrize(
    ('rate', 'timeout', 'noise', 'delay'),
    [(50, 0.5, 0, 0), (20, 1, 0.05, 0.2), (200, 0.25, 0.03, 0.1), (10, 0.3, 0.15, 0.3)],
)
def test_a_timeout_is_learned_only_where_there_is_one(rate, timeout, noise, delay):
    stops, holds = (joystick_drive(rate, limit, noise, delay) for limit in (timeout, np.inf))
    assert survey.command_timeout([stops], 1 / rate) == timeout
    assert survey.command_timeout([holds], 1 / rate) == 0


def test_commands_that_were_lost_on_their_way_show_no_timeout():
    u, _, y = joystick_drive(50, np.inf, 0.01, 0)
    ages = np.maximum(np.arange(len(u)) % 300 - 200, 0)
    held = u[np.arange(len(u)) - ages]
    assert survey.command_timeout([(held, ages[:, None] / 50, y)], 1 / 50) == 0
