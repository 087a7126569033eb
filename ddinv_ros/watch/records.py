"""What the pipeline is given, and what it and its health give back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.monitor.records import Fault, Frame

LEVELS = ('OK', 'WARN', 'ERROR')


@dataclass(frozen=True)
class Settings:
    """The choices that are not part of a model. docs/node.md describes each.

    Attributes:
        counted: Whether each message is one sample, whatever its time.
        anchor: The stamp of a sample, for a replay that must keep a node's grid.
        tolerance: None for the model's own.
    """

    rate: float | None = None
    sensitivity: float = 1.0
    thresholds: tuple[float, ...] = ()
    command_timeout: float = 0.0
    counted: bool = False
    anchor: int | None = None
    tolerance: float | None = None


class Finding(NamedTuple):
    """A change in what the monitor says.

    Attributes:
        what: A fault's latest record, why each input cannot be watched, the outputs that are out of
            range, or why samples are kept from the monitor, which is empty once they no longer are.
    """

    time: float
    what: Fault | tuple[str, ...] | frozenset[int] | str


class Block(NamedTuple):
    """Results for consecutive samples. Each row belongs to one sample; NaN is no value.

    Attributes:
        times: Seconds from the pipeline's origin, by the receiver's clock.
        commands: NaN where one is too uncertain, as after a lost message.
        expected: What healthy actuators make of them.
        residuals: Applied minus expected, where the sample could be compared.
        severity: Each input's strongest evidence, in units of its threshold.
        outside: For each output, whether it is outside the range that the model has seen.
        findings: In order. They can be up to `lookahead` samples later than the last row.
        stamps: When each row's inputs acted, in nanoseconds by the first output's clock.
        samples: What the monitor was given, for a caller that runs further monitors.
    """

    times: Array
    commands: Array
    expected: Array
    outside: Array
    estimates: Array
    residuals: Array
    severity: Array
    findings: list[Finding]
    stamps: Array | None = None
    samples: Frame | None = None


class Status(NamedTuple):
    """One line of the diagnostics."""

    task: str
    level: str
    message: str


class Report(NamedTuple):
    """All statuses at one time, and whether the robot is known to be healthy."""

    time: float
    statuses: list[Status]
    healthy: bool
