"""What the monitor and `fit` need of each kind of plant model, and what the kinds share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from ddinv_ros.core.arrays import Array, convolve, delayed
from ddinv_ros.core.design.candidate import Candidate, Progress
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.families.arm.joints import Robot
from ddinv_ros.core.families.linear.certificate import Analysis
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.isolate import Signature
from ddinv_ros.core.monitor.records import COMPARED, UNKNOWN, Frame, Residuals

DEAD_ZONE = 2.0  # A dead zone is this many likely errors, since such errors do not average out.
NOISE_FLOOR = 1e-3  # Of a channel's spread. Clean data must not turn rounding into faults.
# A sample still counts as compared while its likely error is within so many of either.
_TOLERATED_NOISES, _TOLERATED_SPREADS = 2.0, 0.1


class Options(NamedTuple):
    """What the user asked of `fit`. None is to be found from the data."""

    method: str
    past: int | None
    lookahead: int | None
    report: Progress
    rate: float | None = None
    robot: Robot | None = None


class Design(NamedTuple):
    """An estimator, with what it was fitted to and how it did on held-out parts of that.

    Attributes:
        data: As it was used: short gaps filled, and the commands limited.
        estimates: For each recording, (samples, inputs) estimates from fits that lacked them.
        tradeoff: Rows of (lookahead, held-out NRMSE), if the design chose the lookahead.
    """

    model: Model
    data: Experiments
    estimates: list[Array]
    tradeoff: Array

    @classmethod
    def of(cls, candidate: Candidate, data: Experiments, analysis: Analysis) -> Design:
        """Run a candidate on held-out data."""
        clean = analysis.plant.clean and candidate.model.method == 'exact'
        model = replace(candidate.model, plant=analysis.plant)
        return cls(model, data, candidate.estimates(data, clean=clean), candidate.tradeoff)

    @property
    def error(self) -> Array:
        """Each input's held-out RMS error, in its unit, shape (inputs,); infinite if unknown."""
        inputs = [self.data.unscaled(signal)[0] for signal in self.data.signals]
        errors = np.vstack(self.estimates) - np.vstack(inputs)
        errors = errors[np.isfinite(errors).all(axis=1)]
        return (
            np.sqrt((errors**2).mean(axis=0)) if len(errors) else np.full(len(inputs[0].T), np.inf)
        )

    @property
    def nrmse(self) -> float:
        """The mean over the inputs of `error` over the input's spread."""
        return float(np.mean(self.error / self.data.spread[self.data.u]))

    def frames(self) -> list[Frame]:
        """Return each recording as the monitor would get it, with times in samples."""
        frames, lookahead = [], self.model.lookahead
        for signal, estimates in zip(self.data.signals, self.estimates, strict=True):
            u, y = self.data.unscaled(signal)
            late = delayed(estimates, lookahead)
            frames.append(
                Frame(np.arange(len(u)), late, u, y, np.zeros(u.shape), np.zeros(y.shape))
            )
        return frames


class Proposal(NamedTuple):
    """A family's answer to `fit`.

    Attributes:
        design: None if the data is not of this kind.
        if_kept, if_dropped: The warnings for either outcome.
        is_decisive: Whether it is so good that no later family need be tried.
    """

    design: Design | None
    if_kept: Sequence[str] = ()
    if_dropped: Sequence[str] = ()
    is_decisive: bool = False


class Family(Protocol):
    """One kind of plant model. An instance generates the R residuals of one model.

    It keeps no state between calls, so the same code serves calibration and the running monitor.

    Attributes:
        methods: The values of `Model.method` that belong to it.
        history: The samples that must precede those whose residuals are wanted.
        horizon: The samples of an event that its signatures need.
        spread: One spread of the inputs in each residual's unit, shape (R,).
        neutral: The command under which each actuator does nothing, shape (inputs,).
        checks_noise: Whether added noise in each residual would be a sensor's fault, shape (R,).
    """

    methods: ClassVar[tuple[str, ...]]
    model: Model
    history: int
    horizon: int
    spread: Array
    neutral: Array
    checks_noise: Array

    def __init__(self, model: Model) -> None: ...

    @classmethod
    def fit(cls, data: Experiments, analysis: Analysis, options: Options) -> Proposal:
        """Design an estimator, if the data is of this kind."""

    @classmethod
    def learn_residuals(cls, model: Model, frames: list[Frame]) -> tuple[Model, list[Residuals]]:
        """Return the model with its residual generator and noise, and each frame's residuals.

        Those come from fits that lacked their samples. The detectors are still switched off.
        """

    def residuals(self, frame: Frame) -> Residuals:
        """Return the residuals of all samples but the first `history`."""

    def effect(self, commands: Array, channel: int, fault: Array) -> Array:
        """Return what the residuals gain if one actuator adds `fault` to what it should apply.

        The shapes are (history + samples, inputs) and (history + samples,), and (samples, R).
        """

    def signatures(self) -> Sequence[Signature]:
        """Return the classes of cause that it can tell apart. The first always has a hypothesis."""

    def outside(self, outputs: Array) -> Array:
        """Mark the values outside the valid range, in all (samples, outputs) rows but the first."""


def with_history(frame: Frame, history: int) -> Frame:
    """Return the frame after so many unknown samples."""
    return Frame._make(
        None
        if field is None
        else np.concatenate([np.full((history, *field.shape[1:]), np.nan), field])
        for field in frame
    )


def error_propagation(weights: Array) -> Callable[[Array, int], Array | float]:
    """Return the function that passes likely errors through (R, lags, channels) weights.

    It takes the errors e, (rows, channels), and gives √(Σ w² e²) for the last `count` rows, shape
    (count, R). An error may last, and then its effects add up, so w² is scaled to cover (Σ w)².
    """
    squares = weights**2
    lasting = weights.sum(axis=1) ** 2 / np.maximum(squares.sum(axis=1), 1e-300)
    flat = (squares * np.maximum(lasting, 1)[:, None]).reshape(len(weights), -1)

    def propagated(errors: Array, count: int) -> Array | float:
        recent = np.fmax(errors[1 - count - weights.shape[1] :], 0)
        return np.sqrt(convolve(flat, recent**2)) if recent.any() else 0.0

    return propagated


def validity_of(
    value: Array, noise: Array, spread: Array, errors: dict[int, Array | float]
) -> Array:
    """Return the (samples, R) validity, given the likely error from each cause of invalidity."""
    validity = np.full(value.shape, COMPARED)
    tolerated = np.maximum(_TOLERATED_NOISES * noise, _TOLERATED_SPREADS * spread)
    for reason, error in errors.items():
        validity[np.broadcast_to(error > tolerated, value.shape)] = reason
    validity[np.isnan(value)] = UNKNOWN
    return validity
