"""The values that go with each status."""

from __future__ import annotations

import numpy as np

from ddinv_ros.watch.health import Health
from ddinv_ros.watch.model_words import stability_facts
from ddinv_ros.watch.pipeline import CONVERGED, Pipeline
from ddinv_ros.watch.records import Block
from ddinv_ros.watch.stream_words import describe_stream
from ddinv_ros.watch.watchdog import Watchdog


class Details:
    """Works them out only when they are published."""

    def __init__(self, pipeline: Pipeline, watchdog: Watchdog, health: Health) -> None:
        self._pipeline, self._watchdog, self._health = pipeline, watchdog, health
        self._stability = stability_facts(pipeline.model)
        self._inputs = {f'actuator {name}': i for i, name in enumerate(pipeline.model.inputs)}
        self._latest: Block | None = None

    def observe(self, block: Block) -> None:
        """Keep a block for its last residuals, if it has any."""
        if not np.isnan(block.residuals).all():
            self._latest = block

    def of(self, task: str) -> dict[str, object]:
        """Return the values of a status."""
        if task == 'stability':
            return {**self._stability, 'converged': self._pipeline.phase == CONVERGED}
        if task == 'stream':
            return self._stream()
        values = self._actuator(self._inputs[task]) if task in self._inputs else {}
        if fault := self._health.fault_of(task):
            size = 'unknown' if fault.size is None else f'{fault.size:.4g}'
            values.update(kind=fault.kind, size=size, since=f'{fault.start:.3f}')
        return values

    def _stream(self) -> dict[str, object]:
        pipeline = self._pipeline
        values = describe_stream(pipeline.sampler)
        if pipeline.pairing and (rate := pipeline.pairing.rate):
            values = {key: value for key, value in values.items() if 'stamp offset' not in key}
            values[f'{pipeline.sources[0].name} rate (Hz)'] = round(rate, 3)
        return {'age (s)': round(max(self._watchdog.ages.values()), 2), **values}

    def _actuator(self, index: int) -> dict[str, object]:
        values: dict[str, object] = {}
        if block := self._latest:
            for row in np.flatnonzero(np.isfinite(block.residuals[:, index]))[-1:]:
                values['residual'] = f'{block.residuals[row, index]:.4g}'
                values['residual / threshold'] = f'{block.severity[row, index]:.2f}'
        if measured := self._pipeline.effectiveness[index]:
            values['effectiveness'] = f'{measured.value:.3f}'
            values['effectiveness interval'] = f'{measured.low:.3f} to {measured.high:.3f}'
        return values
