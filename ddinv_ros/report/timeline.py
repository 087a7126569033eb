"""When each input of a replay was not watched, and why."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ddinv_ros.core.arrays import Array
from ddinv_ros.recordings.outcome import Outcome
from ddinv_ros.report.envelope import Envelope
from ddinv_ros.watch.health import CANNOT_TELL

_PARTLY = 'some of the samples could not be compared'
_INTERRUPTION = 0.5  # Seconds. The evidence for a fault outlasts a shorter gap.


class Unwatched(NamedTuple):
    """The seconds from `start` to `end`, in which the inputs with these indices went unwatched."""

    start: float
    end: float
    reason: str
    inputs: list[int]

    @property
    def kind(self) -> str:
        """The CSS class: 'paused', 'partly' or 'unwatched'."""
        if self.reason.startswith('paused'):
            return 'paused'
        return 'partly' if self.reason == _PARTLY else 'unwatched'


class Timeline:
    """The extent of a replay, `start` to `end` in seconds, and its unwatched `stretches` in order.

    A stretch's reason is the one that the input's status gave. Flaws that were too short to change
    a status are found in the outcome's gaps and in the envelope.
    """

    def __init__(self, outcome: Outcome, envelope: Envelope) -> None:
        times = envelope.times()
        buckets = np.maximum.accumulate(times.low)  # A clock may have stepped back.
        changes = [change.time for change in outcome.statuses]
        gaps = [time for gap in outcome.gaps for time in gap[:2]]
        edges = np.unique([*buckets, times.high.max(), *changes, *gaps])
        self.start, self.end = float(edges[0]), float(edges[-1])
        bucket_of = np.searchsorted(buckets, edges[:-1], side='right')
        inputs = defaultdict(list)
        for index, name in enumerate(outcome.inputs):
            stated = _status_reasons(outcome, name, edges[:-1])
            reasons = np.where(stated == '', _sample_reasons(envelope, index)[bucket_of], stated)
            firsts = [0, *(1 + np.flatnonzero(reasons[1:] != reasons[:-1]))]
            for first, stop in zip(firsts, [*firsts[1:], -1], strict=True):
                if reason := str(reasons[first]):
                    inputs[float(edges[first]), float(edges[stop]), reason].append(index)
        self.stretches = [Unwatched(*key, indices) for key, indices in sorted(inputs.items())]

    def longest_watched(self, index: int) -> float:
        """Return the most seconds for which an input was watched without an interruption."""
        longest, run, since = 0.0, 0.0, self.start
        for start, end, reason, inputs in self.stretches:
            if index in inputs and reason != _PARTLY:
                run += start - since
                longest, since = max(longest, run), end
                if end - start >= _INTERRUPTION:
                    run = 0.0
        return max(longest, run + self.end - since)


def _status_reasons(outcome: Outcome, name: str, times: Array) -> Array:
    """Return why an input was not watched at each of the rising times; '' where it was."""
    changes = [change for change in outcome.statuses if change.name.endswith(f' actuator {name}')]
    reasons = [
        message.removeprefix(CANNOT_TELL)
        if message.startswith((CANNOT_TELL, 'paused', 'no commands'))
        else ''
        for *_, message in changes
    ]
    latest = np.searchsorted([change.time for change in changes], times, side='right')
    stated: Array = np.array(['', *reasons], dtype=object)[latest]
    for start, end, _, message in outcome.gaps:
        during = stated[slice(*np.searchsorted(times, [start, end]))]
        during[during == ''] = message
    return stated


def _sample_reasons(envelope: Envelope, index: int) -> Array:
    """Return why samples were not compared before the first bucket and in each; '' if all were."""
    uncompared = envelope.extremes('uncompared', index)
    no_estimate = np.isnan(envelope.extremes('estimates', index).low)
    # Scattered flaws are widened until they join, so that their number is bounded.
    partly = maximum_filter1d(uncompared.high - uncompared.low, 1 + len(no_estimate) // 500)
    causes = {
        '': uncompared.high + partly == 0,
        _PARTLY: uncompared.low == 0,
        'the recording ended': np.logical_and.accumulate(no_estimate[::-1])[::-1],
        'sensor data were missing': no_estimate,
    }
    reasons = np.select(list(causes.values()), list(causes), 'the samples could not be compared')
    return np.array(['sensor data were missing', *reasons], dtype=object)
