"""One HTML file that works offline. Text becomes markup only through `tag`, which escapes it."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from ddinv_ros import __version__
from ddinv_ros.core.remedies import missing_package

_HERE = Path(__file__).parent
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


def row(cells: Iterable[object], **attributes: object) -> Markup:
    """Return a row of a table."""
    return tag('tr', *(tag('td', cell) for cell in cells), **attributes)


def table(header: Sequence[str], rows: Iterable[Markup]) -> Markup:
    """Return a table, which scrolls sideways on a narrow screen."""
    head = [tag('tr', *(tag('th', cell) for cell in header))] if header else []
    return tag('div', tag('table', *head, *rows), class_='table')


def bullets(lines: Iterable[str]) -> Markup:
    """Return a list."""
    return tag('ul', *(tag('li', line) for line in lines))


def plotting_library() -> str:
    """Return the source of plotly.js."""
    try:
        from plotly.offline import get_plotlyjs
    except ModuleNotFoundError as error:
        raise missing_package('--report', error.name, 'plotly') from error
    return str(get_plotlyjs())


def document(title: str, body: Iterable[Markup], script: str, numbers: dict[str, Any]) -> str:
    """Return a whole page. `script` is a file beside this one, which gets `numbers` as `DATA`."""
    data = json.dumps(numbers, allow_nan=False, separators=(',', ':')).replace('<', '\\u003c')
    own = [(_HERE / name).read_text(encoding='utf-8') for name in ('page.css', 'plots.js', script)]
    return '\n'.join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<link rel="icon" href="data:,">',
            tag('title', title),
            f'<style>{own[0]}</style>',
            *body,
            tag('noscript', 'The plots need JavaScript.'),
            tag('footer', f'ddinv_ros {__version__}'),
            f'<script>{plotting_library()}</script>',
            f'<script>const DATA = {data};\n{own[1]}\n{own[2]}</script>',
            '</html>',
        ]
    )
