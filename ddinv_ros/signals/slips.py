"""How far samples may be misplaced in time, where their place rests on receive times.

A busy computer receives a message milliseconds late. A command that is put one sample off looks
just like an actuator that disobeys, so the monitor must know when that may have happened.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ddinv_ros.signals.channels import Source
from ddinv_ros.signals.clocks import Axis, TopicClock

_JITTER_MEMORY = 16  # Samples.
# Periods. A larger slip puts the odd message into another sample, which training cannot sum up.
MOST_USUAL_SLIP = 0.25


@dataclass(slots=True)
class Slip:
    """One sample's uncertainty in time, beyond what was usual in training.

    Attributes:
        outputs, commands: In sample periods.
        doubt, command_doubt: What that can do to its values, in the units of the tracks' doubts.
    """

    outputs: float = 0.0
    commands: float = 0.0
    doubt: float = 0.0
    command_doubt: float = 0.0


class SlipGauge:
    """Gives the slip of each sample in turn."""

    def __init__(
        self,
        axis: Axis,
        clocks: Sequence[tuple[Source, TopicClock]],
        period: int,
        usual: Sequence[float],
        curvatures: Sequence[float],
    ) -> None:
        self._axis, self._clocks, self._period = axis, clocks, period
        self._usual_outputs, self._usual_commands = (min(slip, MOST_USUAL_SLIP) for slip in usual)
        self._curvatures = curvatures
        self._jitter = 0.0
        self._previous: list[float] = []

    def measure(self, outputs: list[float]) -> Slip:
        """Return the slip of the next sample, but for its `command_doubt`."""
        # The samples of a long stall come out after it, so its memory must outlast them.
        fading = min(self._jitter / _JITTER_MEMORY, self._period / 2)
        self._jitter = max(self._jitter - fading, self._axis.jitter)
        self._axis.jitter = 0
        previous, self._previous = self._previous or outputs, outputs
        slip = Slip()
        for source, clock in self._clocks:
            periods = clock.uncertainty(self._jitter) / self._period
            if source.inputs:
                slip.commands = max(slip.commands, _beyond(periods, self._usual_commands))
            if source.outputs and (excess := _beyond(periods, self._usual_outputs)):
                slope = max(
                    abs(outputs[column] - previous[column]) / self._curvatures[column]
                    for column in source.outputs
                )
                slip.outputs = max(slip.outputs, excess)
                slip.doubt = max(slip.doubt, 2 * excess * slope)
        return slip


def _beyond(slip: float, usual: float) -> float:
    """Errors add as variances."""
    return math.sqrt(max(slip * slip - usual * usual, 0))
