"""From the evidence for each channel to the one that gets the blame."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.calibration import Calibration
from ddinv_ros.core.monitor.detectors import colour
from ddinv_ros.core.monitor.isolation import HORIZON, Evidence, Suspect

_DECISIVE = 10.0  # A difference in score: about 150 to 1.
_FROZEN_SAMPLES = 8
_MOST_MISFIT = 0.3  # Of what a channel explains.


class Blame(NamedTuple):
    """Channels count the inputs first, then the outputs.

    Attributes:
        kind, size: Of a sensor's fault.
        is_elsewhere: Whether neither an input nor a sensor explains what the outputs do.
    """

    channel: int
    rivals: tuple[int, ...]
    kind: str = ''
    size: float | None = None
    is_elsewhere: bool = False


class Judge:
    """Weighs the channels of one model against each other."""

    def __init__(self, calibration: Calibration) -> None:
        self._inputs, outputs = len(calibration.ungain), len(calibration.forward)
        forward = calibration.forward.reshape(outputs, -1, self._inputs + outputs)
        # Without spare outputs some actuator fault mimics any sensor fault.
        channels = self._inputs + (outputs if outputs > self._inputs else 0)
        self._suspects = [Suspect(forward[:, :, channel]) for channel in range(channels)]
        self._decisive = _DECISIVE * colour(calibration)[2 * self._inputs :][:outputs].mean()
        self.span = self._suspects[0].span

    def prepare(self) -> None:
        """Do now the work that would delay the first alarm."""
        for suspect in self._suspects:
            suspect.prepare()

    def blame(self, errors: Array, signals: Array, severity: Array) -> Blame:
        """Judge the last `span` rows of prediction errors and of [commands, outputs].

        `severity` is each input's residual in units of its threshold.
        """
        inputs, errors = self._inputs, errors[-HORIZON:]
        evidence = [
            suspect.evidence(errors, signals[:, channel])
            for channel, suspect in enumerate(self._suspects)
        ]
        scores = np.array([item.score for item in evidence])
        best = int(np.argmax(scores))
        alarmed = np.flatnonzero(severity > max(severity.max() / 2, 0.5))
        if scores[best] < self._decisive and len(alarmed):
            loudest = int(np.argmax(severity))
            return Blame(loudest, tuple(int(other) for other in alarmed if other != loudest))

        healthy = 1.3 * np.count_nonzero(errors)
        misfit = max(float((errors**2).sum()) - evidence[best].explained - healthy, 0)
        margin = self._decisive + 0.2 * misfit
        # A sensor is blamed only if, but for it, the others agree with the commands.
        explained = misfit < _MOST_MISFIT * evidence[best].explained
        if (
            best >= inputs
            and _sensor_fault(evidence[best], signals[:, best])[0] == 'sensor_unknown'
        ):
            # A change in how the robot moves looks like a sensor's changed gain, in part.
            explained &= evidence[best].explained > (1 - _MOST_MISFIT) * (errors**2).sum()
        if not (explained and scores[best] > scores[:inputs].max() + margin):
            best = int(np.argmax(scores[:inputs]))
        if best < inputs and len(alarmed) and (not explained or len(scores) == inputs):
            best = int(alarmed[np.argmax(scores[alarmed])])
        close = np.flatnonzero(scores > scores[best] - margin)
        if best < inputs and len(alarmed):  # Of inputs that fit alike, take the loudest.
            best = max(close[close < inputs].tolist(), key=severity.__getitem__)
        rivals = tuple(int(channel) for channel in close if channel != best)
        if best < inputs:
            return Blame(best, rivals, is_elsewhere=not explained and len(scores) > inputs)
        return Blame(best, rivals, *_sensor_fault(evidence[best], signals[:, best]))


def _sensor_fault(evidence: Evidence, readings: Array) -> tuple[str, float]:
    if np.ptp(readings[-_FROZEN_SAMPLES:]) == 0 and evidence.shape != 'step':
        return 'sensor_frozen', float(readings[-1])
    kind = {'step': 'sensor_bias', 'noise': 'sensor_noise'}.get(evidence.shape, 'sensor_unknown')
    return kind, float(evidence.size)
