"""What goes into the monitor, and what comes out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ddinv_ros.core.arrays import Array


class Samples(NamedTuple):
    """Consecutive samples n, one a row. NaN is unknown, and no filter reaches across it.

    Attributes:
        times: When each sample's verdict can be known, in seconds.
        estimates: Of the inputs at n - lookahead; NaN until they have converged.
        command_uncertainty, output_uncertainty: The likely error of a value that was bridged or
            may be mistimed, in the channel's unit; 0 for one that was measured.
    """

    times: Array
    estimates: Array
    commands: Array
    outputs: Array
    command_uncertainty: Array
    output_uncertainty: Array


class Evidence(NamedTuple):
    """Consecutive samples as the monitor saw them.

    Attributes:
        residual, command: Those of `ResidualFilter` for the inputs; 0 where not compared.
        weights: The inverse variance of each; 0 where not compared.
        errors: The forward residuals over their scales; NaN where unknown.
        channels: The expected inputs and the outputs.
        signals: What the detectors got, before it was bounded.
        times: Those of `Samples`, as a column.
    """

    residual: Array
    command: Array
    weights: Array
    errors: Array
    channels: Array
    signals: Array
    times: Array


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
        link: The link of an arm that is pushed or loaded, where that can be told.
        time: When this record became known.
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

    @property
    def is_sensor(self) -> bool:
        """Whether the blame is on a sensor."""
        return self.kind.startswith('sensor')


class Comparison(NamedTuple):
    """The monitor's results for each of the `Samples`; NaN where there is none.

    Attributes:
        expected: What healthy actuators make of the commands of sample n, unlike the next two.
        residual: Applied minus expected, for the inputs at n - lookahead.
        severity: Each input's strongest evidence, in units of its threshold.
        outside: For each output, whether it is outside the range that the model has seen.
        events: Each fault that began, was revised or ended, in order.
        obstacles: Each change of `Monitor.obstacles`, with its time.
    """

    expected: Array
    residual: Array
    severity: Array
    outside: Array
    events: list[Fault]
    obstacles: list[tuple[float, tuple[str, ...]]]


class Effectiveness(NamedTuple):
    """An actuator's effect as a share of that in training, with a 95 % interval."""

    value: float
    low: float
    high: float
