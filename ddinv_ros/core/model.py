"""A fitted input estimator: its matrices, its stability and batch reconstruction."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from ddinv_ros.core import model_file
from ddinv_ros.core.actuators import Actuators
from ddinv_ros.core.arrays import Array, companion, convolve, finite_runs, recurse
from ddinv_ros.core.calibration import Calibration
from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.facts import Plant, Streams, Training, TrainingSample
from ddinv_ros.core.families.arm.arm import Arm
from ddinv_ros.core.families.linear.filters import Filters
from ddinv_ros.core.given import GivenEffects
from ddinv_ros.core.storage import POSITIVE, Stored
from ddinv_ros.core.terms import Terms

_SETTLED = 1e-4  # The share of a wrong start that may remain in a converged estimate.
_STABILITY_MARGIN = 1e-7  # Rounding puts a pole on the unit circle to either side of it.


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The estimator `û[k] = M_u û[k-N..k-1] + M_y y[k-N..k+L] + offset`, in the user's units.

    Get one from `fit` or `Model.load`. Windows are stacked oldest sample first. A model with
    friction terms adds `M_terms` times the same window of those terms, and that of an arm adds
    the efforts that the motion in the window needs.

    Attributes:
        M_u: Shape (inputs, past * inputs).
        M_y: Shape (inputs, (past + lookahead + 1) * outputs).
        offset: Shape (inputs,).
        past: N.
        lookahead: L. The estimate of sample k is ready at sample k + L.
        inputs: The channel names of u.
        outputs: The channel names of y.
        rate: Samples a second, if known.
        method: 'exact', 'robust', 'arm', or 'bare' for matrices from elsewhere.
        actuators: What healthy actuators make of their commands; the estimate is of that.
        pause_while: The conditions under which commands are not compared, as the user wrote them.
        given: The channels that change what a command does, such as the battery's voltage.
    """

    M_u: Annotated[Array, Stored(float, 'm mN')]
    M_y: Annotated[Array, Stored(float, 'm pW')]
    offset: Annotated[Array, Stored(float, 'm')]
    past: Annotated[int, Stored(int, key='N')]
    lookahead: Annotated[int, Stored(int, key='L')]
    inputs: Annotated[tuple[str, ...], Stored(str, 'm')]
    outputs: Annotated[tuple[str, ...], Stored(str, 'p')]
    method: Annotated[str, Stored(str)]
    rate: Annotated[float | None, Stored(float, least=POSITIVE)] = None
    terms: Terms = field(default_factory=Terms)
    M_terms: Annotated[Array, Stored(float, 'm qW')] = field(
        default_factory=lambda: np.zeros((0, 0))
    )
    input_constraint: Annotated[Array | None, Stored(float, 'mN mN+pW+1')] = None
    arm: Arm | None = None
    plant: Plant = field(default_factory=Plant)
    actuators: Actuators | None = None
    training: Training | None = None
    filters: Filters | None = None
    calibration: Calibration | None = None
    streams: Streams | None = None
    pause_while: Annotated[tuple[str, ...] | None, Stored(str, 'any')] = None
    given: Annotated[tuple[str, ...] | None, Stored(str, 'c')] = None
    given_effects: GivenEffects | None = None
    sample: TrainingSample | None = None

    def __repr__(self) -> str:
        return (
            f'<Model {self.method}: {len(self.inputs)} inputs, {len(self.outputs)} outputs, '
            f'past {self.past}, lookahead {self.lookahead}>'
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Model:
        """Open a model file, or a bare .npz that holds only `M_u`, `M_y`, `N` and `L`."""
        return model_file.read(path, cls)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to exactly `path`. An existing file survives any failure."""
        model_file.write(path, self)

    @property
    def window(self) -> int:
        """The number of output samples behind one estimate."""
        return self.past + self.lookahead + 1

    @property
    def sees_slip(self) -> bool | None:
        """Whether a sensor shows the body's motion apart from the wheels'; None without wheels."""
        wheels = self.filters.wheels if self.filters else np.zeros(0, dtype=bool)
        return bool((~wheels).any()) if wheels.any() else None

    @property
    def tells_sensors_apart(self) -> bool:
        """Whether spare outputs tell a sensor's fault from an actuator's."""
        return bool(self.filters and len(self.filters.predicted) > len(self.inputs))

    @property
    def zeros(self) -> Array:
        """The plant's invariant zeros, shape (zeros,). Empty also if noise hid them."""
        return self.plant.zeros

    @cached_property
    def poles(self) -> Array:
        """The eigenvalues of R, shape (poles,), without those that unused lags put at 0."""
        return np.linalg.eigvals(companion(self._feedback)) if self.M_u.any() else np.zeros(0)

    @property
    def spectral_radius(self) -> float:
        """The factor by which the error of a wrong start changes each sample, in the long run."""
        return float(np.abs(self.poles).max(initial=0))

    @property
    def stable(self) -> bool:
        """Whether the estimate converges from any start."""
        return self.spectral_radius < 1 - _STABILITY_MARGIN

    @cached_property
    def settling_samples(self) -> int | None:
        """The estimates it takes to shrink a wrong start 10,000-fold; None if unstable."""
        if not self.stable:
            return None
        if not self.M_u.any():
            return 0
        count = len(self.inputs)
        lags = self._feedback.shape[1] // count
        decay = math.ceil(math.log(_SETTLED) / math.log(max(self.spectral_radius, _SETTLED)))
        # The error can swell before it decays, which only a trial shows.
        spread = self.training.input_spread if self.training else np.ones(count)
        start = np.random.default_rng(0).normal(size=(lags, count)) * spread
        silence = np.zeros((min(3 * decay, 100_000) + lags * count, count))
        error = np.abs(recurse(self._feedback, silence, start) / spread).max(axis=1)
        return max(decay + lags, int(np.flatnonzero(error > _SETTLED).max(initial=0)) + 1)

    def reconstruct(self, y: ArrayLike, initial_inputs: ArrayLike | None = None) -> Array:
        """Return the (samples, inputs) estimates for a (samples, outputs) recording.

        Row k estimates u[k]. The first `past` and the last `lookahead` rows are NaN, and so are
        those around a non-finite sample, after which the estimator starts afresh.
        """
        outputs = _as_columns(y, len(self.outputs), 'y')
        start = self.starting_guess(initial_inputs)
        estimates = np.full((len(outputs), len(self.inputs)), np.nan)
        for run in finite_runs(outputs):
            if run.stop - run.start < self.window:
                continue
            drive = convolve(self.M_y, outputs[run])
            drive += self.offset
            if self.terms:
                drive += convolve(self.M_terms, self.terms.along(outputs[run]))
            if self.arm:
                drive += self.arm.efforts(outputs[run])
            rows = slice(run.start + self.past, run.stop - self.lookahead)
            estimates[rows] = recurse(self.M_u, drive, start)
        return estimates

    def consistency_residual(self, y: ArrayLike, initial_inputs: ArrayLike | None = None) -> Array:
        """Return the paper's residual `‖U_p g - û[k-N..k-1]‖` for each row of y, shape (samples,).

        It is the distance from the past-input buffer to the nearest inputs that explain the
        outputs. It goes to zero even while an unstable estimator diverges: it is no sign of health.
        """
        if self.input_constraint is None:
            raise DdinvError('this model has no such residual: fit it with method="exact"')
        outputs = _as_columns(y, len(self.outputs), 'y')
        start = self.starting_guess(initial_inputs)
        estimates = self.reconstruct(outputs, start)
        on_inputs, on_outputs, constant = np.split(self.input_constraint, [start.size, -1], axis=1)
        residual = np.full(len(outputs), np.nan)
        for run in finite_runs(estimates):
            seen = outputs[run.start - self.past : run.stop + self.lookahead]
            mismatch = convolve(on_outputs, seen) + constant.T
            if self.past:
                mismatch += convolve(on_inputs, np.vstack([start, estimates[run][:-1]]))
            residual[run] = np.linalg.norm(mismatch, axis=1)
        return residual

    def starting_guess(self, initial_inputs: ArrayLike | None) -> Array:
        """Return a checked (past, inputs) buffer; by default the training mean, or zeros."""
        shape = (self.past, len(self.inputs))
        if initial_inputs is None:
            return np.zeros(shape) + (self.training.input_mean if self.training else 0)
        guess = _as_columns(initial_inputs, shape[1], 'initial_inputs').copy()
        if guess.shape != shape or not np.isfinite(guess).all():
            raise DdinvError(f'initial_inputs must be finite, with shape (past, inputs) = {shape}')
        return guess

    @property
    def _feedback(self) -> Array:
        """M_u without its oldest lags, where those are all zero."""
        first = int(np.argmax(self.M_u.any(axis=0)))
        return self.M_u[:, first - first % len(self.inputs) :]


def _as_columns(values: ArrayLike, count: int, name: str) -> Array:
    array = np.asarray(values, dtype=float)
    if array.ndim == 1 and count == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] != count:
        raise DdinvError(
            f'{name} has shape {array.shape}: pass rows of {count} values, one a sample'
        )
    return np.ascontiguousarray(array)
