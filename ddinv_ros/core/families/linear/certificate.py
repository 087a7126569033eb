"""What the data alone says about the plant: excitation, order, delay and invariant zeros."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, svdvals

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.design.hankel import Hankel
from ddinv_ros.core.facts import Plant
from ddinv_ros.core.families.linear.inversion import ROUNDING, Factored, truncated_svd

_DEPTHS = (16, 32, 64)
_MOST_COLUMNS = 600
_WINDOWS_PER_COLUMN = 12
_UNEXCITED = 1e-9
_CLEAN = 1e-5  # The largest noise that still counts as rounding, relative to a channel's spread.
_GAP = 1e3  # Between the weakest state and that noise.
_DETERMINED = 1e-3  # The largest misfit of an input that the outputs determine.


@dataclass(frozen=True)
class Analysis:
    """The certificate, with what the exact design needs from it.

    Attributes:
        tolerance: Singular values below this are rounding.
        weakest_input: The input that limits the excitation, if one does.
        undetermined: The inputs that keep the plant from being inverted.
    """

    plant: Plant
    tolerance: float = ROUNDING
    weakest_input: str | None = None
    undetermined: tuple[str, ...] = ()


def analyse(data: Experiments) -> Analysis:
    """Look at ever deeper windows until the plant's order shows, or noise rules that out."""
    analysis = Analysis(Plant(excitation=0))
    for depth in _DEPTHS:
        factored = _factored(data, depth)
        if factored is None:
            break
        deepest = factored.hankel.depth
        excitation, weakest = excitation_order(factored)
        analysis = Analysis(Plant(excitation), weakest_input=weakest)
        if found := _order(factored, excitation):
            order, tolerance = found
            return _certify(data, order, tolerance) or analysis
        if deepest < depth or weakest or _is_plainly_noisy(factored):
            break
    return analysis


def excitation_order(factored: Factored) -> tuple[int, str | None]:
    """Return the order of persistent excitation, up to the depth, and the input that ends it."""
    data, depth = factored.data, factored.hankel.depth
    pivots = np.abs(np.diag(qr(factored.with_constant(depth, data.u), mode='r')[0]))[1:]
    dependent = np.flatnonzero(pivots < _UNEXCITED)
    if not len(dependent):
        return depth, None
    order, channel = divmod(int(dependent[0]), len(data.u))
    return order, data.inputs[channel]


def _factored(data: Experiments, depth: int) -> Factored | None:
    """Factor a sample of the windows, at this depth or as near to it as the data allows."""
    channels = len(data.mean)
    for tried in range(min(depth, max(_MOST_COLUMNS // channels, 8)), 1, -1):
        hankel = Hankel(data.signals, tried)
        if len(hankel) > tried * channels + 4:
            starts = hankel.spread(_WINDOWS_PER_COLUMN * tried * channels)
            return Factored(data, hankel, hankel.factor(starts))
    return None


def _state_values(factored: Factored, depth: int) -> Array:
    """Return the singular values of what the inputs leave unexplained of the outputs."""
    basis = truncated_svd(factored.with_constant(depth, factored.data.u), ROUNDING)[0]
    outputs = factored.block(range(depth), factored.data.y)
    return np.asarray(svdvals(outputs - basis @ (basis.T @ outputs)))


def _is_plainly_noisy(factored: Factored) -> bool:
    """Tell a flat floor of noise from the falling spectrum of a plant of high order."""
    values = _state_values(factored, factored.hankel.depth)
    return bool(values[-1] > _CLEAN and values[-len(values) // 4] < 1.3 * values[-1] < 0.1)


def _order(factored: Factored, depth: int) -> tuple[int, float] | None:
    """Return the number of states and the rank tolerance, if one gap parts states from rounding."""
    if depth < 2:
        return None
    values = np.maximum(np.append(1.0, _state_values(factored, depth)), ROUNDING / 100)
    gaps = np.flatnonzero((values[1:] < _CLEAN) & (values[:-1] > _GAP * values[1:]))
    for order in reversed(gaps.tolist()):
        tolerance = max(10 * float(values[order + 1]), ROUNDING)
        # A noisy sensor among clean ones adds a state with every sample of depth.
        if (_state_values(factored, depth - 1) > tolerance).sum() == order:
            return order, tolerance
    return None


def _certify(data: Experiments, order: int, tolerance: float) -> Analysis | None:
    """Find the delay and the zeros. Returns None if the data does not determine them."""
    factored = _factored(data, max(3 * order + 1, _DEPTHS[0]))
    if factored is None or factored.hankel.depth <= order:
        return None
    excitation, weakest = excitation_order(factored)
    longest = min(order, excitation - order - 1)
    if longest < 0:
        return None
    for lookahead in range(longest + 1):
        inverse = factored.invert(order, lookahead, tolerance)
        if inverse.misfit.max() < min(_DETERMINED, 1e4 * tolerance):
            plant = Plant(excitation, True, order, lookahead, inverse.zeros)
            return Analysis(plant, tolerance, weakest)
    if longest < order or tolerance > 1e3 * ROUNDING:
        return None  # More lookahead, or less rounding, might have shown an inverse.
    unseen = inverse.misfit > 0.1 * inverse.misfit.max()
    names = tuple(name for name, lost in zip(data.inputs, unseen, strict=True) if lost)
    return Analysis(Plant(excitation, True, order), tolerance, weakest, names)
