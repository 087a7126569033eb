"""Running the detectors, and calling on the episode at each alarm and each review."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddinv_ros.core.arrays import Array, Tail
from ddinv_ros.core.calibration import Calibration
from ddinv_ros.core.monitor.arm_episode import ArmEpisode
from ddinv_ros.core.monitor.attribution import Attribution
from ddinv_ros.core.monitor.detectors import averages
from ddinv_ros.core.monitor.episode import REVIEW, Episode
from ddinv_ros.core.monitor.records import Evidence, Fault


class Alarms:
    """Steps through a block from one decision to the next."""

    def __init__(
        self, inputs: Sequence[str], calibration: Calibration, episode: Episode | ArmEpisode
    ) -> None:
        self._calibration, self._episode = calibration, episode
        self._attribution = Attribution(inputs, calibration)
        count, outputs = len(calibration.ungain), len(calibration.forward)
        self._edges = np.cumsum(
            [count, count, count, outputs, count + outputs, 2 * (count + outputs) + 1]
        )

    def reset(self) -> None:
        """Empty the detectors, and forget the faults."""
        self._episode.reset()
        self._history = Tail(self._episode.span, self._edges[-1] + 1)
        self._averages = np.zeros_like(self._calibration.thresholds)
        self._severity_sum = np.zeros_like(self._averages)
        self._since_review = 0

    def update(self, block: Evidence, sensitivity: float) -> tuple[Array, list[Fault]]:
        """Return each input's severity in each sample of a block, and the events."""
        history = self._history.extended(np.concatenate(block, axis=1))
        thresholds = self._calibration.thresholds / sensitivity
        bounds = self._calibration.bounds / sensitivity
        severity = np.empty_like(block.residual)
        events: list[Fault] = []
        done = 0
        while done < len(severity):
            levels, due = self._advance(block.signals[done:], thresholds, bounds)
            shown = self._attribution.by_input(levels.max(axis=0), self._episode.active)
            severity[done : done + len(shown)] = shown
            done += len(shown)
            if due:
                recent = Evidence(
                    *np.hsplit(history[done:][: len(self._history.rows)], self._edges)
                )
                events += self._decide(
                    float(block.times[done - 1, 0]), levels[:, -1], recent, thresholds
                )
        return severity, events

    def _advance(self, signals: Array, thresholds: Array, bounds: Array) -> tuple[Array, bool]:
        """Run the detectors up to the next decision. Returns severities, and if one is due."""
        following = self._episode.is_open
        if following:
            signals = signals[: REVIEW - self._since_review]
        values = averages(signals, self._averages, bounds)
        levels = np.abs(values) / thresholds[:, None]
        taken = len(signals)
        if following:
            self._severity_sum += levels.sum(axis=1)
            self._since_review += taken
            due = self._since_review == REVIEW
        elif due := bool(levels.max() > 1):
            taken = int((levels > 1).any(axis=(0, 2)).argmax()) + 1
        self._averages = values[:, taken - 1].copy()
        return levels[:, :taken], due

    def _decide(
        self, time: float, levels: Array, recent: Evidence, thresholds: Array
    ) -> list[Fault]:
        if not self._episode.is_open:
            return self._episode.open(time, levels, recent, thresholds)
        severity = self._severity_sum / REVIEW
        events, cleared = self._episode.review(time, severity, recent, thresholds)
        self._averages[:, cleared] = 0
        self._severity_sum[:] = 0
        self._since_review = 0
        return events
