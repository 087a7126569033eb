"""What is ordinary for each channel: the one thing that every stage knows about the model."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.facts import Streams
from ddinv_ros.core.model import Model
from ddinv_ros.signals.wraps import possible_turns

# Periods. A larger jitter puts the odd message into another sample, which training cannot sum up.
MOST_USUAL_JITTER = 0.25


class StreamProfile(NamedTuple):
    """How one channel came in training. The errors that this caused are part of the noise.

    Times are in nanoseconds, as everywhere in this package.

    Attributes:
        interval: The time between a sensor's messages.
        stamped: Whether it is timed by its stamps, where it has any.
        bunch: How long a reading may have waited for the rest of its bunch.
        on_change: Whether a silent command is still in force.
        jitter: How far its messages may have been misplaced in time.
        off_grid: The least and most of (t - before)(after - t) / interval² at the samples t.
        step, bend: A large but ordinary first and second difference, if known.
        coarse_clock: Whether receive times stand still over several of a sensor's messages.
        turns: The amounts by which a sensor may wrap around.
    """

    interval: int
    stamped: bool = True
    bunch: int = 0
    on_change: bool = False
    jitter: float = 0.0
    off_grid: tuple[float, float] = (0.0, 0.0)
    step: float = math.inf
    bend: float = 0.0
    coarse_clock: bool = False
    turns: tuple[float, ...] = ()


class Profiles(NamedTuple):
    """The sample period, and the profiles of all channels in the model's order.

    Attributes:
        command_timeout: After this long the robot takes a command for zero; 0 for never.
    """

    period: int
    outputs: list[StreamProfile]
    inputs: list[StreamProfile]
    command_timeout: int = 0


def nanoseconds(seconds: float) -> int:
    """Return a duration in whole nanoseconds."""
    return round(seconds * 1e9)


def profiles_of(model: Model, rate: float, command_timeout: float = 0.0) -> Profiles:
    """Return what a model remembers, for samples at `rate`. What it lacks gets the defaults.

    A `command_timeout` other than 0 replaces the model's.
    """
    period = max(nanoseconds(1 / rate), 1)
    streams, training = model.streams or Streams(), model.training
    output_jitter, input_jitter = (
        period * min(_item(streams.usual_slips, role, 0.0), MOST_USUAL_JITTER) for role in (0, 1)
    )
    outputs = []
    for n, channel in enumerate(model.outputs):
        own_rate, *off_grid = _item(streams.output_timing, n, [model.rate, 0.0, 0.0])
        intervals = model.rate / own_rate if model.rate else 1  # Periods between two messages.
        drifts = bool(training and training.output_drifts[n])
        outputs.append(
            StreamProfile(
                interval=round(period * intervals) or 1,
                stamped=_item(streams.output_stamped, n, True),
                bunch=int(1e9 * _item(streams.output_bunch, n, 0)),
                jitter=output_jitter,
                off_grid=(off_grid[0], off_grid[1]),
                step=float(training.output_step[n]) * max(intervals, 1) if training else math.inf,
                bend=_item(streams.output_bend, n, 0.0),
                coarse_clock=bool(streams.coarse_clock),
                turns=possible_turns(channel, _item(streams.output_wrap, n, 0.0), drifts=drifts),
            )
        )
    inputs = [
        StreamProfile(
            interval=period,
            stamped=_item(streams.input_stamped, n, True),
            on_change=_item(streams.input_rate, n, None) == 0,
            jitter=input_jitter,
            step=float(training.input_step[n]) if training else math.inf,
        )
        for n in range(len(model.inputs))
    ]
    timeout = command_timeout or streams.command_timeout or 0
    return Profiles(period, outputs, inputs, nanoseconds(timeout))


def _item(stored: Array | None, index: int, default: Any) -> Any:
    """Return one channel's entry of a stored array, or the default if the model lacks the array."""
    return default if stored is None else stored[index].tolist()
