"""Which channels wrap."""

import math

import numpy as np
import pytest

from ddinv_ros.signals.wraps import TURNS, possible_turns, turn_of

RAMP = np.arange(2000) * 0.05
STALL = np.where(np.arange(400) // 100 == 1, 0, 6.25)


@pytest.mark.parametrize(
    ('channel', 'drifts', 'wraps'),
    [
        ('/joint_states:velocity[wheel]', True, False),
        ('/joint_states:position[speed_wheel]', False, True),
        ('/states:interface_values[wheel].values[velocity]', True, False),
        ('/odom:pose.pose.velocity.angular.z', True, False),
        ('yaw_rate', True, False),
        ('leftVel', True, False),
        ('heading', False, True),
        ('ticks', False, False),
        ('ticks', True, True),
    ],
)
def test_a_position_may_wrap_though_it_never_did_and_a_speed_may_not(channel, drifts, wraps):
    assert possible_turns(channel, 0, drifts=drifts) == (TURNS if wraps else ())


def test_a_turn_that_was_seen_is_the_only_one():
    assert possible_turns('y1', 360, drifts=False) == (360,)


@pytest.mark.parametrize(
    ('recordings', 'channel', 'turn'),
    [
        ([RAMP % math.tau], 'y1', math.tau),
        ([np.where(RAMP == 50, -143.6, RAMP % math.tau)], 'y1', math.tau),
        ([RAMP[:50], RAMP % math.tau], 'y1', math.tau),
        ([np.round(RAMP * 200) % 4096], 'y1', 4096),
        ([RAMP], 'y1', 0),
        ([STALL[:100], STALL[100:200]], 'y1', 0),
        ([STALL], 'speed', 0),
        ([STALL * 32], 'y1', 0),
        ([RAMP[:1]], 'y1', 0),
    ],
)
def test_fit_finds_the_turn(recordings, channel, turn):
    assert turn_of(recordings, channel) == turn
