"""The faults that are active now: who is blamed for an alarm, and when a second fault joins."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array, rms
from ddinv_ros.core.facts import Calibration
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.blame import Judge
from ddinv_ros.core.monitor.detectors import NEVER, white_noise_gains
from ddinv_ros.core.monitor.faults import Draft, Follower

REVIEW = 8  # Samples between looks at the active faults.
_BLAME_AGES = (8, 16, 32, 64, 128, 256)  # While two channels fit, the last interval repeats.
_PATIENCE = 32  # Samples for which a fault stays a warning while its channel is in doubt.
_LEAK_WINDOW = 64
_LEAK_MARGIN = 0.1


class Recent(NamedTuple):
    """The latest rows. The first two hold compared samples only; the others hold all."""

    residual: Array
    command: Array
    innovation: Array
    signals: Array


class Episode:
    """Opens, revises and closes faults."""

    def __init__(self, model: Model, calibration: Calibration, transfer: Array) -> None:
        self._names = model.inputs + model.outputs
        self._count = count = len(model.inputs)
        self._calibration, self._lag = calibration, model.lookahead
        self.judge = Judge(calibration)
        spread = model.training.input_spread if model.training else np.ones(count)
        self._margin = _LEAK_MARGIN * spread[:, None] / spread
        self._coupling = np.abs(np.fft.rfft(transfer, 4 * transfer.shape[1], axis=1)).max(axis=1)
        fast, slow = calibration.thresholds[[0, 2], :count]
        ratio = np.where((slow < NEVER) & (fast < NEVER), slow / fast, 0) / white_noise_gains()[2]
        self._colour = np.maximum(ratio**2, 1)
        self.followers: list[Follower] = []

    def open(self, time: float, severity: Array, recent: Recent) -> Draft:
        """Start a fault for an alarm. `severity` is (scales, detectors), in thresholds."""
        follower = self._follow(time, 0)
        self._blame(follower, severity, recent)
        follower.classify(recent.residual[-1:])
        self._escalate(follower, severity)
        return follower.fault

    def review(
        self, time: float, severity: Array, recent: Recent, thresholds: Array
    ) -> tuple[list[Draft], Array]:
        """Look at the last `REVIEW` samples. Returns new faults, and the detectors to empty."""
        cleared = np.zeros(severity.shape[1], dtype=bool)
        thresholds = thresholds[:, : self._count]
        for follower in list(self.followers):
            watched = self._watched(follower, severity.shape[1])
            own = severity[:, watched].max(axis=1)
            if follower.review(
                own, recent.residual[-REVIEW:], recent.command[-REVIEW:], thresholds
            ):
                follower.fault.end = time
                self.followers.remove(follower)
                cleared |= watched
                continue
            if len(self.followers) == 1 and self._blame_is_due(follower) and own.max() > 1:
                self._blame(follower, severity, recent)
                follower.classify(recent.residual[-REVIEW:])
            self._escalate(follower, severity)
        if not self.followers:
            return [], np.ones_like(cleared)
        joined = [
            self._follow(time, channel)
            for channel in self._newcomers(np.where(cleared, 0, severity), recent, thresholds)
        ]
        for follower in joined:
            follower.classify(recent.residual[-REVIEW:])
            self._escalate(follower, severity)
        return [follower.fault for follower in joined], cleared

    def _follow(self, time: float, channel: int) -> Follower:
        fault = Draft(self._names[channel], 'unknown', time)
        follower = Follower(fault, channel, self._calibration.noise, self._colour, self._lag)
        self.followers.append(follower)
        return follower

    def _by_input(self, severity: Array) -> Array:
        return np.asarray(severity[:, : 2 * self._count].reshape(-1, self._count).max(axis=0))

    def _blame_is_due(self, follower: Follower) -> bool:
        repeats = follower.age % _BLAME_AGES[-1] == 0 and bool(follower.fault.alternatives)
        return follower.age in _BLAME_AGES or repeats

    def _blame(self, follower: Follower, severity: Array, recent: Recent) -> None:
        blame = self.judge.blame(recent.innovation, recent.signals, self._by_input(severity))
        fault, follower.channel = follower.fault, blame.channel
        if fault.channel != self._names[blame.channel] or blame.kind:
            fault.channel, fault.kind, fault.size = (
                self._names[blame.channel],
                blame.kind,
                blame.size,
            )
        fault.alternatives = tuple(self._names[rival] for rival in blame.rivals)

    def _escalate(self, follower: Follower, severity: Array) -> None:
        if follower.age >= _PATIENCE or not follower.fault.alternatives:
            follower.escalate(severity[:, self._watched(follower, severity.shape[1])])

    def _watched(self, follower: Follower, detectors: int) -> Array:
        """Mark the detectors that speak for a fault."""
        columns = np.arange(detectors)
        if follower.channel >= self._count:
            return np.ones(detectors, dtype=bool)
        own = columns % self._count == follower.channel
        return np.where(columns < 2 * self._count, own, len(self.followers) == 1)

    def _newcomers(self, severity: Array, recent: Recent, thresholds: Array) -> list[int]:
        """Return the inputs in alarm by more than the known faults can have leaked into them."""
        known = [follower.channel for follower in self.followers]
        alarmed = [int(i) for i in np.flatnonzero(self._by_input(severity) > 1) if i not in known]
        if not alarmed or max(known) >= self._count or self.followers[0].age < _PATIENCE:
            return []
        sources = recent.residual[-2 * _LEAK_WINDOW :, known]
        leak = self._margin[:, known] @ rms(sources) + self._coupling[:, known] @ sources.std(
            axis=0
        )
        latest = recent.residual[-_LEAK_WINDOW:]
        shifted = np.abs(latest.mean(axis=0)) > leak + thresholds[:3].min(axis=0)
        restless = rms(latest) > leak + thresholds[0] / 2
        return [channel for channel in alarmed if shifted[channel] or restless[channel]]
