"""Messages in; estimates, residuals and faults out. The node and `ddinv replay` both run this.

It does no I/O and reads no clock.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from operator import itemgetter

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.estimator import Estimator
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.effectiveness import Effectiveness
from ddinv_ros.core.monitor.monitor import FaultMonitor
from ddinv_ros.core.monitor.records import Comparison, Frame
from ddinv_ros.signals.blocks import BlockSampler
from ddinv_ros.signals.channels import Message, Source
from ddinv_ros.signals.pairing import Pairing
from ddinv_ros.signals.profiles import profiles_of
from ddinv_ros.signals.sampler import Sampled
from ddinv_ros.watch.context import Context, Gate, without_context
from ddinv_ros.watch.records import Block, Finding, Settings

_HOLD = 1.0  # Seconds for which an output stays reported as outside, so that it can be read.

IDLE, WARMING_UP, CONVERGED = range(3)
_NOMINAL_RATE = 100.0  # For counted streams of unknown rate. Only waiting times depend on it.


class _Excursions:
    """Reports each change in the set of outputs that are outside their training range."""

    def __init__(self, outputs: int) -> None:
        self._last_outside = np.full((1, outputs), -np.inf)
        self._held: frozenset[int] = frozenset()

    def findings(self, times: Array, outside: Array) -> list[Finding]:
        """Take (samples, outputs) flags, and return each change."""
        if not (self._held or outside.any()):
            return []
        moments = np.vstack([self._last_outside, np.where(outside, times[:, None], -np.inf)])
        last_outside = np.maximum.accumulate(moments)[1:]
        self._last_outside = last_outside[-1:]
        held = outside | (np.abs(times[:, None] - last_outside) < _HOLD)
        findings = []
        for row in [0, *(1 + np.flatnonzero((held[1:] != held[:-1]).any(axis=1)))]:
            if (outputs := frozenset(np.flatnonzero(held[row]).tolist())) != self._held:
                self._held = outputs
                findings.append(Finding(float(times[row]), outputs))
        return findings


class _DelayLine:
    """Delays the rows of several arrays, which come in blocks, by a fixed number of rows.

    Attributes:
        held: The rows that have not come out yet; None before the first block.
    """

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self.held: list[Array] | None = None

    def push(self, arrays: Sequence[Array], *, flush: bool = False) -> list[Array]:
        """Take arrays of equal length, and return the rows that are due."""
        if self.held and self._rows:
            arrays = [np.concatenate(pair) for pair in zip(self.held, arrays, strict=True)]
        count = max(len(arrays[0]) - (0 if flush else self._rows), 0)
        self.held = [array[count:] for array in arrays]
        return [array[:count] for array in arrays]


class Pipeline:
    """Runs one model on one set of sources.

    `push` is cheap and gives estimates at once. `evaluate` does the monitoring for everything
    pushed since, and reaches the same verdicts however often it is called.

    Args:
        sources: Their inputs are the model's, followed by any of its `context_channels`.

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
        inputs = len(model.inputs)
        self.context = Context(model.pause_while, model.given, sources, inputs, origin)
        own = [without_context(source, inputs) for source in sources]
        self.sampler = BlockSampler(
            [s for s in own if s.channels], profiles, origin, settings.anchor
        )
        self._origin = origin
        self.monitor = FaultMonitor(
            model, settings.thresholds, settings.sensitivity, settings.tolerance
        )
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
        if source in self.context.widths:
            self.context.take(source, values, received)
            if not (values := values[: self.context.widths[source]]):
                return []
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
            acted = pairing.stamp_of(time - self._delay) if pairing else time - self._delay
            if estimate is None:
                self._estimated.append((self._unknown, self.phase, acted, received))
            else:
                self._estimated.append((estimate, self.phase, acted, received))
                results.append((acted, estimate))
        return results

    def push_block(self, messages: Sequence[Message]) -> bool:
        """Take many messages at once, or return False if they must be pushed one by one."""
        widths = self.context.widths
        if self.phase != CONVERGED or self.pairing or any(widths.values()) or not self._estimator:
            return False
        own = [message for message in messages if message[0] not in widths] if widths else messages
        if not own or (samples := self.sampler.push_block(own)) is None:
            return False
        for source, values, _, time in messages if widths else ():
            if source in widths:
                self.context.take(source, values, time)
        times, outputs, received = samples
        estimates = (self._unknown if e is None else e for e in map(self._estimator.step, outputs))
        acted = (times - self._delay).tolist()
        self._estimated += zip(estimates, repeat(CONVERGED), acted, received.tolist())
        return True

    def evaluate(self) -> Block | None:
        """Monitor the samples that are finished; None if there is none."""
        return next(filter(None, self.evaluation()), None)

    def evaluation(self) -> Iterator[Block | None]:
        """Run `evaluate` in steps, between which messages may be pushed. The last is the block."""
        if (sampled := self.sampler.collect()) is None:
            self.context.limit_memory()
            return
        if self.pairing:
            sampled = self.pairing.restored(sampled)
        yield from self._monitored(self._waiting.push(self._with_context(sampled)))

    def finish(self) -> list[Block]:
        """Return the results of the last samples, when no more messages will come."""
        self.sampler.flush()
        blocks = [self.evaluate()]
        if waiting := self._waiting.held:
            blocks += self._monitored(self._waiting.push([a[:0] for a in waiting], flush=True))
        if self._ahead.held:
            times, commands, expected, outside = self._ahead.held
            nothing = np.full(commands.shape, np.nan)
            blocks.append(Block(times, commands, expected, outside, nothing, nothing, nothing, []))
        return list(filter(None, blocks))

    def reset(self) -> None:
        """Empty the buffers and clear the faults. The context channels keep their values."""
        self.sampler.restart('a reset')
        self.sampler.collect()
        self.monitor.reset()
        self._begin()

    def _begin(self) -> None:
        self.phase = IDLE
        # For each sample that was not monitored yet: estimate, phase, stamp and receive time.
        self._estimated: list[tuple[Array, int, int, int]] = []
        self._excursions = _Excursions(len(self.model.outputs))
        self._gate, self._reason = Gate(self.model, self.context, self.sampler.period * 1e-9), ''
        self._waiting, self._ahead = _DelayLine(self._gate.delay), _DelayLine(self.model.lookahead)

    def _with_context(self, sampled: Sampled) -> list[Array]:
        """Return pause causes, given values, estimates, phases, stamps and the samples' fields."""
        count = len(sampled.times)
        estimates, phases, stamps, received = zip(*self._estimated[:count], strict=True)
        del self._estimated[:count]
        times = (np.array(received) - self._origin) * 1e-9
        given, causes = self.context.given_at(times), self.context.paused_by(times)
        self.context.forget_before(times[-1])
        ready = sampled.ready + self._gate.delay * self.sampler.period * 1e-9
        known = np.array(estimates), np.array(phases), np.array(stamps, dtype=object)
        return [causes, given, *known, *sampled._replace(ready=ready)]

    def _monitored(self, rows: list[Array]) -> Iterator[Block | None]:
        """Monitor the samples that `_with_context` gave, in the steps of `evaluation`."""
        causes, given, estimates, phases, stamps, *fields = rows
        if not len(estimates):
            return
        sampled = Sampled._make(fields)
        converged = np.where((phases == CONVERGED)[:, None], estimates, np.nan)
        commands, outputs = sampled.commands, sampled.outputs
        if self._gate.delay and self._waiting.held:
            causes = np.concatenate([causes, self._waiting.held[0]])
        reasons = self._gate.reasons(causes, given, converged, commands)
        if reasons:
            commands = np.where(np.array(list(map(bool, reasons)))[:, None], np.nan, commands)
        if sampled.fresh.any():  # No filter may reach across a break.
            gaps = sampled.fresh[:, None]
            converged, commands, outputs = (
                np.where(gaps, np.nan, table) for table in (converged, commands, outputs)
            )
        errors = sampled.command_errors, sampled.output_errors
        samples = Frame(sampled.ready, converged, commands, outputs, *errors, given)
        yield None
        comparison = yield from self.monitor.steps(samples)
        yield None
        findings = self._findings(sampled.ready, reasons, comparison)
        # Each sample goes beside its estimate, which comes `lookahead` rows later.
        own = self._ahead.push(
            [sampled.times, *self._told(sampled, comparison), comparison.outside]
        )
        later = estimates, comparison.residual, comparison.severity, stamps
        *results, stamps = (part[len(part) - len(own[0]) :] for part in later)
        yield Block._make([*own, *results, findings, stamps, samples])

    def _told(self, sampled: Sampled, comparison: Comparison) -> list[Array]:
        """Return the commands and the expected inputs, with NaN where they are too uncertain."""
        told = [sampled.commands, comparison.expected]
        if not sampled.command_errors.any():
            return told
        uncertain = sampled.command_errors > (
            self.model.training.error if self.model.training else 0
        )
        return [np.where(uncertain, np.nan, part) for part in told]

    def _findings(self, times: Array, reasons: list[str], comparison: Comparison) -> list[Finding]:
        findings = []
        for row, reason in enumerate(reasons or ['']):
            if reason != self._reason:
                self._reason = reason
                findings.append(Finding(float(times[row]), reason))
        findings += [Finding(fault.time, fault) for fault in comparison.events]
        findings += map(Finding._make, comparison.blind_reasons)
        findings += self._excursions.findings(times, comparison.outside)
        return sorted(findings, key=itemgetter(0))
