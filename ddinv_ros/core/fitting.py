"""`fit`: from healthy recordings to a model with its certificate and its thresholds."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

from numpy.typing import ArrayLike

from ddinv_ros.core.design import assessment
from ddinv_ros.core.design.arm_calibration import calibrate_arm
from ddinv_ros.core.design.calibration import calibrate
from ddinv_ros.core.design.candidate import Progress
from ddinv_ros.core.design.choice import Request, choose_design
from ddinv_ros.core.design.experiments import check_channels, side_by_side
from ddinv_ros.core.design.repair import without_outliers
from ddinv_ros.core.errors import FitError, FitWarning, ModelError
from ddinv_ros.core.families.arm.robot import Robot
from ddinv_ros.core.limits import MAX_CHANNELS, check_dimensions
from ddinv_ros.core.model import Model

METHODS = ('auto', 'exact', 'robust')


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
    robot: Robot | None = None,
) -> Model:
    """Learn `û[k] = M_u û[k-N..k-1] + M_y y[k-N..k+L] + offset` from healthy data.

    Args:
        u: The inputs, (samples, channels), or a list of such arrays for separate experiments.
            NaN marks a missing value.
        y: The outputs, likewise.
        method: 'exact' is the design of Breukelman, Shinohara, Lee and Sandberg, for clean data.
            'robust' is a linear ridge regression, which is always stable. 'auto' chooses between
            them, may add friction terms and actuator limits, and never diverges.
        past: N; found from the data if None.
        lookahead: L; found from the data if None.
        inputs: Names for the channels of u; u1, u2, ... by default.
        outputs: Names for the channels of y; y1, y2, ... by default.
        rate: Samples a second.
        progress: Called with the name of a stage and the share of the work that is done.
        robot: Internal: the joints of the URDF that the command line read.

    Raises:
        DdinvError: The data or the arguments do not allow a model.

    Warns:
        FitWarning: Something limits the model's use. The model keeps these warnings.
    """
    report = progress or (lambda stage, done: None)
    raw, count = side_by_side(u, y)
    names = _names(inputs, 'u', count) + _names(outputs, 'y', raw[0].shape[1] - count)
    if len(names) > max(*map(len, raw), MAX_CHANNELS):
        raise FitError('there are more channels than samples: give one row for each sample')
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
    design = choose_design(data, Request(method, past, lookahead, report, rate, robot))
    data, model = design.data, replace(design.model, rate=None if rate is None else float(rate))

    report('calibrating and trying the fault monitor', 0.9)
    drifting = assessment.drifting_outputs(model, data)
    notes += design.notes
    notes += assessment.concerns(model, data, design.analysis, design.error)
    training = assessment.describe_training(model, data, drifting, design.error, design.tradeoff)
    model = replace(model, training=training)
    if model.stable:
        model = replace(
            model,
            calibration=calibrate_arm(model, model.arm, data, design.held_out)
            if model.arm
            else calibrate(model, data, design.held_out, drifting),
        )
        notes = assessment.blind_spots(model) + notes
    report('done', 1.0)
    for note in notes:
        warnings.warn(note, FitWarning, stacklevel=2)
    return replace(model, training=replace(training, warnings=tuple(notes)))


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
        raise FitError(f'{error}; choose fewer channels or a shorter window') from error
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise FitError(f'{", ".join(repeated)} is listed twice: give each channel once')
