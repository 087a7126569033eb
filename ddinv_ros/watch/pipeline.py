"""Messages in; estimates, residuals and faults out. The node and `ddinv replay` both run this.

It does no I/O and reads no clock.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.estimator import Estimator
from ddinv_ros.core.facts import Calibration
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.detectors import NEVER
from ddinv_ros.core.monitor.monitor import Monitor
from ddinv_ros.core.monitor.promises import calibration_for, unwatched
from ddinv_ros.core.monitor.records import Fault, Samples
from ddinv_ros.core.streams import Streams
from ddinv_ros.signals.channels import Source
from ddinv_ros.signals.outputs import Timing
from ddinv_ros.signals.paired import PairedSampler
from ddinv_ros.signals.sampler import Expectation, Sample, Sampler

_NOMINAL_RATE = 100.0  # For counted streams of unknown rate. Only waiting times depend on it.


@dataclass(frozen=True)
class Settings:
    """The choices that are not part of a model. docs/node.md describes each.

    Attributes:
        counted: Whether each message is one sample, whatever its time.
    """

    rate: float | None = None
    sensitivity: float = 1.0
    thresholds: tuple[float, ...] = ()
    command_timeout: float = 0.0
    counted: bool = False


class Block(NamedTuple):
    """Results for consecutive samples n; NaN where there is none.

    Attributes:
        times: Seconds from the pipeline's origin, by the receiver's clock.
        commands: Of sample n, unless they had to be guessed.
        estimates, residuals, severity: Of the input at sample n - lookahead.
        outside: For each output, whether it is outside the range that the model has seen.
        faults: Each fault that began, was revised or ended in this block.
    """

    times: Array
    commands: Array
    estimates: Array
    residuals: Array
    severity: Array
    outside: Array
    faults: list[Fault]


class Pipeline:
    """Runs one model on one set of sources.

    `push` is cheap and gives estimates at once. `evaluate` does the monitoring for everything
    pushed since, and reaches the same verdicts however often it is called.

    Attributes:
        samples: How many samples the current stretch has had.
        has_thresholds: Whether any detector can fire.
        unwatched: The inputs in which the thresholds promise to detect nothing.
    """

    def __init__(
        self, model: Model, sources: Sequence[Source], settings: Settings, origin: int = 0
    ) -> None:
        self.model, self.settings, self._origin = model, settings, origin
        self.calibration = calibration_for(model, settings.thresholds)
        self.has_thresholds = bool((self.calibration.thresholds < NEVER).any())
        self.unwatched = [] if settings.thresholds else unwatched(model)
        expectation = _expectation(model, self.calibration, settings)
        self.sampler = (
            PairedSampler(sources, expectation, model.lookahead)
            if settings.counted
            else Sampler(sources, expectation)
        )
        self.monitor = Monitor(model, settings.thresholds, settings.sensitivity)
        self._estimator = Estimator(model)
        self._stable = model.stable
        self._warm_up = model.window + (model.settling_samples or 0)
        self._delay = model.lookahead * self.sampler.period
        self._no_estimate = np.full(len(model.inputs), np.nan)
        self.samples = 0

    @property
    def converged(self) -> bool:
        """Whether the estimates have forgotten their start."""
        return self._stable and self.samples >= self._warm_up

    def push(
        self, source: int, values: list[float], stamp: int, received: int
    ) -> list[tuple[int, Array]]:
        """Take one message. Returns (stamp, estimate) pairs, stamped with when the inputs acted."""
        estimates = []
        for sample in self.sampler.push(source, values, stamp, received):
            if sample.fresh:
                self._estimator.reset()
                self.samples = 0
            self.samples += 1
            estimate = self._estimator.step(sample.outputs) if self._stable else None
            sample.converged = self.samples >= self._warm_up
            if estimate is None:
                sample.estimate = self._no_estimate
            else:
                sample.estimate = estimate
                estimates.append((self.sampler.stamp_of(sample.time - self._delay), estimate))
        return estimates

    def evaluate(self) -> Block | None:
        """Monitor the samples that are complete; None if there is none."""
        samples, self.sampler.complete = self.sampler.complete, []
        if not samples:
            return None
        facts = np.array([self._facts(sample) for sample in samples])
        times, ready, doubt, command_doubt, guessed, fresh, converged = facts.T
        estimates = np.array([sample.estimate for sample in samples])
        measured = np.array([sample.commands + sample.outputs for sample in samples])
        count = estimates.shape[1]
        rows = np.concatenate([estimates, measured], axis=1)
        rows[converged == 0, :count] = np.nan
        rows[fresh > 0] = np.nan  # No filter may reach across a break.
        spread = self.model.training.input_spread if self.model.training else np.ones(count)
        comparison = self.monitor.update(
            Samples(
                ready,
                rows[:, :count],
                rows[:, count : 2 * count],
                rows[:, 2 * count :],
                np.outer(command_doubt, spread),
                np.outer(doubt, self.calibration.curvature / 2),
            )
        )
        return Block(
            times,
            np.where(guessed[:, None] > 0, np.nan, measured[:, :count]),
            estimates,
            comparison.residual,
            comparison.severity,
            comparison.outside,
            comparison.events,
        )

    def reset(self) -> None:
        """Empty the buffers and clear the faults."""
        self.sampler.restart()
        self.sampler.complete.clear()
        self.sampler.last_break = 'a reset'
        self.monitor.reset()
        self.samples = 0

    def _facts(self, sample: Sample) -> tuple[float, ...]:
        shift = sample.to_receive_time - self._origin
        slip = sample.slip
        return (
            (sample.time + shift) * 1e-9,
            (sample.ready + shift) * 1e-9,
            max(sample.doubt, slip.doubt) if slip else sample.doubt,
            max(sample.command_doubt, slip.command_doubt) if slip else sample.command_doubt,
            sample.command_doubt,
            sample.fresh,
            sample.converged,
        )


def _expectation(model: Model, calibration: Calibration, settings: Settings) -> Expectation:
    rate = settings.rate or model.rate or (_NOMINAL_RATE if settings.counted else None)
    if rate is None:
        raise DdinvError('the model does not know its sample rate: give the rate')
    training, outputs, inputs = model.training, len(model.outputs), len(model.inputs)
    timings = [Timing(rate)] * outputs
    streams = model.streams or Streams()
    if streams.output_timing is not None and model.rate and not settings.counted:
        timings = [
            Timing(*row) for row in (streams.output_timing * [rate / model.rate, 1, 1]).tolist()
        ]
    return Expectation(
        rate,
        timings,
        training.output_step.tolist() if training else [math.inf] * outputs,
        training.input_step.tolist() if training else [math.inf] * inputs,
        training.input_spread.tolist() if training else [1.0] * inputs,
        [curvature or math.inf for curvature in calibration.curvature.tolist()],
        (0.0, 0.0) if streams.usual_slips is None else streams.usual_slips.tolist(),
        settings.command_timeout,
    )
