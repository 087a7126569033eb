"""What is ordinary for each channel: the one thing that every stage knows about the model."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.model import Model
from ddinv_ros.core.streams import Streams

# Periods. A larger slip puts the odd message into another sample, which training cannot sum up.
MOST_USUAL_SLIP = 0.25


class StreamProfile(NamedTuple):
    """How one channel came in training. The errors that this caused are part of the noise.

    Times are in nanoseconds, as everywhere in this package.

    Attributes:
        interval: The time between a sensor's messages.
        stamped: Whether it is timed by its stamps, where it has any.
        bunch: How long a reading may have waited for the rest of its bunch.
        on_change: Whether a silent command is still in force.
        slip: How far its messages may have been misplaced in time.
        off_grid: The least and most of (t - before)(after - t) / interval² at the samples t.
        step, bend: A large but ordinary first and second difference, if known.
    """

    interval: int
    stamped: bool = True
    bunch: int = 0
    on_change: bool = False
    slip: float = 0.0
    off_grid: tuple[float, float] = (0.0, 0.0)
    step: float = math.inf
    bend: float = 0.0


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
    """Return what a model remembers, for samples at `rate`. What it lacks gets the defaults."""
    period = max(nanoseconds(1 / rate), 1)
    streams, training = model.streams or Streams(), model.training
    slips = np.zeros(2) if streams.usual_slips is None else streams.usual_slips
    output_slip, input_slip = (period * np.minimum(slips, MOST_USUAL_SLIP)).tolist()
    bend = streams.output_bend
    if bend is None:
        bend = getattr(model.calibration, 'curvature', None)
    outputs = _each(
        StreamProfile(period, slip=output_slip),
        len(model.outputs),
        stamped=streams.output_stamped,
        bunch=None if streams.output_bunch is None else (1e9 * streams.output_bunch).astype(int),
        step=training.output_step if training else None,
        bend=bend,
    )
    if streams.output_timing is not None and model.rate:
        outputs = [
            profile._replace(interval=round(period * model.rate / own) or 1, off_grid=(least, most))
            for profile, (own, least, most) in zip(
                outputs, streams.output_timing.tolist(), strict=True
            )
        ]
    inputs = _each(
        StreamProfile(period, slip=input_slip),
        len(model.inputs),
        stamped=streams.input_stamped,
        on_change=None if streams.input_rate is None else streams.input_rate == 0,
        step=training.input_step if training else None,
    )
    return Profiles(period, outputs, inputs, nanoseconds(command_timeout))


def _each(default: StreamProfile, count: int, **facts: Array | None) -> list[StreamProfile]:
    known = {name: values.tolist() for name, values in facts.items() if values is not None}
    return [
        default._replace(**{name: values[channel] for name, values in known.items()})
        for channel in range(count)
    ]
