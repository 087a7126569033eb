import numpy as np
import pytest

from test.helpers.pages import envelope_of

HOUR = 720_000


@pytest.mark.parametrize('block', [777, HOUR])
def test_an_hour_stays_small_and_keeps_its_peaks_gaps_and_alarms(block):
    times, values = np.arange(HOUR) / 200, np.zeros((HOUR, 1))
    times[500_000:] += 100
    values[123_456], values[600_001], values[200_000:200_007] = 7, -9, np.nan
    envelope = envelope_of(times, values, block)
    when, residuals = envelope.times(), envelope.extremes('residuals', 0)
    assert len(when.low) <= 50_000
    assert np.nanmax(residuals.high) == 7
    assert np.nanmin(residuals.low) == -9
    assert when.low[np.nanargmin(residuals.low)] == pytest.approx(times[600_001], abs=0.2)
    assert np.isin(times[123_456 - 300 : 123_456 + 300], when.low).all()
    uncompared = envelope.extremes('uncompared', 0)
    assert (uncompared.low == uncompared.high).all()
    spans = np.column_stack(when)[uncompared.low > 0]
    np.testing.assert_array_equal(spans, times.take([[200_000, 200_006], [499_999, 500_000]]))


def test_endless_alarms_and_gaps_do_not_make_it_grow():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200_000, 6))
    values[rng.random(len(values)) < 0.2] = np.nan
    times = np.cumsum(rng.choice([0.01, 1, -1], len(values), p=[0.9, 0.05, 0.05]))
    envelope = envelope_of(times, values, 2048)
    assert sum(len(numbers) for numbers, *_ in envelope._parts) < 20_000
    assert len(envelope.times().low) < 10_000
    assert np.nanmax(envelope.extremes('estimates', 5).high) == np.nanmax(values[:, 5])
