"""Reports, and a real browser to look at them."""

import io
import shutil
from contextlib import contextmanager
from importlib.util import find_spec
from types import SimpleNamespace

from ddinv_ros.report.envelope import SERIES
from ddinv_ros.report.page import new_envelope
from test.helpers.shared import require

NAMES = ('</script><script>alert(1)</script>', '<img src=x onerror=alert(2)> $x$')
WEEK = 7 * 86_400 * 10**9
DESKTOP = {'viewport': {'width': 1280, 'height': 900}}
PHONE = {'viewport': {'width': 390, 'height': 844}, 'has_touch': True, 'is_mobile': True}
_QUIET = (
    '--disable-gpu',
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-quic',
)


def envelope_of(times, values, block, recordings=1):
    """Return the envelope of a replay in which every series has these (samples, inputs) values."""
    require(find_spec('plotly'), 'plotly is not installed')
    envelope = new_envelope(recordings)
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
        path and all(map(find_spec, ('playwright', 'plotly', 'pypdf'))),
        'this needs Chromium, playwright, plotly and pypdf',
    )
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        no_names = '--host-resolver-rules=MAP * ~NOTFOUND'
        yield playwright.chromium.launch(executable_path=path, args=[*_QUIET, no_names])


@contextmanager
def opened(browser, path, device=DESKTOP, place=''):
    """Show a page, and then check that it complained of nothing and asked for nothing."""
    page, trouble, requests = browser.new_page(**device), [], set()
    page.set_default_timeout(120_000)
    page.on('console', lambda line: line.type in ('error', 'warning') and trouble.append(line.text))
    page.on('pageerror', trouble.append)
    page.on('dialog', lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on('request', lambda request: requests.add(request.url))
    page.goto(path.as_uri() + place)
    yield page
    page.close()
    assert trouble == []
    assert {url for url in requests if not url.startswith('blob:')} == {path.as_uri()}


def printed(page):
    """Return each sheet of the page as printed on A4, as a pypdf page."""
    from pypdf import PdfReader

    return PdfReader(io.BytesIO(page.pdf(format='A4'))).pages
