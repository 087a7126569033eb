"""When the node monitors: in batches, and in the waits between samples."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator

from ddinv_ros.watch.pipeline import Pipeline
from ddinv_ros.watch.records import Block

# A batch costs little more than one sample would. A reader of the residuals gets them sooner.
_PERIOD, _PERIOD_WHILE_READ = 0.09, 0.008  # Seconds.
_SHARE_OF_A_WAIT = 0.2


class Batches:
    """Evaluates a pipeline without keeping its next message waiting.

    Attributes:
        are_read: Whether anybody subscribes to the residuals.
    """

    def __init__(self, pipeline: Pipeline, take: Callable[[Block], None]) -> None:
        self.are_read = False
        self._pipeline, self._take = pipeline, take
        self._budget = _SHARE_OF_A_WAIT * pipeline.sampler.period * 1e-9
        self._work: Iterator[Block | None] | None = None
        self._began = -math.inf

    @property
    def are_behind(self) -> bool:
        """Whether samples have come too seldom to keep the batches going."""
        return time.monotonic() - self._began > 2 * _PERIOD

    def after_sample(self) -> None:
        """Use a part of the wait for the next sample, if there is work."""
        now = time.monotonic()
        if self._work or now - self._began > (_PERIOD_WHILE_READ if self.are_read else _PERIOD):
            self._run(now + self._budget)

    def catch_up(self) -> None:
        """Monitor everything so far."""
        if self._work:
            self._run(math.inf)
        self._run(math.inf)

    def _run(self, deadline: float) -> None:
        if self._work is None:
            self._work, self._began = self._pipeline.evaluation(), time.monotonic()
        for block in self._work:
            if block:
                self._take(block)
            elif time.monotonic() > deadline:
                return
        self._work = None
