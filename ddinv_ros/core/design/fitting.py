"""`fit`: from healthy recordings to a model with its certificate and its thresholds."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.design import assessment
from ddinv_ros.core.design.calibration import calibrate
from ddinv_ros.core.design.candidate import Candidate, Progress
from ddinv_ros.core.design.certificate import Analysis, analyse
from ddinv_ros.core.design.exact import design_exact
from ddinv_ros.core.design.experiments import Experiments, check_channels, side_by_side
from ddinv_ros.core.design.repair import with_gaps_filled, without_outliers
from ddinv_ros.core.design.robust import design_robust
from ddinv_ros.core.errors import FitError, FitWarning, ModelError
from ddinv_ros.core.limits import check_dimensions
from ddinv_ros.core.model import Model

METHODS = ('auto', 'exact', 'robust')
_RIVAL_PAST = 10
_RIVAL_ADVANTAGE = 0.8  # The recursion must settle after every gap, so it must win clearly.
_RIVAL_SETTLING = 1000


def fit(
    u: ArrayLike | Sequence[ArrayLike],
    y: ArrayLike | Sequence[ArrayLike],
    method: str = 'auto',
    past: int | None = None,
    lookahead: int | None = None,
    *,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    rate: float | None = None,
    progress: Progress | None = None,
) -> Model:
    """Learn `û[k] = M_u û[k-N..k-1] + M_y y[k-N..k+L] + offset` from healthy data.

    Args:
        u: The inputs, (samples, channels), or a list of such arrays for separate experiments.
            NaN marks a missing value.
        y: The outputs, likewise.
        method: 'exact' is the design of Breukelman, Shinohara, Lee and Sandberg, for clean data.
            'robust' is a linear ridge regression, which is always stable. 'auto' chooses between
            them, may add friction terms, and never returns a model that diverges.
        past: N; found from the data if None.
        lookahead: L; found from the data if None.
        inputs: Names for the channels of u; u1, u2, ... by default.
        outputs: Names for the channels of y; y1, y2, ... by default.
        rate: Samples a second.
        progress: Called with the name of a stage and the share of the work that is done.

    Raises:
        DdinvError: The data or the arguments do not allow a model.

    Warns:
        FitWarning: Something limits the model's use. The model keeps these warnings.
    """
    report = progress or (lambda stage, done: None)
    raw, count = side_by_side(u, y)
    names = _names(inputs, 'u', count) + _names(outputs, 'y', raw[0].shape[1] - count)
    _check_settings(method, past, lookahead, rate, names, count)
    past, lookahead = (None if value is None else int(value) for value in (past, lookahead))

    report('checking the data', 0.0)
    data, outliers = without_outliers(raw, names, count)
    del raw
    notes = check_channels(data) + [
        f'{name}: {found} outlying samples were left out; check that channel'
        for name, found in zip(names, outliers, strict=True)
        if found
    ]
    analysis = analyse(data)
    data, candidate, held_out = _design(data, analysis, method, past, lookahead, report)

    report('calibrating the fault thresholds', 0.9)
    model = replace(
        candidate.model, plant=analysis.plant, rate=None if rate is None else float(rate)
    )
    error = assessment.held_out_error(held_out, count)
    drifting = assessment.drifting_outputs(model, data)
    notes += assessment.concerns(model, data, analysis, error)
    training = assessment.describe_training(model, data, drifting, error, candidate.tradeoff, notes)
    model = replace(model, training=training)
    calibration = calibrate(model, data, held_out, drifting) if model.stable else None
    if model.stable and calibration is None:
        notes.append('too little data to calibrate fault thresholds: record for longer')
    report('done', 1.0)
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=2)
    return replace(
        model, training=replace(training, warnings=tuple(notes)), calibration=calibration
    )


def _design(
    data: Experiments,
    analysis: Analysis,
    method: str,
    past: int | None,
    lookahead: int | None,
    report: Progress,
) -> tuple[Experiments, Candidate, list[Array]]:
    """Return the data as it was used, the chosen design and its held-out stretches."""
    clean = analysis.plant.clean
    exact = None
    if method == 'exact':
        exact = design_exact(data, analysis, past, lookahead)
    elif method == 'auto' and clean:
        exact = _stable_exact(data, analysis, past, lookahead)
    if exact:
        return data, exact, exact.held_out(data, clean=clean)

    data = with_gaps_filled(data)
    robust = design_robust(
        data, past, lookahead, report, with_friction=method == 'auto' and not clean
    )
    held_out = robust.held_out(data, clean=False)
    model = robust.model
    # The recursion trusts every level, so it is no rival where one had to be dropped or bounded.
    if method == 'robust' or clean or model.terms or assessment.drifting_outputs(model, data).any():
        return data, robust, held_out
    rival = _stable_exact(data, analysis, _RIVAL_PAST if past is None else past, model.lookahead)
    if rival and (rival.model.settling_samples or 0) <= _RIVAL_SETTLING:
        rival_held_out = rival.held_out(data, clean=False)
        ours, theirs = (
            assessment.held_out_error(x, len(data.u)) for x in (held_out, rival_held_out)
        )
        if np.mean(theirs / ours) < _RIVAL_ADVANTAGE:
            return data, replace(rival, tradeoff=robust.tradeoff), rival_held_out
    return data, robust, held_out


def _stable_exact(
    data: Experiments, analysis: Analysis, past: int | None, lookahead: int | None
) -> Candidate | None:
    try:
        candidate = design_exact(data, analysis, past, lookahead)
    except FitError:
        return None  # The robust design takes over, and `concerns` names what is wrong.
    return candidate if candidate.model.stable else None


def _names(given: Sequence[str] | None, prefix: str, count: int) -> list[str]:
    if given is None:
        return [f'{prefix}{index + 1}' for index in range(count)]
    if isinstance(given, str) or len(given) != count:
        raise FitError(f'{prefix} has {count} channels: give a list of as many names')
    return [str(name) for name in given]


def _check_settings(
    method: str,
    past: int | None,
    lookahead: int | None,
    rate: float | None,
    names: list[str],
    count: int,
) -> None:
    if method not in METHODS:
        raise FitError(f'there is no method {method!r}: choose from {", ".join(METHODS)}')
    for name, value in (('past', past), ('lookahead', lookahead)):
        if value is not None and not (isinstance(value, Integral) and value >= 0):
            raise FitError(f'{name} is {value!r}: give a whole number of samples, 0 or more')
    if rate is not None and not 0 < rate < math.inf:
        raise FitError(f'the rate is {rate}: give a positive number of samples a second')
    try:
        check_dimensions(count, len(names) - count, past or 0, lookahead or 0)
    except ModelError as error:
        raise FitError(f'{error}; pass (samples, channels) arrays, and keep within it') from error
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise FitError(f'{", ".join(repeated)} is listed twice: give each channel once')
