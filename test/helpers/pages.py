"""Reports, and a real browser to look at them."""

import shutil
from contextlib import contextmanager
from importlib.util import find_spec
from types import SimpleNamespace

from ddinv_ros.report.envelope import SERIES
from ddinv_ros.report.page import new_envelope
from test.helpers.shared import require

_QUIET = (
    '--disable-gpu',
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-quic',
)


def envelope_of(times, values, block):
    """Return the envelope of a replay in which every series has these (samples, inputs) values."""
    require(find_spec('plotly'), 'plotly is not installed')
    envelope = new_envelope()
    for start in range(0, len(times), block):
        part = slice(start, start + block)
        envelope.add(SimpleNamespace(times=times[part], **dict.fromkeys(SERIES, values[part])))
    return envelope


@contextmanager
def chromium():
    path = next(
        filter(None, map(shutil.which, ('chromium', 'chromium-browser', 'google-chrome'))), None
    )
    require(
        path and find_spec('playwright') and find_spec('plotly'),
        'this needs Chromium, playwright and plotly',
    )
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        no_names = '--host-resolver-rules=MAP * ~NOTFOUND'
        yield playwright.chromium.launch(executable_path=path, args=[*_QUIET, no_names])


@contextmanager
def opened(browser, path):
    """Show a page, and then check that it complained of nothing and asked for nothing."""
    page, trouble, requests = browser.new_page(viewport={'width': 1280, 'height': 900}), [], []
    page.set_default_timeout(120_000)
    page.on('console', lambda line: line.type in ('error', 'warning') and trouble.append(line.text))
    page.on('pageerror', trouble.append)
    page.on('dialog', lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on('request', lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    yield page
    page.close()
    assert (trouble, requests) == ([], [path.as_uri()])
