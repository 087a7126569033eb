"""Whole recordings to profiles: what `fit` decides once, so that nothing guesses it later."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from ddinv_ros.core.arrays import Array, ordinary_step
from ddinv_ros.signals.clocks import EARLIEST_DATE
from ddinv_ros.signals.commands import CommandPace
from ddinv_ros.signals.profiles import StreamProfile
from ddinv_ros.signals.tracks import LONGEST_BRIDGE, LOST
from ddinv_ros.signals.wraps import unwrapped

_MOST_DISORDER = 0.1  # The share of stamps that may stand still or go back.
_MOST_SPEED = 200  # No simulator is this much faster or slower, so such stamps are in another unit.
_COARSEST_CLOCK = 500_000_000
_DRIFT_PARTS, _MOST_DRIFT, _LEAST_DRIFT = 8, 0.005, 20_000_000
_CLOSE = 0.75  # Intervals.
_LEAST_PAUSE = 250_000_000
_PACED_MESSAGES = 2000
_SHORTEST_TIMEOUT, _TIMEOUT_LAG = 0.1, 0.04  # Seconds.
_COMMAND_LAGS, _TIMEOUT_ROWS, _LEAST_SILENT_ROWS = 20, 10_000, 10
_OUTPUT_LAGS = [12, 13, 16]  # Recent outputs would give away what the robot obeyed.
_TIMEOUT_GAIN = 0.7  # The share of the squared error in the silences that a timeout may leave.
_TIMEOUT_EVIDENCE = 50.0  # The least that it must remove, in mean squared errors.


class Readings(NamedTuple):
    """The usable messages of one channel in one recording."""

    stamps: Array
    received: Array
    values: Array

    def times(self, *, stamped: bool) -> Array:
        """Return the times by which the messages are spaced."""
        return self.stamps if stamped and (self.stamps > 0).any() else self.received


def stamps_are_usable(readings: Readings) -> bool:
    """Say whether a channel's stamps time it better than its receive times do."""
    stamps, received, values = readings
    ticks, waits = np.diff(stamps), np.diff(received)
    if np.mean(stamps <= 0) > _MOST_DISORDER or len(ticks) < 2:
        return bool((stamps > 0).all())
    disorder = (ticks < 0) | ((ticks == 0) & (np.diff(values) != 0))
    if np.mean(disorder) > _MOST_DISORDER or not ticks.any():
        return False
    lag = min(16, len(ticks))
    pace, real_pace = (np.median(times[lag:] - times[:-lag]) for times in (stamps, received))
    wild = _unevenness(ticks[ticks > 0]) > 1 and _unevenness(waits) < 0.25
    is_off_pace = real_pace > 0 and not 1 / _MOST_SPEED <= pace / real_pace <= _MOST_SPEED
    return not (is_off_pace or wild)


def drifts(readings: Readings, reference: Readings | None) -> bool:
    """Say whether stamps keep drifting against another channel's, or else against receive time."""
    stamps, received, _ = (part[readings.stamps > 0] for part in readings)
    if len(stamps) < 4 * _DRIFT_PARTS:
        return False
    offsets = received - stamps
    if reference:
        known = reference.stamps > 0
        own = (reference.received - reference.stamps)[known]
        offsets = offsets - own[0] - np.interp(received, reference.received[known], own - own[0])
    # The median change ignores a clock that was stepped once or twice.
    levels = [np.median(part) for part in np.array_split(offsets - offsets[0], _DRIFT_PARTS)]
    allowed = _MOST_DRIFT * np.ptp(received) / _DRIFT_PARTS
    return bool(np.median(np.abs(np.diff(levels))) > max(allowed, _LEAST_DRIFT))


def has_coarse_clock(readings: Readings) -> bool:
    """Say whether a sensor was received by a simulated clock that ticks slower than it sends."""
    stamps, received, _ = readings
    repeats = np.flatnonzero(np.diff(received) == 0) + 1
    if len(repeats) < _MOST_DISORDER * len(received):
        return False
    # A busy computer also receives several messages at once, but never before they were stamped.
    lead = np.median(stamps[repeats] - received[repeats])
    return bool(received[-1] < EARLIEST_DATE or 0 < lead < _COARSEST_CLOCK)


def steady_rate(times: Array) -> float | None:
    """Return the messages a second at these nanosecond times, despite jitter, losses and gaps."""
    intervals = np.diff(times).astype(float)
    if not (intervals > 0).any():
        return None
    usual = float(np.median(intervals[intervals > 0]))
    kept = np.abs(intervals) < LONGEST_BRIDGE * usual
    if _unevenness(intervals) < 0.1:  # Then a message off the beat is an intruder.
        kept &= np.convolve(intervals < _CLOSE * usual, np.ones(3))[1:-1] == 0
    near = intervals[kept]
    if (bunched := _bunched_interval(intervals)) or near.sum() <= 0:
        return float(f'{1e9 / (bunched or usual):.8g}')
    # Uneven delays round some intervals down to nothing, but every message had its tick.
    ticks = max(np.round(near / usual).sum(), np.count_nonzero(near > 0))
    return float(f'{1e9 * ticks / near.sum():.8g}')


def bunch_wait(times: Array) -> int:
    """Return how long a reading waits for the rest of its bunch; 0 if they come one by one."""
    intervals = np.diff(times).astype(float)
    if not (usual := _bunched_interval(intervals)):
        return 0
    return max(round(np.quantile(intervals[intervals > usual], 0.9) - usual), 0)


def take_turns(times: Array, values: Array) -> bool:
    """Say whether readings alternate between two signals, as those of rival publishers do."""
    if len(values) < 20:
        return False
    changes = [np.mean((values[lag:] - values[:-lag]) ** 2) for lag in (1, 2, 3, 4)]
    # A vibration can repeat every few readings too, but it leaves their rhythm even.
    if _unevenness(np.diff(times)) > 0.2:
        return bool(min(changes[1:]) < 0.35 * changes[0])
    return bool(changes[1] < 0.1 * changes[0])


def sensor_profile(readings: Readings, profile: StreamProfile, period: int) -> StreamProfile:
    """Complete a sensor's profile with its ordinary step and bend in one recording."""
    values = unwrapped(readings.values, max(profile.turns, default=0.0)).copy()
    # Readings that crowd each other may be a rival's, which must not set the standard.
    close = np.diff(readings.times(stamped=profile.stamped)) < _CLOSE * profile.interval
    crowded = np.append(close, False) | np.append(False, close)
    if crowded.mean() < 0.8 and not profile.bunch:
        values[crowded] = np.nan
    return profile._replace(
        step=step_of(values) * max(period / profile.interval, 1),
        bend=bend_of(values),
    )


def bend_of(values: Array) -> float:
    """Return a channel's large but ordinary second difference; 0 if it has too few values."""
    bends = np.abs(np.diff(values, 2))
    bends = bends[np.isfinite(bends)]
    return float(np.quantile(bends, 0.99)) if len(bends) else 0.0


def step_of(values: Array) -> float:
    """Return a channel's large but ordinary step; infinity if it never moves."""
    return float(ordinary_step([values[:, None]])[0]) or math.inf


def command_rate(
    recordings: Sequence[Readings], sensed: Sequence[Array], period: int, *, stamped: bool
) -> float:
    """Return the rate of a steady command, or 0 if its sender falls silent while it is in force.

    `sensed` has the receive times of a sensor in each recording.
    """
    rates, pauses = [], 0
    for readings, alive in zip(recordings, sensed, strict=True):
        times, values = readings.times(stamped=stamped), readings.values
        intervals, repeats = np.diff(times), np.diff(values) == 0
        pace, steady = CommandPace(period), []
        for interval, repeated in zip(intervals[:_PACED_MESSAGES].tolist(), repeats, strict=False):
            if interval > 0:
                pace.note(interval, bool(repeated))
                steady.append(pace.steady)
        if steady:
            rates.append(steady_rate(times) or 0.0 if np.mean(steady) > 0.5 else 0.0)
            # A silence is a pause, and no loss, if the sender was idling and the sensors went on.
            silent = intervals > max(LONGEST_BRIDGE * np.median(intervals), _LEAST_PAUSE)
            heard = np.diff(np.searchsorted(np.sort(alive), readings.received)) > 1
            pauses += int(np.sum((silent & heard)[1:] & repeats[:-1] & (values[1:-1] != 0)))
    return min(rates, default=0.0) if pauses < 2 else 0.0


def command_timeout(recordings: Sequence[tuple[Array, Array, Array]], period: float) -> float:
    """Return the seconds after which the robot takes a command for zero; 0 if none shows.

    Each candidate is tried in a linear regression of the outputs on older ones and on the recent
    commands. The best must explain the silences clearly better than holding the command does.

    Args:
        recordings: For each, the held commands and their ages in seconds, both of shape
            (samples, inputs), and the outputs, shape (samples, outputs). NaN is missing.
        period: The seconds between two samples.
    """
    u, ages, y = (np.vstack(parts) for parts in zip(*recordings, strict=True))
    ages = np.where(u != 0, ages, 0)
    shortest = max(2 * period, _SHORTEST_TIMEOUT)
    stride = max(round(_TIMEOUT_LAG / period), 1)
    # Each row of `lags` has the index of a sample, and then those of the samples before it.
    rows = np.arange(stride * _COMMAND_LAGS, len(y))[:: 1 + len(y) // _TIMEOUT_ROWS]
    lags = rows[:, None] - stride * np.arange(_COMMAND_LAGS + 1)
    lags = lags[np.isfinite(np.hstack([u, ages, y])).all(axis=1)[lags].all(axis=1)]
    oldest = ages[lags[:, 1]].max(axis=1, initial=0)
    if np.count_nonzero(oldest > shortest) < _LEAST_SILENT_ROWS:
        return 0.0
    past = np.column_stack([y[lags[:, _OUTPUT_LAGS]].reshape(len(lags), -1), np.ones(len(lags))])
    basis = orth(past)

    def squared_errors(timeout: float) -> Array:
        obeyed = np.where(ages < timeout - period / 2, u, 0)[lags].reshape(len(lags), -1)
        columns, target = (part - basis @ (basis.T @ part) for part in (obeyed, y[lags[:, 0]]))
        weights = np.linalg.lstsq(columns.T @ columns, columns.T @ target, rcond=None)[0]
        return np.asarray((target - columns @ weights) ** 2)

    held = squared_errors(math.inf)
    scale = held.mean(axis=0) + 1e-12 * y[lags[:, 0]].var(axis=0) + 1e-300

    def best(timeouts: Array) -> float:
        return float(min(timeouts, key=lambda timeout: (squared_errors(timeout) / scale).sum()))

    longest = np.sort(oldest)[-_LEAST_SILENT_ROWS]
    coarse = best(np.geomspace(shortest, longest, 24))
    ratio = (longest / shortest) ** (1 / 23)
    fine = np.linspace(coarse / ratio, coarse * ratio, 16)
    timeout = best(np.unique(np.round(fine / period)) * period)
    if abs(timeout - (rounded := round(20 * timeout) / 20)) < _TIMEOUT_LAG / 2:
        timeout = rounded  # The regression cannot tell them apart, and people set round numbers.
    silent, errors = oldest > timeout - period / 2, squared_errors(timeout) / scale
    if np.count_nonzero(silent[1:] & ~silent[:-1]) < 2:
        return 0.0
    affected = ages[lags].max(axis=(1, 2)) > timeout - period / 2
    before, after = (held / scale)[affected].sum(axis=0), errors[affected].sum(axis=0)
    is_clear = (after < _TIMEOUT_GAIN * before) & (before - after > _TIMEOUT_EVIDENCE)
    # If the commands were only lost on their way here, zero is a better guess but still a poor one.
    is_clear &= errors[silent].mean(axis=0) < 3 * errors[~silent].mean(axis=0) + 1e-6
    return round(timeout, 3) if is_clear.any() and after.sum() < before.sum() else 0.0


def _bunched_interval(intervals: Array) -> float:
    """Return the mean interval if many messages follow the previous one at once, else 0."""
    if len(intervals) < 20:
        return 0.0
    near = intervals[np.abs(intervals) <= LONGEST_BRIDGE * np.quantile(intervals, 0.98)]
    mean = float(near.mean()) if len(near) else 0.0
    waits = np.flatnonzero(near > LOST * mean)
    if mean <= 0 or np.mean(near < mean / 4) < 0.4 or len(waits) < 2:
        return 0.0
    return float(near[waits[0] : waits[-1]].mean())  # Of whole bunches.


def _unevenness(intervals: Array) -> float:
    """Return the interquartile range of intervals over their median."""
    low, median, high = np.quantile(intervals, [0.25, 0.5, 0.75])
    return float((high - low) / median) if median > 0 else math.inf
