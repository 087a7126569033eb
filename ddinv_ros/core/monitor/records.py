"""What goes into the monitor, what a family makes of it, and what comes out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array

# Why a sample says nothing about an input.
COMPARED, UNKNOWN, UNCOVERED, UNEXERCISED = range(4)


class Frame(NamedTuple):
    """Consecutive samples n, one a row. NaN is unknown, and no filter reaches across it.

    Attributes:
        times: When each sample's verdict can be known, in seconds, shape (samples,).
        estimates: Of the inputs at n - lookahead, (samples, inputs); NaN until they converge.
        commands: (samples, inputs). A family gets what healthy actuators make of them.
        outputs: (samples, outputs).
        command_uncertainty, output_uncertainty: The likely error of a value that was bridged or
            may be mistimed, in the channel's unit; 0 for one that was measured.
        given: The model's given channels, (samples, conditions), if it has any.
    """

    times: Array
    estimates: Array
    commands: Array
    outputs: Array
    command_uncertainty: Array
    output_uncertainty: Array
    given: Array | None = None

    def rows(self, chosen: slice) -> Frame:
        """Return these samples."""
        return Frame._make(None if field is None else field[chosen] for field in self)


class Residuals(NamedTuple):
    """What the robot did less what a healthy one would have done, each field (samples, R).

    The first residuals are the inputs': applied minus expected, `lookahead` samples earlier.

    Attributes:
        value: NaN where it is unknown.
        expected: The healthy response, counted from rest. A dead actuator's `value` is minus this.
        deviation: The standard deviation of `value`.
        dead_zone: How much of `value` is no evidence, since a systematic error may cause it.
        lag: How much of `value` a later response may cause, at a tolerance of 1.
        validity: COMPARED, or why a small value proves nothing. A large one still counts.
    """

    value: Array
    expected: Array
    deviation: Array
    dead_zone: Array
    lag: Array
    validity: Array

    def rows(self, chosen: slice | Array) -> Residuals:
        """Return the samples in a slice or a (samples,) mask."""
        return Residuals._make(field[chosen] for field in self)

    def weights(self, tolerance: float = 0.0) -> Array:
        """Return the weight of each value in a fit, shape (samples, R); 0 for an unknown one.

        It is 1 / (deviation² + (dead_zone + tolerance · lag)² / 3).
        """
        variance = self.deviation**2 + (self.dead_zone + tolerance * self.lag) ** 2 / 3
        return np.where(np.isnan(self.value), 0, 1 / variance)


class Diagnosis(NamedTuple):
    """What a fault is. docs/faults.md describes the fields."""

    channel: str
    kind: str = 'unknown'
    size: float | None = None
    channels: tuple[str, ...] = ()
    alternatives: tuple[str, ...] = ()
    part: str | None = None
    link: str | None = None
    told: float | None = None
    does: float | None = None


@dataclass(frozen=True)
class Fault:
    """A fault as it was known at one time. docs/faults.md describes the fields.

    Attributes:
        number: Counts the faults of one monitor. A later record with this number replaces this one.
        channel: The likeliest input, or for a sensor fault the output.
        start: When the alarm was raised.
        end: When it was cleared; None while it lasts.
        size: None until the residual has had time to show it.
        level: 'WARN' or 'ERROR'. It never falls while the fault lasts.
        alternatives: Other channels that would explain the evidence as well.
        channels: All that are involved, `channel` first.
        time: When this record became known.
        link: The link that is pushed or loaded, where that can be told.
        part: The joint at fault, where that can be told.
        told, does: What was asked and what was done, at the moment when they differed most.
    """

    number: int
    channel: str
    kind: str
    start: float
    end: float | None = None
    size: float | None = None
    level: str = 'WARN'
    alternatives: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()
    time: float = 0.0
    link: str | None = None
    part: str | None = None
    told: float | None = None
    does: float | None = None

    @property
    def is_sensor(self) -> bool:
        """Whether the fault is a sensor's."""
        return self.kind.startswith('sensor')


class Comparison(NamedTuple):
    """The monitor's results for each sample of a `Frame`; NaN where there is none.

    Attributes:
        expected: What healthy actuators make of the commands of sample n, (samples, inputs).
        residual: Applied minus expected for the inputs at n - lookahead, (samples, inputs).
        severity: Each input's strongest evidence over its threshold, (samples, inputs).
        outside: Whether each output is outside its valid range, (samples, outputs).
        events: Each fault that began, was revised or ended, in order.
        blind_reasons: Each change of `FaultMonitor.blind_reasons`, with its time.
    """

    expected: Array
    residual: Array
    severity: Array
    outside: Array
    events: list[Fault]
    blind_reasons: list[tuple[float, tuple[str, ...]]]
