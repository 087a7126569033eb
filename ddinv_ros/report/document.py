"""One HTML file that works offline. Text becomes markup only through `tag`, which escapes it."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Sequence
from functools import cache
from html import escape
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ddinv_ros import __version__
from ddinv_ros.core.remedies import missing_package

_HERE = Path(__file__).parent
_FILES = ('page.css', 'recording.js', 'trend.js', 'page.js')
# The browser itself then refuses every request, whatever the plotting library may try.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    'img-src data: blob:'
)


class Markup(str):
    """HTML that is already safe."""


def tag(name: str, *content: object, **attributes: object) -> Markup:
    """Return an element. In an attribute's name `_` is `-`, and `class_` is `class`."""
    settings = ''.join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
    )
    inner = ''.join(part if isinstance(part, Markup) else escape(str(part)) for part in content)
    return Markup(f'<{name}{settings}>{inner}</{name}>')


def table(header: Sequence[str], rows: Iterable[Sequence[object]], **attributes: object) -> Markup:
    """Return a table. Each cell carries its column's title, for when the table is too wide."""
    head = tag('tr', *(tag('th', title) for title in header))
    body = (
        tag('tr', *(tag('td', c, data_title=t) for t, c in zip_longest(header, row, fillvalue='')))
        for row in rows
    )
    return tag('table', tag('thead', head), tag('tbody', *body), **attributes)


def lines(*parts: object) -> Markup:
    """Return the parts that are not empty, one below the other."""
    return tag('div', *(tag('div', part) for part in parts if part))


def bullets(items: Iterable[str]) -> Markup:
    """Return a list."""
    return tag('ul', *(tag('li', item) for item in items))


def hint(text: str) -> Markup:
    """Return a paragraph in small print."""
    return tag('p', text, class_='hint')


def legend(**labels: str) -> Markup:
    """Return labels, each after a patch in the colour of the CSS class that is its key."""
    return tag('div', *(tag('span', v, class_=k) for k, v in labels.items()), class_='legend')


def figure(name: str, remark: str, *key: Markup) -> Markup:
    """Return the place for a plot, with its caption, its legend and buttons that save it."""
    buttons = (tag('button', f'Save {kind.upper()}', value=kind) for kind in ('png', 'svg'))
    caption = tag('figcaption', tag('h3', name), *buttons, hint(remark), *key)
    return tag('figure', caption, tag('div', class_='chart', role='img', aria_label=name))


def duration(seconds: float) -> str:
    """Give a length of time in s, min or h."""
    unit, size = ('s', 1) if seconds < 120 else ('min', 60) if seconds < 7200 else ('h', 3600)
    return f'{seconds / size:.3g}\N{NO-BREAK SPACE}{unit}'


def shortened(names: Sequence[str]) -> list[str]:
    """Return paths or channels without the folder or the topic that they all share."""
    starts = [name[: mark.end()] for name in names[:1] for mark in re.finditer('(?<=.)[/:]', name)]
    shared = max(start for start in ['', *starts] if all(name.startswith(start) for name in names))
    return [name.removeprefix(shared) for name in names]


@cache
def plotting_library() -> str:
    """Return the source of plotly.js."""
    try:
        from plotly.offline import get_plotlyjs
    except ModuleNotFoundError as error:
        raise missing_package('--report', error.name, 'plotly') from error
    return str(get_plotlyjs())


def document(title: str, articles: Iterable[Markup], numbers: dict[str, Any]) -> str:
    """Return a whole page. Its scripts show one article at a time, and get `numbers` as `DATA`."""
    data = json.dumps(numbers, allow_nan=False, separators=(',', ':')).replace('<', '\\u003c')
    style, *scripts = ((_HERE / name).read_text(encoding='utf-8') for name in _FILES)
    return '\n'.join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            f'<meta name="generator" content="ddinv_ros {__version__}">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<link rel="icon" href="data:,">',
            tag('title', title),
            f'<style>{style}</style>',
            *articles,
            tag('noscript', 'The timeline and the plots need JavaScript.'),
            tag('footer', f'ddinv_ros {__version__}'),
            f'<script>{plotting_library()}</script>',
            f'<script>const DATA = {data};',
            *scripts,
            '</script></html>',
        ]
    )
