"""The report's pictures. They hold no text from the user, which matplotlib would interpret."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image  # matplotlib depends on it.

from ddinv_ros.core.model import Model
from ddinv_ros.recordings.outcome import Outcome
from ddinv_ros.report.envelope import Envelope

_BLUE, _GREY, _RED, _AMBER = '#1565c0', '#a8adb4', '#c62828', '#e69500'
_MOST_SHADED = 500


def input_picture(replay: Outcome, envelope: Envelope, channel: int) -> bytes:
    """Return a PNG of one input's estimate and, if it was compared, its residual and detectors."""
    heights = [3, 2, 1.3] if replay.compared else [3]
    figure = Figure(figsize=(10, 0.6 + 0.62 * sum(heights)), constrained_layout=True)
    rows = figure.subplots(
        len(heights), sharex=True, squeeze=False, gridspec_kw={'height_ratios': heights}
    )[:, 0]
    if replay.has_commands:
        rows[0].plot(*envelope.line('commands', channel), color=_GREY, linewidth=2, label='command')
    rows[0].plot(*envelope.line('estimates', channel), color=_BLUE, linewidth=0.8, label='estimate')
    rows[0].set_ylabel('input')
    if replay.compared:
        _draw_residual(rows[1], rows[2], replay, envelope, channel)
    name, end = replay.inputs[channel], np.nanmax(envelope.line('estimates', channel)[0])
    faults = [fault for fault in replay.faults if fault.channel == name or fault.is_sensor]
    for axes in rows:
        for fault in faults[:_MOST_SHADED]:
            colour = _GREY if fault.is_sensor else _RED if fault.level == 'ERROR' else _AMBER
            axes.axvspan(
                fault.start, end if fault.end is None else fault.end, color=colour, alpha=0.16
            )
        axes.margins(x=0)
        axes.spines[['top', 'right']].set_visible(False)
    figure.legend(loc='upper right', ncol=3, frameon=False, bbox_to_anchor=(1, 1.08))
    figure.align_ylabels()
    rows[-1].set_xlabel('time (s)')
    return _png(figure)


def zeros_picture(model: Model) -> bytes:
    """Return a PNG of the plant's zeros and the estimator's poles, on the unit circle."""
    figure = Figure(figsize=(3.6, 3.6), constrained_layout=True)
    axes = figure.subplots()
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    axes.plot(circle.real, circle.imag, color=_GREY)
    poles = model.poles if len(model.poles) else np.zeros(1)
    axes.plot(poles.real, poles.imag, 'x', color=_BLUE, label='estimator poles')
    if len(model.zeros):
        axes.plot(
            model.zeros.real,
            model.zeros.imag,
            'o',
            color=_RED,
            fillstyle='none',
            markersize=10,
            label='plant zeros',
        )
    axes.set(xlabel='real', ylabel='imaginary')
    axes.set_aspect('equal', adjustable='datalim')
    axes.legend(loc='lower center', bbox_to_anchor=(0.5, 1), ncol=2, frameon=False, fontsize=9)
    return _png(figure)


def _draw_residual(
    top: Any, bottom: Any, replay: Outcome, envelope: Envelope, channel: int
) -> None:
    top.plot(*envelope.line('residuals', channel), color=_BLUE, linewidth=0.8)
    top.set_ylabel('residual')
    bottom.plot(*envelope.line('severity', channel), color=_BLUE, linewidth=0.8)
    bottom.axhline(1, color=_RED, linestyle='--', linewidth=0.9)
    bottom.set(ylabel='severity', ylim=(0, None))


def _png(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format='png', dpi=110, bbox_inches='tight')
    small = io.BytesIO()  # A palette makes the picture far smaller.
    Image.open(file).convert('RGB').quantize(64).save(small, 'png')
    return small.getvalue()
