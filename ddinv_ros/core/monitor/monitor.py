"""The fault monitor. Its verdicts do not depend on how the samples are cut into blocks."""

from __future__ import annotations

from collections.abc import Generator, Sequence

import numpy as np

from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.alarms import Alarms
from ddinv_ros.core.monitor.arm_episode import ArmEpisode, undisturbed
from ddinv_ros.core.monitor.by_hand import calibration_for
from ddinv_ros.core.monitor.episode import Episode
from ddinv_ros.core.monitor.evidence import Witness
from ddinv_ros.core.monitor.ranges import RangeCheck
from ddinv_ros.core.monitor.records import Comparison, Effectiveness, Fault, Samples
from ddinv_ros.core.monitor.sight import Sight
from ddinv_ros.core.monitor.wear import Wear


class Monitor:
    """Compares the robot with a healthy one, and follows the faults that this shows.

    Args:
        model: With its calibration, if it has one.
        thresholds: A limit on each input's residual, in place of the calibration's.
        sensitivity: Divides every threshold. It may be changed at any time.
    """

    def __init__(
        self, model: Model, thresholds: Sequence[float] = (), sensitivity: float = 1.0
    ) -> None:
        self.sensitivity = sensitivity
        self._model, self._count = model, len(model.inputs)
        self._calibration = calibration = calibration_for(model, thresholds)
        spread = model.training.input_spread if model.training else 0 * calibration.noise
        self._witness = Witness(model, calibration)
        self._range = RangeCheck(model)
        self._sight = Sight(calibration, spread)
        self._episode = (
            ArmEpisode(model, model.arm, calibration)
            if model.arm
            else Episode(model, calibration, self._witness.filter.transfer)
        )
        self._alarms = Alarms(model.inputs, calibration, self._episode)
        self.reset()

    def prepare(self) -> None:
        """Do now the work that would otherwise stall the first alarm."""
        self._episode.prepare()

    def reset(self) -> None:
        """Forget the samples so far, and the faults."""
        self._wear = Wear(self._count)
        for part in (self._witness, self._sight, self._alarms):
            part.reset()

    @property
    def active(self) -> list[Fault]:
        """The faults that have not ended."""
        return self._episode.active

    @property
    def blind(self) -> list[str]:
        """The inputs on which a dead actuator may well go unnoticed."""
        return [self._model.inputs[index] for index in np.flatnonzero(self._sight.blind)]

    @property
    def obstacles(self) -> tuple[str, ...]:
        """For each input, why the lack of a fault proves nothing now; empty if it does."""
        return self._sight.obstacles()

    @property
    def effectiveness(self) -> list[Effectiveness | None]:
        """Each actuator's, since the last reset; None until its command has exercised it."""
        error = self._calibration.gain_error
        return self._wear.effectiveness(0.0 if error is None else error)

    def update(self, samples: Samples) -> Comparison:
        """Take a block of at least one sample."""
        steps = self.steps(samples)
        try:
            while True:
                next(steps)
        except StopIteration as end:
            comparison: Comparison = end.value
            return comparison

    def steps(self, samples: Samples) -> Generator[None, None, Comparison]:
        """Do `update` with a pause after each stage, for a caller that has messages to answer."""
        evidence = yield from self._witness.compare(samples)
        yield
        residual, command, weights, errors, channels, signals, times = evidence
        compared = weights[:, :1] > 0
        # Friction may hold all of an effort at rest, and that is forgiven.
        unexplained = residual * (signals[:, : self._count] != 0) if self._model.arm else residual
        obstacles = self._sight.update(times[:, 0], compared[:, 0], unexplained, command)
        yield
        before = self.active
        severity, events = self._alarms.update(evidence, self.sensitivity)
        yield
        if self._model.arm:  # A push or a payload says nothing of an actuator's effectiveness.
            weights = weights * undisturbed(times, before, events)
        self._wear.update(residual, command, weights)
        severity[np.isnan(errors[:, 0])] = np.nan
        return Comparison(
            channels[:, : self._count],
            np.where(compared, residual, np.nan),
            severity,
            self._range.outside(channels[:, self._count :]),
            events,
            obstacles,
        )
