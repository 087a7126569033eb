"""Messages in; estimates, residuals and faults out. The node and `ddinv replay` both run this.

It does no I/O and reads no clock.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.estimator import Estimator
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.monitor import Monitor
from ddinv_ros.core.monitor.records import Comparison, Effectiveness, Samples
from ddinv_ros.signals.channels import Source
from ddinv_ros.signals.pairing import Pairing
from ddinv_ros.signals.profiles import profiles_of
from ddinv_ros.signals.sampler import Sampled, Sampler
from ddinv_ros.watch.excursions import Excursions
from ddinv_ros.watch.records import Block, Finding, Settings

IDLE, WARMING_UP, CONVERGED = range(3)
_NOMINAL_RATE = 100.0  # For counted streams of unknown rate. Only waiting times depend on it.


class Pipeline:
    """Runs one model on one set of sources.

    `push` is cheap and gives estimates at once. `evaluate` does the monitoring for everything
    pushed since, and reaches the same verdicts however often it is called.

    Attributes:
        phase: IDLE before any sample, then WARMING_UP until the estimates forget their start.
    """

    def __init__(
        self, model: Model, sources: Sequence[Source], settings: Settings, origin: int = 0
    ) -> None:
        self.model, self.sources, self.settings = model, sources, settings
        rate = settings.rate or model.rate or (_NOMINAL_RATE if settings.counted else None)
        if rate is None:
            raise DdinvError('the model does not know its sample rate: give the rate')
        timed = replace(model, streams=None) if settings.counted else model
        profiles = profiles_of(timed, rate, settings.command_timeout)
        self.pairing = (
            Pairing(profiles.period, model.lookahead, origin) if settings.counted else None
        )
        self.sampler = Sampler(sources, profiles, origin, settings.anchor)
        self.monitor = Monitor(model, settings.thresholds, settings.sensitivity)
        self._estimator = Estimator(model) if model.stable else None
        self._warm_up = model.window + (model.settling_samples or 0)
        self._delay = model.lookahead * profiles.period
        self._unknown = np.full(len(model.inputs), np.nan)
        self._age = 0  # Samples of the current stretch.
        self._begin()

    @property
    def effectiveness(self) -> list[Effectiveness | None]:
        """Each actuator's effect against that in training, where it could be measured."""
        return self.monitor.effectiveness

    def push(
        self, source: int, values: list[float], stamp: int, received: int
    ) -> list[tuple[int, Array]]:
        """Take one message. Returns (stamp, estimate) pairs, stamped with when the inputs acted."""
        pairing, estimator = self.pairing, self._estimator
        if pairing:
            counted = pairing.push(source, values, stamp, received)
            samples = [sample for message in counted for sample in self.sampler.push(*message)]
        else:
            samples = self.sampler.push(source, values, stamp, received)
        results = []
        for time, outputs, _, fresh in samples:
            if fresh and estimator:
                estimator.reset()
            self._age = 1 if fresh else self._age + 1
            self.phase = CONVERGED if self._age >= self._warm_up else WARMING_UP
            estimate = estimator.step(outputs) if estimator else None
            self._phases.append(self.phase)
            self._estimates.append(self._unknown if estimate is None else estimate)
            if estimate is not None:
                acted = time - self._delay
                results.append((pairing.stamp_of(acted) if pairing else acted, estimate))
        return results

    def evaluate(self) -> Block | None:
        """Monitor the samples that are finished; None if there is none."""
        return next(filter(None, self.evaluation()), None)

    def evaluation(self) -> Iterator[Block | None]:
        """Do the same in steps, between which messages may be pushed. The last gives the block."""
        if (sampled := self.sampler.collect()) is None:
            return
        if self.pairing:
            sampled = self.pairing.restored(sampled)
        estimates, converged = self._take_estimates(len(sampled.times))
        commands, outputs = sampled.commands, sampled.outputs
        if sampled.fresh.any():  # No filter may reach across a break.
            gaps = sampled.fresh[:, None]
            converged, commands, outputs = (
                np.where(gaps, np.nan, table) for table in (converged, commands, outputs)
            )
        errors = sampled.command_errors, sampled.output_errors
        yield None
        comparison = yield from self.monitor.steps(
            Samples(sampled.ready, converged, commands, outputs, *errors)
        )
        yield None
        yield self._aligned(sampled, estimates, comparison)

    def finish(self) -> list[Block]:
        """Return the results of the last samples, when no more messages will come."""
        self.sampler.flush()
        blocks = [block] if (block := self.evaluate()) else []
        times, commands, expected, outside = self._ahead
        nothing = np.full(commands.shape, np.nan)
        return [*blocks, Block(times, commands, expected, outside, nothing, nothing, nothing, [])]

    def reset(self) -> None:
        """Empty the buffers and clear the faults."""
        self.sampler.restart('a reset')
        self.sampler.collect()
        self.monitor.reset()
        self._begin()

    def _begin(self) -> None:
        self.phase = IDLE
        self._estimates: list[Array] = []
        self._phases: list[int] = []
        self._excursions = Excursions(len(self.model.outputs))
        inputs = np.zeros((0, len(self.model.inputs)))
        self._ahead = [np.zeros(0), inputs, inputs, np.zeros((0, len(self.model.outputs)), bool)]

    def _take_estimates(self, count: int) -> tuple[Array, Array]:
        """Return the next estimates, and the same with NaN where they had not converged."""
        estimates = converged = np.array(self._estimates[:count])
        phases = self._phases[:count]
        del self._estimates[:count], self._phases[:count]
        if WARMING_UP in phases:
            converged = np.where(np.equal(phases, CONVERGED)[:, None], estimates, np.nan)
        return estimates, converged

    def _aligned(self, sampled: Sampled, estimates: Array, comparison: Comparison) -> Block:
        """Put each sample beside its estimate, which comes `lookahead` rows later."""
        commands, expected = sampled.commands, comparison.expected
        if sampled.command_errors.any():
            tolerated = self.model.training.error if self.model.training else 0
            guessed = sampled.command_errors > tolerated
            commands, expected = (np.where(guessed, np.nan, part) for part in (commands, expected))
        own = sampled.times, commands, expected, comparison.outside
        joined = [np.concatenate(pair) for pair in zip(self._ahead, own, strict=True)]
        count = max(len(joined[0]) - self.model.lookahead, 0)
        self._ahead = [part[count:] for part in joined]
        later = estimates, comparison.residual, comparison.severity
        findings = [Finding(fault.time, fault) for fault in comparison.events]
        findings += map(Finding._make, comparison.obstacles)
        findings += self._excursions.findings(sampled.ready, comparison.outside)
        return Block._make(
            [
                *(part[:count] for part in joined),
                *(part[len(part) - count :] for part in later),
                sorted(findings, key=itemgetter(0)),
            ]
        )
