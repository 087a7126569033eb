"""Setting the detectors from held-out healthy residuals, and trying faults on those."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_propagation, median_filter

from ddinv_ros.core.arrays import Array, finite_runs, rms, robust_spread, smoothed
from ddinv_ros.core.calibration import (
    NEVER,
    NOISE,
    STATISTICS,
    TIME_SCALES,
    Calibration,
    DetectableFaults,
)
from ddinv_ros.core.families.interface import Family
from ddinv_ros.core.monitor.detect import (
    MEAN_ABSOLUTE_NORMAL,
    Detectors,
    average,
    beyond,
    bound_for,
    normalised,
    statistics,
)
from ddinv_ros.core.monitor.effectiveness import GainEstimator
from ddinv_ros.core.monitor.records import Frame, Residuals

# The one margin. A robot runs for far longer than it was recorded, and on other days, so its worst
# will be worse than the recording's.
MARGIN = 1.7

_RARE = 3.5  # Spreads. Normal noise gets there once in 2,000 samples, which counts as seen.
_LEAST_SPREAD = 1.0  # A residual that cancels over time stops doing so at the edges of a gap.
_LEAST_LENGTHS = 5  # A time scale needs this many of its lengths of held-out data.
_SHRINKAGE = 0.1
_LEAST_GAIN = 0.1
_LASTING, _GROSS = 33, 5.0  # A suspect stretch: its least samples, and its size over the usual.
_EXPLAINED = 0.7  # A model that leaves more than this share of a command explains nothing.

_ONSETS, _CANDIDATES = 8, 64
_LEAST_HORIZON, _AT_ONCE = 48, 12  # Samples beyond the lookahead.
_WATCHED = 3  # Residuals.
_HALVINGS = 7
_LARGEST_BIAS, _LARGEST_LOSS = 3.0, 0.95  # The first is times the command's RMS.
_SURELY = 1.3  # The severity that a smallest detectable fault must reach. Its bound may be 4 / 3.


def suspect_stretches(family: Family, residuals: Residuals, tolerance: float) -> list[slice]:
    """Return the rows of training that look like a fault, beside the rest of the recording.

    In such a stretch the running median of some residual's size is several times the level that
    nine tenths of the recording keep below, and above the tolerance.
    """
    size = np.abs(beyond(residuals.value, residuals.dead_zone + tolerance * residuals.lag))
    stride = _LASTING // 8
    level = median_filter((size / residuals.deviation)[::stride], (_LASTING // stride + 1, 1))
    # A command that is seldom given, and then always followed badly, is no fault.
    order = np.argsort(level, axis=0)
    asked = np.cumsum(
        np.take_along_axis(np.nan_to_num(residuals.expected[::stride]) ** 2, order, 0), axis=0
    )
    ranks = np.maximum((asked < 0.75 * asked[-1]).sum(axis=0), int(0.9 * len(level)))
    level /= np.maximum(np.sort(level, axis=0)[ranks, range(len(ranks))], 1)
    gross = ((level > _GROSS) & (size[::stride] > 2 * tolerance * family.spread)).any(axis=1)
    marks = binary_propagation(gross, mask=(level > 2).any(axis=1))
    return [
        slice(max(run.start - 2, 0) * stride, (run.stop + 2) * stride)
        for run in finite_runs(np.where(marks, 0, np.nan)[:, None])
    ]


def calibrate(family: Family, frame: Frame, residuals: Residuals, tolerance: float) -> Calibration:
    """Return the family's calibration with its decoupling, thresholds and detectable faults.

    `residuals` are those of the `frame`, each from a fit that lacked its sample.
    """
    count, draft = len(family.model.inputs), family.model.calibration
    assert draft is not None
    known = residuals.rows(np.isfinite(residuals.value[:, 0]))
    draft = replace(draft, decoupling=_decoupling(known, count), tolerance=tolerance)
    thresholds = _thresholds(
        statistics(normalised(known, draft.decoupling), known.expected / family.spread)
    )
    # Vibration may double from one floor to the next, and only a sensor can be noisy.
    thresholds[:, NOISE] = np.minimum(2 * thresholds[:, NOISE] + MEAN_ABSOLUTE_NORMAL, NEVER)
    thresholds[:, NOISE, ~family.checks_noise] = NEVER
    inverse = Residuals._make(field[:, :count] for field in known)
    gains, everywhere = GainEstimator(count), np.ones(len(known.value), dtype=bool)
    gains.update(np.arange(len(everywhere)), inverse, everywhere)
    slope, error, _ = gains.slopes()
    gain = np.maximum(1 + slope, _LEAST_GAIN)
    draft = replace(draft, thresholds=thresholds, gain=gain, gain_error=error)

    trials = _Trials(family, frame, residuals, draft)
    found = np.array([trials.of(channel) for channel in range(count)]) * _explains(inverse)[:, None]
    columns = (column.astype(int if k % 2 else float) for k, column in enumerate(found.T))
    return replace(draft, detectable=DetectableFaults(True, *columns))


def _decoupling(residuals: Residuals, count: int) -> Array:
    """Return D, whose row i frees residual i of the slow drift that the others share with it.

    It is the inverse of the covariance of the averaged residuals, shrunk towards its diagonal,
    with each row scaled so that D z is as noisy as z.
    """
    scaled = normalised(residuals, np.eye(count))[:, :count]
    slow = average(scaled, bound_for(np.zeros(count)), np.zeros(count), TIME_SCALES[1])
    covariance = slow.T @ slow / len(slow)
    precision = np.linalg.inv(covariance + np.diag(_SHRINKAGE * np.diag(covariance) + 1e-12))
    return np.asarray(precision / np.linalg.norm(precision, axis=1, keepdims=True))


def _thresholds(signals: Array) -> Array:
    """Return (time scales, 3, R) thresholds for healthy (samples, 3, R) statistics.

    Each is `MARGIN` times the worst average that was seen, or that their spread makes likely. The
    bound on one sample follows from the threshold, so the two are found together.
    """
    flat = signals.reshape(len(signals), -1)
    thresholds = np.full((len(TIME_SCALES), flat.shape[1]), NEVER)
    least, shorter = np.full(flat.shape[1], _LEAST_SPREAD), 1
    for row, length in zip(thresholds, TIME_SCALES, strict=True):
        if len(flat) < _LEAST_LENGTHS * length:
            break
        # Averaging is trusted to gain no more than it does on white noise.
        least, shorter = least * np.sqrt((2 * shorter - 1) / (2 * length - 1)), length
        pending, row[:] = np.arange(len(row)), 0
        while len(pending):
            bounds = 1.1 * bound_for(row[pending])
            values = average(flat[:, pending], bounds, 0 * bounds, length)
            spread = np.maximum(robust_spread(values[:: length // 4]), least[pending])
            row[pending] = MARGIN * np.maximum(np.abs(values).max(axis=0), _RARE * spread)
            least[pending] = spread
            pending = pending[bound_for(row[pending]) > bounds]
        row[:] = np.maximum(row, 2 * bound_for(row) / length)  # Two samples prove nothing.
    return thresholds.reshape(len(TIME_SCALES), *signals.shape[1:])


def _explains(inverse: Residuals) -> Array:
    """Return whether the model accounts for how each command varies, shape (inputs,)."""
    varying = inverse.expected - np.median(inverse.expected, axis=0)
    left, asked = (
        np.abs(smoothed(part, 0 * part[0], TIME_SCALES[0])).mean(axis=0)
        for part in (beyond(inverse.value, inverse.dead_zone), varying)
    )
    return np.asarray(left < _EXPLAINED * asked)


class _Trials:
    """Adds the effects of actuator faults to healthy residuals, and runs the detectors."""

    def __init__(
        self, family: Family, frame: Frame, residuals: Residuals, calibration: Calibration
    ) -> None:
        self._family, self._frame, self._residuals = family, frame, residuals
        self._detectors = Detectors(calibration, family.spread, calibration.tolerance)
        used = (calibration.thresholds < NEVER).any(axis=(1, 2))
        longest = int((used * np.array(TIME_SCALES)).max())
        horizon = family.model.lookahead + max(3 * longest, _LEAST_HORIZON)
        # The recordings are joined and wrapped round, since some are shorter than a trial.
        self._known = np.flatnonzero(np.isfinite(residuals.value[:, 0]))
        onsets = np.linspace(0, len(self._known), _CANDIDATES, endpoint=False).astype(int)
        self._rows = self._known[(onsets + np.arange(horizon)[:, None]) % len(self._known)]

    def of(self, channel: int) -> list[float]:
        """Return one input's part of `DetectableFaults`, in the order of its fields."""
        commands = self._frame.commands[self._rows, channel]
        asked, at_once = commands - self._family.neutral[channel], self._family.model.lookahead
        bias = np.repeat(np.resize([1.0, -1.0], _ONSETS), _CANDIDATES // _ONSETS) + 0 * asked
        largest = _LARGEST_BIAS * float(np.sqrt(np.mean(asked**2)))
        # A bias moves the outputs much as another input's would, so only its own residual counts.
        biased, dead, stuck = (
            self._tried(channel, fault, watched)
            for fault, watched in (
                (bias, 1),
                (-asked, _WATCHED),
                (commands[0] - commands, _WATCHED),
            )
        )
        return [
            *biased.smallest(largest),
            *biased.smallest(largest, at_once + _AT_ONCE),
            *dead.smallest(_LARGEST_LOSS),
            *dead.share_found(),
            *stuck.share_found(),
        ]

    def _tried(self, channel: int, faults: Array, watched: int) -> _Trial:
        """Return the trial of one fault at some onsets, on the residuals that show it most.

        `faults` is what the actuator adds after each candidate onset, (samples, candidates).
        """
        # A fault cannot show while its actuator is not asked for anything.
        sizes, soon = rms(faults), rms(faults[: max(len(faults) // 8, 1)])
        asked = np.flatnonzero(np.minimum(sizes, 4 * soon) >= 0.9 * np.sqrt(np.mean(sizes**2)))
        asked = asked if len(asked) else np.array([sizes.argmax()])
        chosen = asked[np.linspace(0, len(asked), _ONSETS, endpoint=False).astype(int)]
        rows, lead = self._rows[:, chosen], [(self._family.history, 0), (0, 0)]
        effects = [
            self._family.effect(np.pad(self._frame.commands[own], lead, 'edge'), channel, fault)
            for own, fault in zip(rows.T, np.pad(faults[:, chosen], lead).T, strict=True)
        ]
        effect, healthy = np.stack(effects, axis=1), self._residuals.rows(rows)
        loudness = np.nan_to_num(np.mean((effect / healthy.deviation) ** 2, axis=(0, 1)))
        loudness[: len(self._family.neutral)] = 0
        loudness[channel] = np.inf
        return _Trial(self._detectors, healthy, effect, np.argsort(-loudness)[:watched])


class _Trial:
    """One kind of fault in one actuator, at several onsets. Arrays are (samples, onsets, R)."""

    def __init__(
        self, detectors: Detectors, healthy: Residuals, effect: Array, watched: Array
    ) -> None:
        self._detectors, self._healthy = detectors, healthy
        self._effect, self._watched = effect, watched

    def smallest(self, largest: float, within: int | None = None) -> tuple[float, int]:
        """Return the least size that is surely found at every onset, and its longest delay."""
        found = self._delays(largest, _SURELY, within)
        if not np.isfinite(found).all():
            return 0.0, 0
        low, high = 1e-4 * largest, largest
        for _ in range(_HALVINGS):
            middle = float(np.sqrt(low * high))
            if np.isfinite(tried := self._delays(middle, _SURELY, within)).all():
                high, found = middle, tried
            else:
                low = middle
        return high, int(found.max())

    def share_found(self) -> tuple[float, int]:
        """Return the share of the onsets at which the whole fault is found, and how soon."""
        delays = self._delays(1.0, 1.0, None)
        found = delays[np.isfinite(delays)]
        return len(found) / len(delays), int(np.median(found)) if len(found) else 0

    def _delays(self, size: float, severity: float, within: int | None) -> Array:
        """Return the samples from each onset up to this severity; infinity for never."""
        healthy, watched = self._healthy.rows(slice(within)), self._watched
        faulty = healthy._replace(value=healthy.value + size * self._effect[:within])
        state = np.zeros((len(TIME_SCALES), _ONSETS, 2, len(STATISTICS), len(watched)))
        alarms = (self._detectors.run(faulty, state, watched)[0] > severity).any(axis=(2, 3))
        return np.where(alarms.any(axis=0), alarms.argmax(axis=0) + 1, np.inf)
