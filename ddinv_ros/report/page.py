"""A replay as one self-contained HTML page. All text goes through `_tag`, which escapes it."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from ddinv_ros import __version__
from ddinv_ros.core.model import Model
from ddinv_ros.recordings.outcome import Outcome
from ddinv_ros.report import plots
from ddinv_ros.report.envelope import Envelope
from ddinv_ros.report.outcome import tally
from ddinv_ros.watch.fault_words import describe_fault
from ddinv_ros.watch.model_words import model_text
from ddinv_ros.watch.records import Settings

_MOST_FAULTS = 500
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2127; max-width: 64em; margin: 2em auto;
       padding: 0 1em; overflow-wrap: anywhere }
header { padding: .4em 1.2em; border-left: .5em solid #2e7d32; background: #edf7ee }
header.WARN { border-color: #e69500; background: #fff7e6 }
header.ERROR { border-color: #c62828; background: #fdeeee }
h1 { margin: .3em 0 } h2 { margin-top: 1.6em; border-bottom: 1px solid #d8dce1 }
h3 { margin-bottom: 0 } h3, pre { font-family: ui-monospace, monospace }
pre { white-space: pre-wrap; font-size: 13px; flex: 1 1 30em }
img { max-width: 100% } table { border-collapse: collapse }
th, td { text-align: left; padding: .25em 1.2em .25em 0; border-bottom: 1px solid #e8eaed;
         overflow-wrap: normal }
.beside { display: flex; flex-wrap: wrap; gap: 1em; align-items: flex-start }
footer { margin-top: 2em; color: #5f6670 }
"""
_READING = (
    'The residual is applied minus commanded. '
    'Severity is the strongest of all detectors, slow ones included, and is an alarm above 1. '
    'It excuses the residual just after a command jumps more sharply than any in training. '
    'Faults are shaded: red for ERROR, amber for WARN, grey for a sensor.'
)


def render(
    model: Model, settings: Settings, replay: Outcome, envelope: Envelope, model_path: Path
) -> str:
    """Return the page of a finished replay."""
    levels = {fault.level for fault in replay.faults}
    level = 'ERROR' if 'ERROR' in levels else 'WARN' if levels or replay.blind_spot else 'OK'
    warnings = [*replay.notes, *(model.training.warnings if model.training else ())]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _tag('title', f'{replay.path.name}: {replay.verdict}'),
        f'<style>{_STYLE}</style><header class="{level}">',
        _tag('h1', replay.verdict[0].upper() + replay.verdict[1:]),
        *(
            _tag('p', f'First, at {f.start:.2f} s: {describe_fault(f, model)}')
            for f in replay.faults[:1]
        ),
        _tag('p', f'{replay.path.name} with {model_path.name}: {tally(replay)}'),
        '</header>',
        *(['<ul>', *(_tag('li', line) for line in warnings), '</ul>'] if warnings else []),
        *_faults(replay, model),
        _tag('h2', 'Inputs'),
        _tag('p', _READING) if replay.compared else '',
    ]
    for channel, name in enumerate(model.inputs):
        parts += [
            _tag('h3', name),
            _image(plots.input_picture(replay, envelope, channel), f'Plots of {name}'),
        ]
    parts += [
        _tag('h2', 'Stream'),
        _table((), replay.stream.items()),
        _tag('h2', 'Model'),
        '<div class="beside">',
        _tag('pre', model_text(model)),
        _image(plots.zeros_picture(model), 'Zeros and poles on the unit circle'),
        '</div>',
        _tag(
            'footer', f'ddinv_ros {__version__}. Times are seconds from the start of the recording.'
        ),
        '</html>',
    ]
    return '\n'.join(parts)


def _faults(replay: Outcome, model: Model) -> list[str]:
    if not replay.faults:
        return []
    rows = [
        (
            f'{f.start:.2f}',
            'ongoing' if f.end is None else f'{f.end:.2f}',
            f.level,
            describe_fault(f, model),
        )
        for f in replay.faults[:_MOST_FAULTS]
    ]
    title = 'Faults' if len(rows) == len(replay.faults) else f'The first {len(rows)} faults'
    return [_tag('h2', title), _table(('start (s)', 'end (s)', 'level', 'fault'), rows)]


def _tag(name: str, text: object) -> str:
    return f'<{name}>{escape(str(text))}</{name}>'


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [
        [_tag('th', cell) for cell in header],
        *([_tag('td', cell) for cell in row] for row in rows),
    ]
    return (
        '<table>' + ''.join(f'<tr>{"".join(cells)}</tr>' for cells in lines if cells) + '</table>'
    )


def _image(png: bytes, description: str) -> str:
    return (
        f'<img alt="{escape(description)}" src="data:image/png;base64,{b64encode(png).decode()}">'
    )
