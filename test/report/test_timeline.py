import numpy as np
import pytest

from ddinv_ros.report.timeline import Timeline
from ddinv_ros.watch.history import StatusChange, Stretch
from test.helpers.pages import NAMES, envelope_of


def test_each_stretch_has_its_reason_and_interrupts_the_watch(healthy):
    messages = {0: 'no fault', 20: 'cannot tell: paused by /estop:data', 30: 'no fault'}
    statuses = [StatusChange(t, f'ddinv: actuator {NAMES[1]}', '', m) for t, m in messages.items()]
    outcome = healthy(statuses=statuses, gaps=[Stretch(45, 60, 'WARN', 'damage')]).outcome
    values = np.zeros((4500, 2))
    values[1000:1010] = np.nan
    timeline = Timeline(outcome, envelope_of(np.arange(4500) / 100, values, 4500))
    assert [each for each in timeline.stretches if each.kind != 'partly'] == [
        (10, 10.1, 'sensor data were missing', [0, 1]),
        (20, 30, 'paused by /estop:data', [1]),
        (45, 60, 'damage', [0, 1]),
    ]
    assert timeline.stretches[1].kind == 'paused'
    assert timeline.end == 60
    assert timeline.longest_watched(0) == pytest.approx(44.9)
    assert timeline.longest_watched(1) == pytest.approx(19.9)


def test_scattered_flaws_give_a_bounded_number_of_stretches(healthy):
    values = np.zeros((400_000, 2))
    values[np.random.default_rng(0).random(values.shape) < 0.02] = np.nan
    envelope = envelope_of(np.arange(len(values)) / 200, values, 50_000)
    assert len(Timeline(healthy().outcome, envelope).stretches) < 4000
