"""What the trend page says about wear."""

import html
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ddinv_ros.recordings.outcome import Failure
from ddinv_ros.report import trend
from ddinv_ros.report.trend import fit_line
from test.helpers.pages import NAMES, envelope_of

pytest.importorskip('plotly')


def banner(model, results):
    """Return the level of the page's header, and its sentence about wear."""
    page = trend.render(model, results, Path('m.npz'))
    level, sentence = re.search(r'<header class="(\w+)">.*?<p>(.*?)</p>', page).groups()
    return level, html.unescape(sentence).replace(NAMES[1], 'X')


@pytest.mark.parametrize(
    ('values', 'margin', 'level', 'words'),
    [
        ([1, 1.002, 0.999, 1.001, 1], 0.005, 'OK', 'Nothing is weakening'),
        ([1, 0.97, 0.94, 0.91], 0.005, 'WARN', 'X is weakening: its trend falls by 9.0 ±'),
        (np.linspace(1, 0.92, 20).tolist(), 0.05, 'WARN', 'X is weakening'),
        ([1, *np.linspace(0.99, 0.85, 14).tolist(), 1], 0.005, 'WARN', 'X is weakening'),
        ([1, 1, 1, 1, 0.75], 0.005, 'WARN', 'down to 75% in recording 5'),
        ([1, 0.75, 1], 0.005, 'WARN', 'down to 75% in recording 2'),
        ([0.8, 0.8, 0.8], 0.005, 'WARN', 'down to 80%'),
        ([1, 0.75], 0.005, 'WARN', 'too few measurements for a trend, but was down to 75%'),
        ([1, 1], 0.005, 'WARN', 'Cannot tell if anything is weakening'),
        ([1, 1, 1, 1], 0.2, 'WARN', 'Cannot tell if anything is weakening: X is measured too'),
        ([1, 1, 1, None], 0.005, 'ERROR', 'had a fault in recording 4'),
    ],
)
def test_one_sentence_always_says_if_anything_weakens(model, weekly, values, margin, level, words):
    shown, sentence = banner(model, weekly(values, margin)[::-1])
    assert shown == level
    assert words in sentence


@pytest.mark.parametrize(
    ('faulty', 'words'), [(True, 'down to 75% in recording 9'), (False, 'last measured at 75%')]
)
def test_a_fall_with_a_wide_interval_is_not_lost_among_good_points(model, weekly, faulty, words):
    rough, stalled = weekly([0.75] * 9, 0.3)[-1], weekly([None])[0]
    outcome = replace(rough.outcome, faults=stalled.outcome.faults * faulty)
    assert words in banner(model, [*weekly([1] * 8), rough._replace(outcome=outcome)])[1]


def test_an_input_that_measured_well_until_it_stalled_is_not_steady(model, weekly):
    *earlier, last = weekly([1] * 5)
    outcome = replace(last.outcome, faults=weekly([None])[0].outcome.faults)
    sentence = banner(model, [*earlier, last._replace(outcome=outcome)])[1]
    assert sentence == 'X shows no clear trend, but had a fault in recording 5.'


def test_forty_recordings_share_ten_megabytes(model, healthy):
    values = np.random.default_rng(0).random((20_000, 2)) / 2
    envelope = envelope_of(np.arange(len(values)) / 100, values, len(values), recordings=40)
    page = trend.render(model, [healthy()._replace(envelope=envelope)] * 40, Path('m.npz'))
    assert len(page.encode()) < 10_000_000


def test_recordings_that_could_not_be_read_are_no_good_news(model):
    level, sentence = banner(model, [Failure(Path(name), 'it is empty') for name in 'ab'])
    assert level == 'WARN'
    assert sentence.startswith('Cannot tell')


@pytest.mark.parametrize('count', [3, 12])
def test_the_interval_holds_when_recordings_scatter_more_than_their_errors(count):
    rng, times, held = np.random.default_rng(0), np.arange(count) ** 2.0, []
    for _ in range(200):
        errors = rng.uniform(0.001, 0.02, count)
        values = 1 - 0.1 * times / times[-1] + rng.normal(0, np.hypot(errors, 0.03))
        first, last, margin = fit_line(times, values, errors)
        held.append(abs(last - first + 0.1) < margin)
    assert np.mean(held) > 0.91
