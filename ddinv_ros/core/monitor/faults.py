"""One fault, from its first alarm to its end."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.monitor import kinds
from ddinv_ros.core.monitor.detectors import TIME_SCALES

_ERROR_SEVERITY = 2.0
_QUIET_SEVERITY = 0.5
_PLAIN_SEVERITY = 1.5  # A time scale that averages this much sees the fault without fail.
_LEAST_QUIET = 24  # Samples.


@dataclass
class Draft:
    """A fault as it is reported. All but `start` are revised as evidence comes in.

    Attributes:
        channel: The input, or for a sensor fault the output.
        kind: docs/faults.md lists the kinds, and what `size` means for each.
        start: When the alarm was raised.
        end: When it was cleared; None while it lasts.
        size: None until the residual has had time to show it.
        level: 'WARN' or 'ERROR'. It never falls while the fault lasts.
        alternatives: Other channels that would explain the evidence as well.
    """

    channel: str
    kind: str
    start: float
    end: float | None = None
    size: float | None = None
    level: str = 'WARN'
    alternatives: tuple[str, ...] = ()

    @property
    def is_sensor(self) -> bool:
        """Whether the blame is on a sensor."""
        return self.kind.startswith('sensor')


class Follower:
    """Gathers the evidence on one fault, for every input since the blame may still move.

    Attributes:
        channel: The channel that is blamed, counting the inputs first.
        age: Samples since the alarm.
    """

    def __init__(self, fault: Draft, channel: int, noise: Array, colour: Array, lag: int) -> None:
        self.fault, self.channel, self.age = fault, channel, 0
        self._noise, self._colour, self._lag = noise, colour, lag
        # Evidence is kept only once the fault has outlasted it, so that recovery stays out.
        self._kept = np.zeros((len(noise), 3, 3))
        self._pending = np.zeros_like(self._kept)
        self._hypotheses: list[kinds.Hypothesis] = []
        self._severity_sums = np.zeros(len(TIME_SCALES))
        self._reviews = 0
        self._telling_scale = len(TIME_SCALES) - 1
        self._quiet = 0

    def escalate(self, severity: Array) -> None:
        """Raise the level if any time scale is far above its threshold."""
        if severity.max() >= _ERROR_SEVERITY:
            self.fault.level = 'ERROR'

    def review(self, severity: Array, residual: Array, command: Array, thresholds: Array) -> bool:
        """Take in the samples since the last review, and say whether the fault is over.

        `severity` has one value for each time scale, and `thresholds` is (scales, inputs).
        """
        self.age += len(residual)
        scale = self._telling_scale
        loud = severity[: scale + 1].max() > _QUIET_SEVERITY
        hidden = self._is_hidden(command, thresholds[: scale + 1].min(axis=0))
        if not hidden:
            self._quiet = 0 if loud else self._quiet + len(residual)
        if not hidden and severity[: scale + 1].max() > 1:
            self._kept += self._pending
            self._pending[:] = 0
            self._severity_sums += np.minimum(severity, 2 * _PLAIN_SEVERITY)
            self._reviews += 1
            plain = self._severity_sums >= _PLAIN_SEVERITY * self._reviews
            self._telling_scale = int(np.argmax(plain)) if plain.any() else len(TIME_SCALES) - 1
        if self.age > self._lag + len(residual):  # Before that the residual is still rising.
            self._pending += [
                kinds.moments(*pair) for pair in zip(residual.T, command.T, strict=True)
            ]
        if not self._quiet or self.fault.size is None:
            self.classify(residual)
        return self._quiet >= _LEAST_QUIET + min(2 * TIME_SCALES[scale], 128)

    def classify(self, recent_residual: Array) -> None:
        """Update the kind and size of an actuator fault."""
        channel = self.channel
        if channel >= len(self._noise):
            self._hypotheses = []
            return
        sums = self._kept[channel]
        self._hypotheses = kinds.plausible(sums, self._noise[channel], self._colour[channel])
        if len(self._hypotheses) == 1:
            self.fault.kind, self.fault.size = (
                self._hypotheses[0].kind,
                float(self._hypotheses[0].size),
            )
        elif sums[0, 0]:
            self.fault.kind, self.fault.size = 'unknown', float(sums[0, 2] / sums[0, 0])
        else:
            self.fault.kind = 'unknown'
            if self.age > self._lag:
                recent = float(recent_residual[:, channel].mean())
                self.fault.size = max(recent, self.fault.size or 0, key=abs)

    def _is_hidden(self, command: Array, thresholds: Array) -> bool:
        """Say whether the command is one at which the fault would not show, such as zero."""
        return any(
            np.abs(item.offset + item.slope * command[:, self.channel]).mean()
            < thresholds[self.channel]
            for item in self._hypotheses
            if item.slope
        )
