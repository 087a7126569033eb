"""The evidence on one channel in alarm: the kind and size of its fault, and whether it is over."""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.calibration import TIME_SCALES
from ddinv_ros.core.monitor import kinds

_QUIET_SEVERITY = 0.5
_PLAIN_SEVERITY = 1.5  # A time scale that averages this much sees the fault without fail.
_LEAST_QUIET = 24  # Samples.
_IDLE = 0.3  # Of the command under which the fault showed.
_SAME_SHARE = 0.15
_VARIED = 0.4


class Follower:
    """Gathers evidence for every input, since the blame may still move.

    Attributes:
        channel: The channel that is blamed, counting the inputs first.
        kind, size: As in `Fault`.
        age: Samples since the alarm.
    """

    def __init__(self, channel: int, colour: Array, lag: int) -> None:
        self.channel, self.kind, self.age = channel, 'unknown', 0
        self.size: float | None = None
        self._colour, self._lag = colour, lag
        # Evidence is kept only once the fault has outlasted it, so that recovery stays out.
        self._kept = np.zeros((len(colour), 4, 4))
        self._pending = np.zeros_like(self._kept)
        self._hypotheses: list[kinds.Hypothesis] = []
        self._severity_sums = np.zeros(len(TIME_SCALES))
        self._reviews = 0
        self._telling_scale = len(TIME_SCALES) - 1
        self._quiet = 0

    @property
    def is_over(self) -> bool:
        """Whether the channel has proved itself for long enough."""
        return self._quiet >= _LEAST_QUIET + min(2 * TIME_SCALES[self._telling_scale], 128)

    def is_explained(self, spread: Array) -> bool:
        """Say whether one kind of fault in this actuator alone accounts for all of its residual.

        Only a command that varied, by a good part of its usual `spread`, can show that.
        """
        if len(self._hypotheses) != 1:
            return False
        sums = self._kept[self.channel]
        variance = sums[1, 1] / sums[0, 0] - (sums[0, 1] / sums[0, 0]) ** 2
        varied = variance > (_VARIED * spread[self.channel]) ** 2
        return bool(varied) and kinds.is_close(self._hypotheses[0], sums)

    def has_lost_as(self, other: Follower) -> bool:
        """Say whether two actuators lost the same share of their effect, as from one cause."""
        return bool(abs(self._lost() - other._lost()) < _SAME_SHARE)

    def review(
        self, severity: Array, residual: Array, command: Array, weights: Array, visible: Array
    ) -> None:
        """Take in the samples since the last review.

        `severity` has one value for each time scale, and `visible` is the (scales, inputs)
        residual that raises an alarm.
        """
        self.age += len(residual)
        compared = weights[:, 0] > 0
        telling = severity[: self._telling_scale + 1].max()
        least = visible[: self._telling_scale + 1].min(axis=0)
        if telling > 1:
            self._kept += self._pending
            self._pending[:] = 0
        if compared.any() and not self._is_hidden(command[compared], least):
            self._quiet = 0 if telling > _QUIET_SEVERITY else self._quiet + int(compared.sum())
            if telling > 1:
                self._choose_telling_scale(severity)
        if self.age > self._lag + len(residual):  # Before that the residual is still rising.
            self._pending += kinds.moments(residual, command, weights)
        if not self._quiet or self.size is None:
            self.classify(residual[compared])

    def classify(self, recent_residual: Array) -> None:
        """Update the kind and size of an actuator fault."""
        channel = self.channel
        if channel >= len(self._colour):
            self._hypotheses = []
            return
        sums = self._kept[channel]
        self._hypotheses = kinds.plausible(sums, self._colour[channel])
        self.kind = 'unknown'
        if len(self._hypotheses) == 1:
            self.kind, self.size = self._hypotheses[0].kind, float(self._hypotheses[0].size)
        elif sums[0, 0]:
            self.size = float(sums[0, 2] / sums[0, 0])
        elif self.age > self._lag and len(recent_residual):
            self.size = max(float(recent_residual[:, channel].mean()), self.size or 0, key=abs)

    def _lost(self) -> float:
        """Return the lost share of the effect; NaN for a fault of another kind."""
        size = self.size or 0.0
        if self.kind == 'stuck' and abs(size) < _SAME_SHARE * self._commands()[self.channel]:
            return 1.0
        return size if self.kind == 'loss_of_effectiveness' else np.nan

    def _choose_telling_scale(self, severity: Array) -> None:
        self._severity_sums += np.minimum(severity, 2 * _PLAIN_SEVERITY)
        self._reviews += 1
        plain = self._severity_sums >= _PLAIN_SEVERITY * self._reviews
        self._telling_scale = int(np.argmax(plain)) if plain.any() else len(TIME_SCALES) - 1

    def _commands(self) -> Array:
        """Return the RMS of each command while the fault showed."""
        return np.asarray(np.sqrt(self._kept[:, 1, 1] / np.maximum(self._kept[:, 0, 0], 1e-300)))

    def _is_hidden(self, command: Array, visible: Array) -> bool:
        """Say whether the command is one at which the fault would not show, such as zero."""
        if not self._hypotheses and self.channel < len(visible):
            shown = self._commands()
            idle = np.abs(command).mean(axis=0) < _IDLE * shown
            return bool((shown > visible).any() and idle[shown > visible].all())
        return any(
            np.abs(item.offset + item.slope * command[:, self.channel]).mean()
            < visible[self.channel]
            for item in self._hypotheses
            if item.slope
        )
