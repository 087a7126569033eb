"""Fault signatures: which cause explains the recent residuals, and the fault's kind and size."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.ndimage import median_filter

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.monitor.detect import Detectors
from ddinv_ros.core.monitor.records import Diagnosis, Frame, Residuals

_CLOSE = 1.3  # A hypothesis that costs less than this times the best is an alternative.
_SETTLED = 0.25
DECISIVE = 8.0  # A difference in twice the log likelihood.
_NOISE = 0.3  # Of the healthy variance. A closer fit than this proves nothing more.
_LEAST_SAMPLES = 8
_TOTAL_LOSS = 0.9
_USUAL_VARIANCE = 1.5  # In that of training. So much is no misfit.
_LEAK = 0.15  # Of a fault's largest effect, in spreads.
_IDLE = 0.3  # Of the effect with which a fault showed.


@dataclass(frozen=True)
class EventWindow:
    """The latest samples of an event.

    Attributes:
        frame: Those samples, after as many earlier ones as the family needs.
        residuals: Less what the other open faults explain.
        alarmed: Whether each sample was in alarm, shape (samples,).
        age: The samples since the alarm, which may be more than the window has.
    """

    frame: Frame
    residuals: Residuals
    alarmed: Array
    age: int
    detectors: Detectors

    @cached_property
    def loudness(self) -> Array:
        """How loud each residual is, in thresholds, shape (R,)."""
        return self.detectors.levels(self.residuals)

    def levels(self, values: Array) -> Array:
        """Return how loud (samples, R) residual values would be, in thresholds, shape (R,)."""
        return self.detectors.levels(self.residuals._replace(value=values))


class Effect(NamedTuple):
    """What a known fault does to the residuals of some samples.

    Attributes:
        value, error: What it adds to each residual, and how far off that may be, (samples, R).
        shows: Whether these samples would show it, so that their silence proves it gone.
    """

    value: Array
    error: Array
    shows: bool


class Hypothesis(NamedTuple):
    """One signature's account of an event.

    Attributes:
        cost: What it leaves unexplained, times how unusual such a cause is. The least one wins.
        effect: Gives its effect on later samples.
        is_actuator: Whether the residuals still measure the actuators' effectiveness meanwhile.
    """

    diagnosis: Diagnosis
    cost: float
    effect: Callable[[EventWindow], Effect]
    is_actuator: bool = True


class Signature(Protocol):
    """One class of causes, such as an actuator, a sensor or a contact."""

    def score(self, recent: EventWindow) -> Hypothesis | None:
        """Return the likeliest cause of this class; None if there cannot be one."""


def isolate(
    signatures: Sequence[Signature], recent: EventWindow, settled: Signature | None = None
) -> tuple[Signature, Hypothesis]:
    """Return the best signature, and its hypothesis with the close ones among its alternatives.

    A fault's later symptoms, such as a robot that spins and skids, say less about its cause than
    its first. So a signature that has `settled` gives way only to a much better one.
    """
    scored = [
        (signature, found._replace(cost=found.cost * (_SETTLED if signature is settled else 1)))
        for signature in signatures
        if (found := signature.score(recent))
    ]
    scored.sort(key=lambda pair: pair[1].cost)
    best, *others = (hypothesis for _, hypothesis in scored)
    own = best.diagnosis
    rivals = [one.diagnosis.channel for one in others if one.cost < _CLOSE * best.cost]
    alternatives = dict.fromkeys(
        name for name in (*own.alternatives, *rivals) if name not in own.channels
    )
    return scored[0][0], best._replace(diagnosis=own._replace(alternatives=tuple(alternatives)))


class Line(NamedTuple):
    """A fault of one kind: residual = offset + slope · expected."""

    kind: str
    size: float | None
    offset: float = 0.0
    slope: float = 0.0

    def at(self, expected: Array) -> Array:
        """Return the residual at each of these expected responses, in their shape."""
        return np.asarray(self.offset + self.slope * np.nan_to_num(expected))


Along = Callable[[Line, EventWindow], Array]  # Gives the (samples, R) effect of a fault.


def alone(column: int) -> Along:
    """Return the effect of a fault that shows in this one residual."""

    def along(line: Line, recent: EventWindow) -> Array:
        expected = recent.residuals.expected
        return np.asarray(line.at(expected) * (np.arange(expected.shape[1]) == column))

    return along


class Shape(NamedTuple):
    """How a fault depends on the expected response of the residual that shows it directly.

    Attributes:
        column: That residual.
        lines: The kinds of fault that fit, best first. If none does, one line of unknown kind.
        mean: The bias that fits best; None while there are too few samples.
        evidence: Twice the log likelihood ratio of the best line against no fault.
        usual: The RMS of the expected response while the fault showed.
        worst, gap: The expected response and the residual at the moment when that was largest.
    """

    column: int
    lines: list[Line]
    mean: float | None = None
    evidence: float = 0.0
    usual: float = 0.0
    worst: float = 0.0
    gap: float = 0.0

    @classmethod
    def of(
        cls, recent: EventWindow, column: int, settling: int, along: Along | None = None
    ) -> Shape:
        """Fit a bias, a loss and a stuck value, from `settling` samples after the alarm on.

        With `along`, the fit is to all the residuals. Otherwise it is to this one alone.
        """
        residuals, first = recent.residuals, max(len(recent.alarmed) - recent.age + settling, 0)
        own, expected = residuals.value[first:, column], residuals.expected[first:, column]
        if (known := np.isfinite(own)).sum() < _LEAST_SAMPLES:
            return cls(column, [Line('unknown', None)])
        columns = slice(None) if along else [column]
        effects = [(along or alone(column))(Line('', None, *unit), recent) for unit in np.eye(2)]
        data = np.nan_to_num(np.stack([*effects, residuals.value], axis=-1)[first:, columns])
        weights = residuals.weights(recent.detectors.tolerance)[first:, columns]
        sums = np.einsum('nra,nrb->rab', data * weights[..., None], data)
        lines, mean, evidence = _plausible(
            sums / known.sum(), known.sum() / recent.detectors.colour[columns]
        )
        own, expected = own[known], expected[known]
        usual = np.sqrt(np.average(expected**2, weights=own**2 + 1e-300))
        gaps, seen = lines[0].at(expected), median_filter(own, 5)
        gaps = gaps if np.abs(gaps).max() > np.abs(seen).max() / 2 else seen  # The line fits badly.
        worst = np.lexsort((np.abs(expected), np.abs(gaps)))[-1]
        return cls(
            column, lines, mean, evidence, *map(float, (usual, expected[worst], gaps[worst]))
        )

    def diagnosis(self, channel: str, rest: float = 0.0) -> Diagnosis:
        """Return the kind and size, for a channel whose responses are counted from `rest`."""
        if self.mean is None:
            return Diagnosis(channel, channels=(channel,))
        best = self.lines[0]
        kind, size = best[:2] if len(self.lines) == 1 else ('unknown', self.mean)
        if kind == 'stuck':
            size = float(rest + best.offset)
        told = float(rest + self.worst)
        return Diagnosis(channel, kind, size, (channel,), told=told, does=told + self.gap)

    def shows(self, recent: EventWindow) -> bool:
        """Say whether each kind that fits would show in these samples. A loss does not at rest."""
        expected = recent.residuals.expected[:, self.column]
        if self.lines[0].kind == 'unknown':
            return bool(np.abs(expected).mean() >= _IDLE * self.usual)
        return all(
            np.abs(line.at(expected)).mean() >= _IDLE * abs(line.slope) * self.usual
            for line in self.lines
        )


def effect_of(shape: Shape, recent: EventWindow, along: Along, leaks: Array) -> Effect:
    """Return the effect of a fault of this shape.

    The fault may be of any kind that fits, and twice its size, before it counts as another. It
    also leaks into the residuals that the (R,) mask `leaks` marks.
    """
    best, *others = (along(line, recent) for line in shape.lines)
    error = np.max([np.abs(best), *(np.abs(other - best) for other in others)], axis=0)
    if abs(shape.lines[0].at(np.array(shape.worst))) > abs(shape.worst) / 2:  # It cannot double.
        own = np.abs(np.nan_to_num(recent.residuals.value[:, [shape.column]]))
        error += own * np.abs(along(Line('', None, 1.0), recent))
    spread = recent.detectors.spread
    return Effect(
        best, error + _LEAK * (error / spread).max() * spread * leaks, shape.shows(recent)
    )


def _plausible(moments: Array, counts: Array) -> tuple[list[Line], float, float]:
    """Return the lines that are not clearly worse than the best, the best bias, and the evidence.

    `moments` has the weighted mean products of [effect of an offset, effect of a slope, value] for
    some residuals, shape (residuals, 3, 3), and `counts` their independent samples. A line costs
    Σ count · log(variance that it leaves), so a residual that no line explains counts for little.
    """

    def left(line: Line) -> Array:
        weights = np.array([-line.offset, -line.slope, 1])
        return np.asarray(np.maximum(moments @ weights @ weights, 0) + _NOISE)

    def cost(line: Line) -> float:
        return float(counts @ np.log(left(line)))

    healthy = best = Line('', None)
    for _ in range(3):
        (ones, cross, onto), (_, squares, along), _ = (
            np.tensordot(counts / left(best), moments, 1) + 1e-300
        )
        bias, position, loss = (
            float(onto / ones),
            float((onto + cross) / ones),
            float(-along / squares),
        )
        lines = [Line('bias', bias, bias), Line('stuck', position, position, -1.0)]
        if 0 < loss < _TOTAL_LOSS:  # Losing everything is being stuck at rest.
            lines.append(Line('loss_of_effectiveness', loss, 0.0, -loss))
        lines.sort(key=cost)
        best = lines[0]
    trust = counts / left(best)
    misfit = trust @ np.maximum(left(best) - _NOISE - _USUAL_VARIANCE, 0)
    evidence = cost(healthy) - cost(best)
    if misfit > trust @ (left(healthy) - left(best)) / 2:
        return [best._replace(kind='unknown', size=bias)], bias, evidence
    return (
        [line for line in lines if cost(line) < cost(best) + DECISIVE + misfit / 3],
        bias,
        evidence,
    )
