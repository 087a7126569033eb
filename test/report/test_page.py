"""The reports in a real browser. `opened` fails on any console error and on any request."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from ddinv_ros.cli.main import main
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.recordings.outcome import Failure
from ddinv_ros.report import trend
from ddinv_ros.report.page import render
from test.helpers.pages import NAMES, PHONE, chromium, envelope_of, opened, printed

pytestmark = pytest.mark.browser

PLOTS = 'article:not([hidden]) .chart'
RANGES = f'[...document.querySelectorAll("{PLOTS}")].map(plot => plot.layout.xaxis.range)'


@pytest.fixture(scope='module')
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope='module')
def faulty_page(browser, folder):
    model, table, page = (str(folder / name) for name in ('m.npz', 'faulty.csv', 'faulty.html'))
    assert main(['replay', model, table, '--report', page]) == 0
    return folder / 'faulty.html'


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / 'page.html').write_text(text, 'utf-8')
        return tmp_path / 'page.html'

    return save


def trace(page, plot, name):
    script = '(plot, name) => plot.data.find(trace => trace.name == name)'
    found = page.locator(PLOTS).nth(plot).evaluate(script, name)
    return np.array(found['x'], dtype=float), np.array(found['y'], dtype=float)


def zoomed(page, action):
    """Return the time range of each plot, once an action has changed it."""
    before = page.evaluate(RANGES)
    action()
    page.wait_for_function(f'before => String({RANGES}) != String(before)', arg=before)
    return np.array(page.evaluate(RANGES))


def swipe_up(page, chart):
    """Move a finger up a plot, and wait until the page has scrolled."""
    chart.evaluate('chart => chart.scrollIntoView({block: "center"})')
    before, y = page.evaluate('scrollY'), chart.bounding_box()['y'] + 160
    touch = page.context.new_cdp_session(page)
    for step, kind in enumerate(['touchStart', *['touchMove'] * 5, 'touchEnd']):
        points = [{'x': 200 + 8 * step, 'y': y - 30 * step}] * (kind != 'touchEnd')
        touch.send('Input.dispatchTouchEvent', {'type': kind, 'touchPoints': points})
    page.wait_for_function(f'() => scrollY > {before} + 50')


def test_a_short_fault_can_be_explored_and_names_stay_text(browser, faulty_page):
    with opened(browser, faulty_page) as page:
        assert re.fullmatch(
            rf'1 fault, at 25\.\d+ s, in {re.escape(NAMES[1])}', page.inner_text('h1')
        )
        assert tuple(page.locator('h3').all_inner_texts()) == NAMES
        assert page.locator('script').count() == 2
        assert page.locator('img').count() == 0
        assert page.locator('.chart').first.bounding_box()['y'] < 600
        assert page.locator('.lane .ERROR').count() == 1
        gap = page.locator('tr', has_text='no data from').inner_text()
        assert re.search(r'1[0-2]\.\d+\sto\s15\.0', gap)
        whole = page.evaluate(RANGES)

        box = page.locator('.chart .main-svg').first.bounding_box()
        left, width, y = box['x'] + 58, box['width'] - 68, box['y'] + 50
        page.mouse.move(left + width * 12.5 / 40, y)
        for readout in page.locator('.readout').all_inner_texts():
            assert re.match(r'12\.\d+ s · no data from', readout)
        page.mouse.move(left + width / 2, y)
        for readout in page.locator('.readout').all_inner_texts():
            assert re.match(r'(19|20)\.\d+ s · command .* estimate .* evidence', readout)
        page.mouse.down()
        page.mouse.move(left + width * 3 / 4, y)
        np.testing.assert_allclose(zoomed(page, page.mouse.up), [[20, 30]] * 2, atol=0.2)
        assert re.search(r'#from=(19|20)\.\d+&to=(29|30)\.\d+$', page.url)

        around = zoomed(page, page.locator('.faults td').last.click)
        np.testing.assert_allclose(around, [[24.5, 26.5]] * 2, atol=0.8)
        times, evidence = trace(page, 1, 'evidence')
        assert 24.9 < times[evidence > 1][0] < 25.2
        np.testing.assert_allclose(zoomed(page, page.go_back), [[20, 30]] * 2, atol=0.2)
        assert zoomed(page, page.locator('.chart').last.dblclick).tolist() == whole

        with page.expect_download() as download:
            page.get_by_text('Save SVG').last.click()
        texts = list(ElementTree.parse(download.value.path()).getroot().itertext())
        assert NAMES[1] in texts
        assert 'estimate' in texts


def test_on_a_phone_a_swipe_scrolls_and_a_link_keeps_its_zoom(browser, faulty_page):
    with opened(browser, faulty_page, PHONE, '#from=24&to=27') as page:
        assert page.evaluate(RANGES) == [[24, 27]] * 2
        assert page.evaluate('document.documentElement.scrollWidth') == 390
        assert page.locator('.faults td').nth(2).bounding_box()['width'] > 340
        closer = zoomed(page, page.get_by_text('Zoom in').tap).tolist()
        assert closer == [[24.75, 26.25]] * 2
        swipe_up(page, page.locator('.chart').first)
        assert page.evaluate(RANGES) == closer


def test_a_print_has_every_row_and_whole_plots(browser, model, healthy, saved, tmp_path):
    starts = 0.5 + np.arange(90) / 50
    faults = [Fault(n, NAMES[0], 'bias', t, t + 0.01, 100 + n) for n, t in enumerate(starts)]
    with opened(browser, saved(render(model, healthy(faults=faults), tmp_path))) as page:
        sheets = printed(page)
    texts = [sheet.extract_text() for sheet in sheets]
    sizes = re.findall(r'bias\sof\s\+(\d+)', ' '.join(texts))
    assert sizes == [str(100 + n) for n in range(90)]
    assert 'sudden bias' in ' '.join(' '.join(texts).split())
    captions = [text.count('command estimate') for text in texts]
    assert sum(captions) == 2
    assert [text.count('time (s)') for text in texts] == captions
    fills = [fill for fill, operator in sheets[0].get_contents().operations if operator == b'rg']
    paused_in_the_legend = np.array([0x7F, 0xA3, 0xDC]) / 255
    assert np.isclose(np.array(fills, float), paused_in_the_legend, atol=0.01).all(axis=1).any()


def test_an_hour_at_200_hz_stays_under_10_mb_with_every_peak(browser, model, healthy, saved):
    values = 0.1 * np.random.default_rng(0).random((720_000, 2))
    values[123_457, 0], values[600_001, 0] = 0.875, -9
    envelope = envelope_of(np.arange(len(values)) / 200, values, 20_000)
    replayed = healthy()._replace(envelope=envelope)
    path = saved(render(model, replayed, replayed.outcome.path))
    assert path.stat().st_size < 10_000_000
    with opened(browser, path) as page:
        assert page.inner_text('h1') == 'No fault was found'
        times, residuals = trace(page, 0, 'residual')
        assert np.nanmax(residuals) == 0.875
        assert np.nanmin(residuals) == -9
        assert times[np.nanargmax(residuals)] == pytest.approx(123_457 / 200, abs=0.2)


def test_the_trend_leads_to_each_recording_and_back(browser, model, weekly, saved, tmp_path):
    weeks = weekly([1, 0.95, None, 0.85])
    results = [weeks[3], Failure(tmp_path, NAMES[0]), *weeks[:3]]
    with opened(browser, saved(trend.render(model, results, tmp_path))) as page:
        title = 'Of 5 recordings, 1 had a fault, 3 had no fault, 1 could not be read'
        assert page.inner_text('h1:visible') == title
        dates = page.locator('.recordings td:nth-child(2)').all_inner_texts()
        assert [date[5:10] for date in dates] == ['11-14', '11-21', '11-28', '12-05', '']

        page.locator('.recordings td:nth-child(2)').nth(3).click()
        page.wait_for_selector('#recording-4 .main-svg')
        assert 'recorded 2023-12-05 22:13:20 UTC' in page.inner_text('header:visible')
        assert np.isfinite(trace(page, 1, 'estimate')[1]).sum() > 250

        page.locator('.back:visible').click()
        stalled = page.locator('.wear .chart').last.locator('.xy2 .point')
        stalled.hover(force=True)
        page.wait_for_selector('.hovertext')
        stalled.click(force=True)
        page.wait_for_selector('#recording-3 .main-svg')
        assert 'stuck' in page.inner_text('.faults:visible')
        assert zoomed(page, page.locator('.faults a:visible').click)[0, 0] == pytest.approx(
            0.5, abs=0.1
        )
        assert '#recording=3&from=' in page.url


def test_an_evaluation_plots_finds_against_false_alarms(browser, folder, ddinv, tmp_path):
    labels, path = tmp_path / 'labels.csv', tmp_path / 'scores.html'
    labels.write_text('recording,start,end,label\nfaulty.csv,25,27,fault\nfaulty.csv,2,3,fault\n')
    ddinv('evaluate', folder / 'm.npz', folder / 'faulty.csv', '--labels', labels, '--report', path)
    with opened(browser, path) as page:
        assert page.inner_text('.WARN h1').startswith('1 of 2 faults found, with 0 false alarms')
        rates, finds = trace(page, 0, 'sensitivity')
        assert rates[0] == 0
        assert finds[0] == 1
        assert '1 missed' in page.inner_text('.recordings')
        page.click('.recordings a')
        page.wait_for_selector('.label-fault')
        titles = page.locator('.label-fault').evaluate_all('bars => bars.map(bar => bar.title)')
        assert sorted(titles)[0] == '2.00 to 3.00 s: missed'
        assert sorted(titles)[1].startswith('25.00 to 27.00 s: found after')


def test_without_commands_it_says_that_it_cannot_tell(folder, ddinv, tmp_path):
    pytest.importorskip('plotly')
    rows = np.loadtxt(folder / 'healthy.csv', delimiter=',', skiprows=1)[:, [0, 3, 4, 5]]
    np.savetxt(tmp_path / 'y.csv', rows, delimiter=',', header='time,y1,y2,y3', comments='')
    ddinv('replay', folder / 'm.npz', tmp_path / 'y.csv', '--report', tmp_path / 'y.html')
    page = (tmp_path / 'y.html').read_text('utf-8')
    assert '<header class="WARN"><h1>Cannot tell' in page
    assert 'Nothing, since no sample was compared' in page
    assert '"inputs":[{"estimates":' in page


def test_it_claims_no_detection_that_takes_longer_than_the_recording(model, healthy, tmp_path):
    pytest.importorskip('plotly')
    limits = re.findall(
        r'data-title="(?:\w+ bias|\w+ loss)">(.*?)</td>', render(model, healthy(), tmp_path)
    )
    delays = [float(delay) for cell in limits for delay in re.findall(r' in ([\d.]+)\ss', cell)]
    assert 0 < max(delays) < 3
    assert any('too short' in cell for cell in limits)


def test_the_verdict_names_an_error_before_an_earlier_warning(model, healthy, tmp_path):
    pytest.importorskip('plotly')
    faults = [Fault(1, 'y1', 'sensor_unknown', 1.0), Fault(2, 'y2', 'sensor_unknown', 2.0)]
    page = render(model, healthy(faults=[faults[0], replace(faults[1], level='ERROR')]), tmp_path)
    assert '<header class="ERROR"><h1>2 faults, the worst at 2.00 s, in y2</h1>' in page


def test_warnings_from_training_are_marked(model, healthy, tmp_path):
    pytest.importorskip('plotly')
    warned = replace(model, training=replace(model.training, warnings=('it barely moved',)))
    page = render(warned, healthy(), tmp_path)
    assert re.search(r'warnings from training[^<]*</dt><dd>(<div>)*it barely moved', page)
