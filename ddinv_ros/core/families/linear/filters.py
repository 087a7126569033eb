"""What a linear model keeps in order to generate its residuals and to say how large they may be."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ddinv_ros.core.arrays import Array, running_means
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.limits import MAX_WINDOW
from ddinv_ros.core.storage import POSITIVE, Stored

_Spans = Annotated[Array, Stored(int, 'any', least=1, most=4 * MAX_WINDOW)]
_RIDGE = 0.01  # Of a channel's variance. A direction that training never took counts as this wide.
_COVERED = 0.999  # The share of training that lies inside.
_BEYOND = 1.2  # Fresh data overshoots a finite sample's edge by less than this factor.


@dataclass(frozen=True, eq=False)
class CommandTerms:
    """Nonlinear functions of the expected inputs e, which the forward model may use beside e.

    Attributes:
        pairs: Term (i, j) is e_i e_j, or e_i |e_i| where i = j, shape (products, 2).
        loads: Row a gives the term a·e - clip(a·e, ±1), which is what a wheel is asked beyond its
            top speed, shape (limits, inputs).
    """

    pairs: Annotated[Array, Stored(int, 'products 2', least=0)]
    loads: Annotated[Array, Stored(float, 'loads m')]

    @classmethod
    def none(cls, inputs: int) -> CommandTerms:
        """Return no terms, for so many inputs."""
        return cls(np.zeros((0, 2), dtype=int), np.zeros((0, inputs)))

    def extended(self, inputs: Array) -> Array:
        """Return x = [e, wheel terms, products] for (samples, inputs) e, shape (samples, any)."""
        if not (len(self.pairs) or len(self.loads)):
            return inputs
        asked, (first, second) = inputs @ self.loads.T, self.pairs.T
        factors = np.where(first == second, np.abs(inputs[:, second]), inputs[:, second])
        return np.hstack([inputs, asked - np.clip(asked, -1, 1), inputs[:, first] * factors])


@dataclass(frozen=True, eq=False)
class ValidRegion:
    """The ellipsoids that hold the levels and the changes of some channels x in training.

    Each span gives two features f: the mean of x over it, less `centre`, and x less that mean.
    κ = ‖whitening f‖ is the square root of a regression's leverage, and 1 at the edge of training.

    Attributes:
        whitening: Shape (2 spans, channels, channels).
        low, high: The range of each channel alone, shape (channels,).
    """

    spans: _Spans
    centre: Annotated[Array, Stored(float, 'any')]
    whitening: Annotated[Array, Stored(float, 'any any any')]
    low: Annotated[Array, Stored(float, 'any')]
    high: Annotated[Array, Stored(float, 'any')]

    @classmethod
    def of(cls, values: Array, spans: Array, used: Array) -> ValidRegion:
        """Enclose the rows of (samples, channels) values that a (samples,) mask marks."""
        used = used & np.isfinite(values).all(axis=1)
        centre, spread = values[used].mean(axis=0), values[used].std(axis=0) + 1e-100
        padded = np.pad(values, [(int(spans[-1]), 0), (0, 0)], constant_values=np.nan)
        features = _features(padded - centre, spans, len(values))[:, used] / spread
        covariance = features.swapaxes(1, 2) @ features / used.sum()
        covariance += _RIDGE * (covariance + _RIDGE) * np.eye(len(spread))
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).swapaxes(1, 2)
        edge = np.quantile(np.linalg.norm(features @ whitening, axis=2), _COVERED, axis=1)
        whitening /= spread[:, None] * np.maximum(_BEYOND * edge, 1)[:, None, None]
        return cls(spans, centre, whitening, values[used].min(axis=0), values[used].max(axis=0))

    def check(self, sizes: dict[str, int]) -> None:
        """Refuse what no fit writes."""
        if self.whitening.shape != (2 * len(self.spans), *self.centre.shape * 2) or not len(
            self.spans
        ):
            raise ModelError('a valid region has the wrong shape')

    def beyond(self, values: Array, count: int) -> Array:
        """Return the part of each channel that lies outside: its largest (1 - 1/κ) |f|.

        The shape is (count, channels), for the last `count` rows of the values, in their units.
        """
        features = _features(values - self.centre, self.spans, count)
        distance = np.linalg.norm(features @ self.whitening, axis=2, keepdims=True)
        share = 1 - 1 / np.maximum(distance, 1)
        return np.asarray((share * np.abs(features)).max(axis=0))


def _features(centred: Array, spans: Array, count: int) -> Array:
    """Return `ValidRegion`'s features f of the last `count` rows, (2 spans, count, channels)."""
    means = running_means(centred, spans.tolist(), count).swapaxes(0, 1)
    # Just after a gap the mean is not known, and so neither is the change.
    known = running_means(np.isnan(centred), spans.tolist(), count).swapaxes(0, 1) == 0
    return np.concatenate([means, np.where(known, centred[-count:] - means, 0)])


@dataclass(frozen=True, eq=False)
class Filters:
    """The residual generator of a linear model, for m inputs and R - m predicted outputs.

    With x = `terms.extended(e)`, and * for the weights applied to a window that ends now:

        inverse residuals = inverse_gain û - response * x - offset[:m]
        forward residuals = readings * y - forward * x - offset[m:]

    Attributes:
        response, forward, readings: Shape (residuals, lags, channels), the oldest lag first.
        predicted: The output that each forward residual belongs to, shape (R - m,).
        wheels: Whether that output is the speed of a driven wheel, shape (R - m,).
        followers: If each input has an output that follows it, as a servo's position does, the
            forward residual of that output, shape (m,); otherwise empty.
        neutral: The command under which each actuator does nothing, shape (m,).
        spread: One spread of the inputs in each residual's unit, shape (R,).
        pace: The samples in which each prediction usually moves by that spread, shape (R,).
        spans: The samples over which the commands' motion is averaged.
        growth: Each residual's variance over its least is this times `motion`, shape (R, any).
        commands, sensors: What training covered of e, and of y; None for files that lack it.
    """

    terms: CommandTerms
    inverse_gain: Annotated[Array, Stored(float, 'm m')]
    response: Annotated[Array, Stored(float, 'm any x')]
    forward: Annotated[Array, Stored(float, 'k any x')]
    readings: Annotated[Array, Stored(float, 'k any p')]
    offset: Annotated[Array, Stored(float, 'R')]
    predicted: Annotated[Array, Stored(int, 'k', least=0)]
    wheels: Annotated[Array, Stored(bool, 'k')]
    followers: Annotated[Array, Stored(int, 'any', least=0)]
    neutral: Annotated[Array, Stored(float, 'm')]
    spread: Annotated[Array, Stored(float, 'R', least=POSITIVE)]
    pace: Annotated[Array, Stored(float, 'R', least=0)]
    spans: _Spans
    growth: Annotated[Array, Stored(float, 'R any', least=0)]
    commands: ValidRegion | None = None
    sensors: ValidRegion | None = None

    @classmethod
    def direct(cls, spread: Array, outputs: int, lookahead: int) -> Filters:
        """Return filters that only compare estimates with commands, of this (inputs,) spread."""
        count = len(spread)
        response = np.eye(count, count * (lookahead + 1)).reshape(count, -1, count)
        return cls(
            CommandTerms.none(count),
            np.eye(count),
            response,
            np.zeros((0, 1, count)),
            np.zeros((0, 1, outputs)),
            offset=np.zeros(count),
            predicted=np.zeros(0, dtype=int),
            wheels=np.zeros(0, dtype=bool),
            followers=np.zeros(0, dtype=int),
            neutral=np.zeros(count),
            spread=spread,
            pace=np.zeros(count),
            spans=np.zeros(0, dtype=int),
            growth=np.ones((count, 1)),
        )

    def check(self, sizes: dict[str, int]) -> None:
        """Refuse what no fit writes."""
        count, lags = sizes['m'], [w.shape[1] for w in (self.response, self.forward, self.readings)]
        covered = zip((self.commands, self.sensors), (count, sizes['p']), strict=True)
        if (
            sizes['x'] != count + sizes['products'] + sizes['loads']
            or sizes['R'] != count + sizes['k']
            or not (lags[0] > sizes['L'] and min(lags) > 0 and max(lags) <= 2 * MAX_WINDOW)
            or self.growth.shape[1] != 1 + 2 * count * len(self.spans)
            or (self.predicted >= sizes['p']).any()
            or len(self.followers) not in (0, count)
            or (self.followers >= sizes['k']).any()
            or (self.terms.pairs >= count).any()
            or any(region and len(region.centre) != width for region, width in covered)
        ):
            raise ModelError('a filter of the monitor has the wrong shape')

    def motion(self, inputs: Array, count: int) -> Array:
        """Return what the noise may grow with, for the last `count` rows of (samples, inputs).

        The columns are 1, the mean squares of e - neutral over each span, and those of its steps.
        """
        if self.commands:  # Beyond training, the valid region says how far the model may err.
            inputs = np.minimum(np.maximum(inputs, self.commands.low), self.commands.high)
        levels, steps = inputs[1:] - self.neutral, inputs[1:] - inputs[:-1]
        means = [running_means(part**2, self.spans.tolist(), count) for part in (levels, steps)]
        return np.hstack([np.ones((count, 1)), *(part.reshape(count, -1) for part in means)])
