"""The reports in a real browser. `opened` fails on any console error and on any request."""

from dataclasses import replace

import numpy as np
import pytest

from ddinv_ros import Model
from ddinv_ros.cli.main import main
from ddinv_ros.recordings.opening import open_recording
from ddinv_ros.recordings.outcome import Failure
from ddinv_ros.recordings.recording import Span
from ddinv_ros.recordings.replay import Replay
from ddinv_ros.report import page as replay_page
from ddinv_ros.report import trend
from ddinv_ros.watch.records import Settings
from test.helpers.pages import chromium, envelope_of, opened
from test.helpers.robot import drive

pytestmark = pytest.mark.browser

NAMES = ('</script><script>alert(1)</script>', '<img src=x onerror=alert(2)> $x$')
RANGES = '[...document.querySelectorAll(".plot")].map(plot => plot.layout.xaxis.range)'


@pytest.fixture(scope='module')
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope='module')
def folder(tmp_path_factory):
    """A model, a healthy table, and one with a gap at 10 s and a half-second fault at 40 s."""
    folder = tmp_path_factory.mktemp('report')
    drives = {
        'train': drive(3000, seed=0),
        'healthy': drive(500),
        'faulty': drive(6000, fault=('bias', 1, 1.0, slice(4000, 4050))),
    }
    for name, (_, u, y) in drives.items():
        rows = np.column_stack([np.arange(len(u)) / 100, u, y])
        rows = np.delete(rows, slice(1000, 1500), axis=0) if name == 'faulty' else rows
        header = ','.join(['time', *NAMES, 'y1', 'y2', 'y3'])
        np.savetxt(folder / f'{name}.csv', rows, delimiter=',', header=header, comments='')
    channels = ['-u', *NAMES, '-y', 'y*', '--lookahead', '4']
    assert main(['fit', str(folder / 'train.csv'), *channels, '-o', str(folder / 'm.npz')]) == 0
    return folder


@pytest.fixture(scope='module')
def healthy(folder):
    """The model, and the outcome of its healthy table."""
    model = Model.load(folder / 'm.npz')
    with open_recording(folder / 'healthy.csv') as recording:
        replay = Replay(model, recording, Settings(model.rate), Span())
        list(replay)
    return model, replay.outcome


def trace(page, plot, name):
    script = '([n, name]) => document.querySelectorAll(".plot")[n].data.find(t => t.name == name)'
    found = page.evaluate(script, [plot, name])
    return np.array(found['x'], dtype=float), np.array(found['y'], dtype=float)


def test_a_short_fault_can_be_explored_and_names_stay_text(browser, folder, ddinv):
    ddinv('replay', folder / 'm.npz', folder / 'faulty.csv', '--report', folder / 'faulty.html')
    with opened(browser, folder / 'faulty.html') as page:
        assert page.inner_text('h1').startswith('1 fault, at 40.')
        assert NAMES[1] in page.inner_text('h1')
        assert tuple(page.locator('h3').all_inner_texts()) == NAMES
        assert (page.locator('script').count(), page.locator('img').count()) == (2, 0)
        assert 'Stream flaws' in page.locator('h2').all_inner_texts()
        shaded = trace(page, 0, 'not compared')[0].reshape(-1, 4)[:, 1:3]
        assert any(abs(start - 10) < 0.2 and 15 <= end < 17 for start, end in shaded)
        whole = page.evaluate(RANGES)

        page.locator('.plot').first.scroll_into_view_if_needed()
        box = page.locator('.plot .nsewdrag').nth(1).bounding_box()
        page.mouse.move(box['x'] + box['width'] / 2, box['y'] + 50)
        page.mouse.down()
        page.mouse.move(box['x'] + box['width'] * 3 / 4, box['y'] + 50, steps=3)
        page.mouse.up()
        page.wait_for_function(f'() => {RANGES}[1][0] > 20')
        np.testing.assert_allclose(page.evaluate(RANGES), [[30, 45]] * 2, atol=0.5)

        page.click('tr[data-start]')
        (start, end), other = page.evaluate(RANGES)
        assert (38 < start < 40, 40.5 < end < 45, other) == (True, True, [start, end])
        times, evidence = trace(page, 1, 'evidence')
        assert 39.9 < times[evidence > 1][0] < 40.2

        page.locator('.plot .nsewdrag').last.dblclick()
        page.wait_for_function(f'() => {RANGES}[0][0] < 1')
        assert page.evaluate(RANGES) == whole


def test_an_hour_at_200_hz_stays_under_10_mb_and_shows_every_peak(browser, healthy, tmp_path):
    model, outcome = healthy
    values = 0.1 * np.random.default_rng(0).random((720_000, 2))
    values[123_457, 0], values[600_001, 0] = 0.875, -9
    envelope = envelope_of(np.arange(len(values)) / 200, values, 2048)
    path = tmp_path / 'hour.html'
    path.write_text(replay_page.render(model, Settings(200), outcome, envelope, path), 'utf-8')
    assert path.stat().st_size < 10_000_000
    with opened(browser, path) as page:
        assert page.inner_text('h1') == 'No fault was found.'
        assert 'Stream flaws' not in page.locator('h2').all_inner_texts()
        times, residuals = trace(page, 0, 'residual')
        assert (residuals.max(), residuals.min()) == (0.875, -9)
        assert times[residuals.argmax()] == pytest.approx(123_457 / 200, abs=0.2)


def test_without_commands_it_says_that_it_cannot_tell(browser, folder, ddinv, tmp_path):
    rows = np.loadtxt(folder / 'healthy.csv', delimiter=',', skiprows=1)[:, [0, 3, 4, 5]]
    np.savetxt(tmp_path / 'y.csv', rows, delimiter=',', header='time,y1,y2,y3', comments='')
    ddinv('replay', folder / 'm.npz', tmp_path / 'y.csv', '--report', tmp_path / 'y.html')
    with opened(browser, tmp_path / 'y.html') as page:
        assert page.inner_text('header.WARN h1').startswith('Cannot tell')
        assert 'Nothing, since no sample was compared' in page.inner_text('body')
        assert np.isfinite(trace(page, 1, 'estimate')[1]).sum() > 400


def test_the_trend_runs_by_date_and_names_what_has_weakened(browser, healthy, tmp_path):
    model, outcome = healthy
    weeks = [
        replace(
            outcome,
            start=17 * 10**17 + week * 7 * 86_400 * 10**9,
            effectiveness=(None, tuple(np.array([1, 0.99, 1.01]) - week / 20)),
        )
        for week in (2, 0, 1)
    ]
    path = tmp_path / 'trend.html'
    path.write_text(trend.render(model, [*weeks, Failure(path, NAMES[0])], path), 'utf-8')
    with opened(browser, path) as page:
        assert page.inner_text('h1') == 'Of 4 recordings, 3 had no fault, 1 could not be read.'
        assert f'{NAMES[1]} has weakened from 100.0% to 90.0%' in page.inner_text('header.WARN')
        drawn = page.evaluate('document.querySelector(".plot").data[0]')
        assert (drawn['text'], drawn['y']) == (['2', '3', '1'], pytest.approx([100, 95, 90]))
        assert page.locator('.plot .errorbar').count() == 3
