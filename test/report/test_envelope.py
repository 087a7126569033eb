import numpy as np

from ddinv_ros.report.envelope import Envelope
from ddinv_ros.watch.pipeline import Block


def test_an_hour_stays_small_and_keeps_its_spikes_and_gaps():
    times, values = np.arange(720_000) / 200, np.zeros((720_000, 1))
    times[500_000:] += 100
    values[123_456], values[600_001] = 7, -9
    envelope = Envelope()
    for start in range(0, len(times), 777):
        part = values[start : start + 777]
        envelope.add(Block(times[start : start + 777], part, part, part, part, part, []))
    shown, line = envelope.line('residuals', 0)
    assert len(line) <= 6010
    assert (np.nanmax(line), np.nanmin(line), np.isnan(line).sum()) == (7, -9, 1)
    assert abs(shown[np.nanargmax(line)] - times[123_456]) < 2
