"""Learning a linear model's residual generator from held-out healthy samples."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import linear_sum_assignment, nnls

from ddinv_ros.core.arrays import Array, delayed, finite_runs, rms, smoothed
from ddinv_ros.core.calibration import Calibration
from ddinv_ros.core.design.experiments import complete_rows
from ddinv_ros.core.design.hankel import FOLDS, Hankel
from ddinv_ros.core.design.ridge import Regression, first_near_best, ladder
from ddinv_ros.core.families.interface import NOISE_FLOOR, with_history
from ddinv_ros.core.families.linear.filters import CommandTerms, Filters, ValidRegion
from ddinv_ros.core.families.linear.residuals import LinearResiduals
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.records import Frame, Residuals

_LONGEST = 160  # Lags.
_LONGEST_RESPONSE = 4  # Lags before the estimated sample. Many more could mimic a changed gain.
_MOST_REGRESSORS, _ROWS_PER_REGRESSOR = 360, 10
_PENALTIES = (1e-9, 1e-6, 1e-4, 1e-2, 1.0)
_NEAR_BEST = 0.02
_PREDICTABLE = 0.9  # An output whose error is above this share of its spread is not predicted.
_MOST_MULTIPLIED, _PRODUCT_GAIN = 4, 0.7  # Inputs; the error with a product over that without.
_NEGLIGIBLE = 0.02  # An error, in an output's spread, that no product need improve on.
_MOST_SCREENED = 20_000  # Samples.
_FOLLOWING_LAGS = 8
_FOLLOWS = 0.5  # The variance of an output less its command, over the command's variance.
_COVERAGE_SPANS = np.array([2, 8, 32, 128])

_TWIST = re.compile(r'(linear|angular)[._][xyz]$')
_WHEEL = re.compile(r'wheel|velocity\[')
_WHEEL_ODOMETRY = re.compile(r'^/(\w+/)*(wheel_)?odom(etry)?:twist')

_MOST_ROWS, _PASSES, _MOST_DRIVERS = 3000, 6, 3
_TAIL, _WITHIN_TAIL = 2.5**2, 0.978  # A cap on a squared residual, and the variance that it leaves.
_LEAST_VARIANCE = 0.03  # Of the mean. A sensor at rest may have no noise at all.
_LEAST_GAIN = 0.005  # In log likelihood a sample.


class _Fir(NamedTuple):
    """A regression of some targets on a window of some signals.

    Attributes:
        fitted: Gives the (targets, lags, signals) weights and the (targets,) offsets, from all the
            data or without one fold.
        error: Each target's held-out RMS error over its spread.
        folds: For each recording, the fold of each sample.
    """

    fitted: Callable[[int | None], tuple[Array, Array]]
    error: Array
    folds: list[Array]


def learn_residuals(model: Model, frames: list[Frame]) -> tuple[Model, list[Residuals]]:
    """Return the model with its `Filters` and noise, and each frame's held-out residuals."""
    plain, count = LinearResiduals(model), len(model.inputs)
    commands = [frame.commands for frame in frames]
    levels = [
        plain.levels(np.pad(f.outputs, [(1, 0), (0, 0)], constant_values=np.nan)) for f in frames
    ]
    wheels = _wheels(model)
    joints = np.flatnonzero(wheels & ['odom' not in name for name in model.outputs])
    loads = _wheel_limits(commands, [part[:, joints] for part in levels])
    products = _products(commands, levels)
    forward = _regress(list(map(products.extended, commands)), levels, _LONGEST)
    response = _response(model, frames, commands)
    terms = replace(products, loads=loads)
    kept = np.flatnonzero(forward.error < _PREDICTABLE)
    spans = np.array([model.lookahead // 2 + 2, model.lookahead + 3, 2 * model.lookahead + 6])
    is_joint = np.array([':position[' in name for name in model.outputs])
    drifts = np.diag(model.training.output_drifts if model.training else [])
    draft = replace(
        plain.filters,
        terms=terms,
        readings=np.stack([-1.0 * drifts, np.eye(len(drifts))], axis=1)[kept],
        predicted=kept,
        wheels=wheels[kept],
        followers=_followers(commands, [part[:, kept] for part in levels], is_joint[kept]),
        neutral=_neutral(model, complete_rows(commands)),
        spans=spans,
        growth=np.eye(1, 1 + 2 * count * len(spans)).repeat(count + len(kept), axis=0),
    )
    joined = [np.vstack(part) for part in (commands, levels)]
    folds, steady = np.concatenate(forward.folds), plain.on_outputs.sum(axis=1)

    def without(response_fold: int | None, fold: int | None) -> Filters:
        (inverse, first), (weights, second) = response.fitted(response_fold), forward.fitted(fold)
        covered = _COVERAGE_SPANS[: max(np.searchsorted(_COVERAGE_SPANS, weights.shape[1]), 2)]
        weights = _with_limits(weights, loads, joints)
        inverse = np.pad(inverse, [(0, 0), (0, 0), (0, weights.shape[2] - count)])
        # A wheel at its limit misleads the estimate, which may lean on some wheels more.
        limited = slice(count, count + len(loads))
        inverse[:, -1 - model.lookahead, limited] = steady @ weights[..., limited].sum(axis=1)
        return replace(
            draft,
            response=inverse,
            forward=weights[kept],
            offset=np.append(first, second[kept]),
            commands=ValidRegion.of(joined[0], covered, folds != fold),
            sensors=ValidRegion.of(joined[1], _COVERAGE_SPANS[:2], folds != fold),
        )

    keys = [
        FOLDS * first + second for first, second in zip(response.folds, forward.folds, strict=True)
    ]
    by_key = {key: without(*divmod(key, FOLDS)) for key in np.unique(np.concatenate(keys)).tolist()}

    def held_out(noise: Array, **changes: Any) -> list[Residuals]:
        calibration = Calibration.switched_off(noise, count)
        generators = {
            key: LinearResiduals(
                replace(model, filters=replace(own, **changes), calibration=calibration)
            )
            for key, own in by_key.items()
        }
        return [_stitched(generators, *pair) for pair in zip(frames, keys, strict=True)]

    ones = np.ones(count + len(kept))
    first = Residuals._make(
        map(np.vstack, zip(*held_out(ones, spread=ones, pace=ones), strict=True))
    )
    known = np.isfinite(first.value.sum(axis=1))
    spread = np.append(plain.spread, first.expected[known, count:].std(axis=0) + 1e-100)
    padded = np.pad(joined[0], [(int(spans[-1]) + 1, 0), (0, 0)], constant_values=np.nan)
    whole = without(None, None)
    motion = draft.motion(padded, len(known))[known]
    noise, growth = _noise(
        first.value[known], motion, NOISE_FLOOR * spread, _drivers(whole, spread)
    )
    steps = rms(complete_rows([np.diff(first.expected, axis=0)]))
    learned: dict[str, Any] = {
        'spread': spread,
        'pace': spread / np.maximum(steps, 1e-6 * spread),
        'growth': growth,
    }
    model = replace(
        model, filters=replace(whole, **learned), calibration=Calibration.switched_off(noise, count)
    )
    return model, held_out(noise, **learned)


def _stitched(generators: dict[int, LinearResiduals], frame: Frame, keys: Array) -> Residuals:
    """Return a frame's residuals, each stretch from the generator that its key names."""
    history = max(generator.history for generator in generators.values())
    padded, edges = (
        with_history(frame, history),
        [0, *(1 + np.flatnonzero(np.diff(keys))), len(keys)],
    )
    pieces = []
    for start, stop in pairwise(edges):
        generator = generators[int(keys[start])]
        pieces.append(
            generator.residuals(
                padded.rows(slice(history + start - generator.history, history + stop))
            )
        )
    return Residuals._make(map(np.vstack, zip(*pieces, strict=True)))


def _regress(signals: list[Array], targets: list[Array], longest: int, least: int = 0) -> _Fir:
    """Regress the targets on the signals up to now, with the fewest lags that are near the best."""
    joined = [np.hstack(pair) for pair in zip(signals, targets, strict=True)]
    rows, width = complete_rows(joined), signals[0].shape[1]
    mean, spread = rows.mean(axis=0), np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1)
    runs = np.array([run.stop - run.start for part in joined for run in finite_runs(part)])
    tried = [
        least + lags
        for lags in ladder(min(longest, _MOST_REGRESSORS // width))
        if np.maximum(runs - least - lags, 0).sum()
        >= max(_ROWS_PER_REGRESSOR * lags * width, len(rows) / 2)
    ] or [least]
    hankel = Hankel([(part - mean) / spread for part in joined], tried[-1] + 1, whole=True)
    newest_first = hankel.columns(np.arange(hankel.depth)[::-1], np.arange(width))
    wanted = hankel.columns([hankel.depth - 1], np.arange(width, hankel.channels))
    regression = Regression.of(hankel, np.append(0, newest_first), wanted, reweightings=2)
    errors = regression.errors([1 + width * (lags + 1) for lags in tried], _PENALTIES)
    overall = np.exp(np.log(errors + NOISE_FLOOR / 10).mean(axis=2))
    chosen = first_near_best(overall.min(axis=0), _NEAR_BEST)
    best, size = int(overall[:, chosen].argmin()), 1 + width * (tried[chosen] + 1)

    def fitted(without: int | None) -> tuple[Array, Array]:
        weights = regression.weights(size, _PENALTIES[best], without) * spread[width:, None]
        taps = weights[:, 1:size].reshape(len(weights), -1, width)[:, ::-1] / spread[:width]
        return taps, mean[width:] + weights[:, 0] - taps.sum(axis=1) @ mean[:width]

    usual = np.sqrt(sum(gram.diagonal()[regression.size :] for gram in regression.held_out))
    error = np.where(usual > 0, errors[best, chosen] / np.maximum(usual, 1e-300), 1)
    return _Fir(fitted, error, hankel.row_folds(hankel.depth - 1))


def _response(model: Model, frames: list[Frame], commands: list[Array]) -> _Fir:
    """Learn the filter F by which the estimate follows the expected inputs e.

    û - e is regressed on the steps of e alone, so F passes a constant unchanged. With the levels
    among the regressors, it would also explain the larger command that makes up for a fault.
    """
    count, lookahead = len(model.inputs), model.lookahead
    steps = [np.diff(e, axis=0, prepend=np.nan) for e in commands]
    targets = [f.estimates - delayed(e, lookahead) for f, e in zip(frames, commands, strict=True)]
    longest = 0 if model.plant.clean and model.method == 'exact' else _LONGEST_RESPONSE
    fir = _regress(steps, targets, longest, lookahead)

    def fitted(without: int | None) -> tuple[Array, Array]:
        on_steps, offset = fir.fitted(without)
        taps = np.pad(on_steps, [(0, 0), (1, 0), (0, 0)])
        taps[:, :-1] -= on_steps
        taps[:, -1 - lookahead] += np.eye(count)
        return taps, offset

    return fir._replace(fitted=fitted)


def _wheels(model: Model) -> Array:
    """Mark the outputs measured at the wheels of a base under a Twist, shape (outputs,)."""
    is_base = all(map(_TWIST.search, model.inputs))
    joints, odometry = (
        np.array([is_base and bool(pattern.search(name)) for name in model.outputs])
        for pattern in (_WHEEL, _WHEEL_ODOMETRY)
    )
    return np.asarray(joints | odometry)


def _products(commands: list[Array], levels: list[Array]) -> CommandTerms:
    """Return the products of commands that cut some output's held-out error.

    They are tried on smoothed signals, where a few lags stand in for the whole response.
    """
    count, outputs = commands[0].shape[1], levels[0].shape[1]
    terms = CommandTerms.none(count)
    if count > _MOST_MULTIPLIED:
        return terms
    inputs, targets = _joined(commands, levels)

    def errors(tried: CommandTerms) -> Array:
        rows = np.hstack([_lagged(tried.extended(inputs)), _smooth(targets)])
        hankel = Hankel([(rows - rows.mean(axis=0)) / (rows.std(axis=0) + 1e-100)], 1)
        columns = np.arange(1 + hankel.channels)
        regression = Regression.of(hankel, columns[:-outputs], columns[-outputs:])
        return np.asarray(regression.errors([regression.size], [1e-6])[0, 0] + _NEGLIGIBLE)

    before, pairs = errors(terms), list(combinations_with_replacement(range(count), 2))
    while pairs:
        rivals = [replace(terms, pairs=np.vstack([terms.pairs, pair])) for pair in pairs]
        found = np.array([errors(rival) for rival in rivals])
        best = int((found / before).min(axis=1).argmin())
        if (found[best] / before).min() > _PRODUCT_GAIN:
            break
        terms, before = rivals[best], found[best]
        del pairs[best]
    return terms


def _joined(commands: list[Array], levels: list[Array]) -> list[Array]:
    """Return the complete rows of both, from the start of the recordings and not too many."""
    rows = complete_rows([np.hstack(pair) for pair in zip(commands, levels, strict=True)])
    return np.hsplit(rows[:_MOST_SCREENED], [commands[0].shape[1]])


def _smooth(signal: Array, length: float = 8) -> Array:
    return smoothed(signal, signal[0], length)


def _lagged(signal: Array) -> Array:
    """Return a signal smoothed as the targets are, and then also delayed by up to 32 samples."""
    smooth = _smooth(signal)
    return np.hstack([smooth, *(_smooth(smooth, length) for length in (2, 8, 32))])


def _wheel_limits(commands: list[Array], speeds: list[Array]) -> Array:
    """Return `CommandTerms.loads`: each wheel's speed for a unit of each input, over the top speed.

    That is the most that any wheel kept up in training, since the wheels have like motors.
    """
    inputs, wheels = _joined(commands, speeds)
    if not wheels.size:
        return np.zeros((0, inputs.shape[1]))
    weights = np.linalg.lstsq(_lagged(inputs), _smooth(wheels), rcond=None)[0]
    gains = weights.reshape(-1, inputs.shape[1], wheels.shape[1]).sum(axis=0).T
    return np.asarray(gains / (median_filter(np.abs(wheels).max(axis=1), 5).max() or 1))


def _followers(commands: list[Array], levels: list[Array], is_joint: Array) -> Array:
    """Return the output that follows each input, as a servo's position does, if all have one.

    A soft servo follows loosely, which is enough for the outputs that `is_joint` marks.
    """
    inputs, outputs = _joined(commands, levels)
    variance, late = inputs.var(axis=0)[:, None] + 1e-300, _FOLLOWING_LAGS
    inputs, outputs = inputs - inputs.mean(axis=0), outputs - outputs.mean(axis=0)
    shared = np.max([inputs[: len(inputs) - lag].T @ outputs[lag:] for lag in range(late)], axis=0)
    misfit = 1 + (outputs.var(axis=0) - 2 * shared / len(inputs)) / variance
    # A gait gives several joints almost the same command, and then the order decides.
    rows, columns = linear_sum_assignment(misfit - _FOLLOWS * np.eye(*misfit.shape))
    limit = 1.0 if is_joint[columns].all() else _FOLLOWS
    follow = len(rows) == len(misfit) > 2 and np.median(misfit[rows, columns]) < limit
    return np.asarray(columns if follow else columns[:0])


def _with_limits(weights: Array, loads: Array, wheels: Array) -> Array:
    """Return (rows, lags, inputs + products) weights with those on the wheels' terms between.

    What a wheel is asked beyond its limit may not happen: the rows `wheels` would each lose their
    own, and the others the motion of the body that it causes. The weights predict half of that
    loss, and the residual generator forgives as much to either side.
    """
    on_inputs, on_products = np.split(weights, [loads.shape[1]], axis=2)
    on_excess = -on_inputs @ np.linalg.pinv(loads) if len(loads) else on_inputs[..., :0]
    for wheel, (row, load) in enumerate(zip(wheels, loads, strict=False)):
        on_excess[row] = np.outer(
            -on_inputs[row] @ load / (load @ load), np.arange(len(loads)) == wheel
        )
    return np.concatenate([on_inputs, on_excess / 2, on_products], axis=2)


def _neutral(model: Model, commands: Array) -> Array:
    """Return the command under which each actuator does nothing, shape (inputs,).

    It is 0, unless the commands never come near 0 and the estimate for a robot at rest lies among
    them, as 1500 does among a servo's pulses.
    """
    low, high = commands.min(axis=0), commands.max(axis=0)
    length = model.window + min(model.settling_samples or 0, 5000)
    resting = model.reconstruct(np.zeros((length, len(model.outputs))))[-1 - model.lookahead]
    margin = (high - low) / 4
    among = (low - margin < resting) & (resting < high + margin)
    return np.where(among & ((low > 2 * margin) | (high < -2 * margin)), resting, 0.0)


def _drivers(filters: Filters, spread: Array) -> Sequence[Array]:
    """Return, for each residual, the columns of `motion` of the few inputs that drive it most."""
    count = len(filters.neutral)
    gains = np.vstack(
        [np.linalg.norm(w[..., :count], axis=1) for w in (filters.response, filters.forward)]
    )
    strongest = np.argsort(-gains * spread[:count], axis=1)[:, :_MOST_DRIVERS]
    inputs = np.tile(np.arange(count), 2 * len(filters.spans))
    return [np.append(0, 1 + np.flatnonzero(np.isin(inputs, own))) for own in strongest]


def _noise(
    values: Array, motion: Array, floor: Array, drivers: Sequence[Array]
) -> tuple[Array, Array]:
    """Return each residual's least standard deviation, (R,), and `Filters.growth`.

    The least is that under ordinary commands, so a robot that is silent at rest is not held to
    that silence.
    """
    stride = 1 + len(values) // _MOST_ROWS
    size = np.maximum(motion.mean(axis=0), 1e-300)
    features, table = motion[::stride] / size, np.zeros((len(floor), len(size)))
    for row, squares, columns in zip(table, values[::stride].T ** 2, drivers, strict=True):
        (steady, plain), (varying, better) = (
            _variance(squares, features[:, used]) for used in ([0], columns)
        )
        if better - plain > _LEAST_GAIN + 2 * np.count_nonzero(varying) / len(squares):
            row[columns] = varying
        else:
            row[0] = steady[0]
    steadily = table[:, : (len(size) + 1) // 2].sum(axis=1)
    least = np.max([steadily, np.median(features @ table.T, axis=0), floor**2], axis=0)
    return np.sqrt(least), table / size / least[:, None]


def _variance(squares: Array, features: Array) -> tuple[Array, float]:
    """Fit the variance by reweighted least squares. Returns its weights and the log likelihood."""
    unit = max(float(squares.mean()), 1e-200)
    squares, variance = squares / unit, np.ones(len(squares))
    for _ in range(_PASSES):
        target = np.minimum(squares / variance, _TAIL) / _WITHIN_TAIL
        design = features / variance[:, None]
        factor = np.linalg.cholesky(design.T @ design + 1e-6 * np.eye(features.shape[1]))
        weights = nnls(factor.T, np.linalg.solve(factor, design.T @ target), maxiter=1000)[0]
        variance = features @ weights
        variance = np.maximum(variance, max(_LEAST_VARIANCE * variance.mean(), 1e-12))
    cost = np.log(variance) + 5 * np.log1p(squares / variance / 3)  # Student's t, of 4 degrees.
    return weights * unit, -float(cost.mean()) / 2
