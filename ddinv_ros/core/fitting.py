"""`fit`: from healthy recordings to a model with its certificate and its thresholds."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d

from ddinv_ros.core.arrays import Array, delayed, finite_runs
from ddinv_ros.core.calibration import DEFAULT_TOLERANCE, LARGEST_TOLERANCE
from ddinv_ros.core.design import assessment
from ddinv_ros.core.design.candidate import Progress
from ddinv_ros.core.design.experiments import Experiments, check_channels, side_by_side
from ddinv_ros.core.design.repair import without_outliers
from ddinv_ros.core.errors import FitError, FitWarning, ModelError
from ddinv_ros.core.facts import TrainingSample
from ddinv_ros.core.families.arm.joints import Robot
from ddinv_ros.core.families.interface import Design, Options, Proposal, with_history
from ddinv_ros.core.families.linear.certificate import Analysis, analyse
from ddinv_ros.core.families.registry import FAMILIES, family_of
from ddinv_ros.core.given import GivenEffects
from ddinv_ros.core.limits import MAX_CHANNELS, check_dimensions
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.calibrate import calibrate, suspect_stretches
from ddinv_ros.core.monitor.monitor import FaultMonitor
from ddinv_ros.core.monitor.records import Fault, Frame, Residuals

_LEAST_SAMPLES = 40  # Held out, for a calibration.
_LEAD = 200  # Samples before a held-out stretch that its filters may reach.
_PARTLY = 0.6  # If less than this share was held out, `fit` also replays the whole.
_BLOCK = 4096
_NONE = np.zeros((0, 4), dtype=int)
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
    tolerance: float | None = None,
    given: Mapping[str, ArrayLike | Sequence[ArrayLike]] | None = None,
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
        tolerance: The share of an input's spread below which a departure is no fault; 0.1 if None.
        given: Measured conditions that change what a command does. Each name has one value for
            each sample, as an array or as a list of them for separate experiments.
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

    tolerance = DEFAULT_TOLERANCE if tolerance is None else tolerance
    if not (isinstance(tolerance, Real) and 0 <= tolerance <= LARGEST_TOLERANCE):
        raise FitError(
            f'the tolerance is {tolerance!r}: give a share from 0 to {LARGEST_TOLERANCE:g}'
        )
    options = Options(method, past, lookahead, report, None if rate is None else float(rate), robot)
    channels = Channels(tuple(names[:count]), tuple(names[count:]), tuple(given or ()))
    recordings = with_conditions(raw, given or {})
    return announced(fitted(recordings, [False] * len(raw), channels, options, float(tolerance)))


class Channels(NamedTuple):
    """The names of a recording's columns, in their order."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    given: tuple[str, ...]


def with_conditions(raw: list[Array], given: Mapping[str, Any]) -> list[Array]:
    """Return each (samples, inputs + outputs) recording with a column for each condition."""
    for name, values in given.items():
        try:
            raw = side_by_side(raw, values)[0]
        except FitError as error:
            raise FitError(f'the condition {name} does not fit: give one value a sample') from error
    return raw


def announced(model: Model) -> Model:
    """Issue a fitted model's warnings, and return it."""
    for note in model.training.warnings if model.training else ():
        warnings.warn(note, FitWarning, stacklevel=3)
    return model


def fitted(
    recordings: list[Array],
    taught: list[bool],
    channels: Channels,
    options: Options,
    tolerance: float,
) -> Model:
    """Fit (samples, channels) recordings, and fit again without the stretches that look faulty.

    A recording that was `taught` is known to be healthy, and is kept whole.
    """
    model, suspect = _fitted_once(recordings, taught, channels, options, tolerance)
    if len(suspect):
        for recording, first, last, _ in suspect:
            recordings[recording][first : last + 1] = np.nan
        model, more = _fitted_once(recordings, taught, channels, options, tolerance)
        suspect = np.unique(np.vstack([suspect, more]), axis=0)
    options.report('done', 1.0)
    assert model.training is not None
    return replace(
        model,
        training=replace(model.training, suspect=suspect),
        sample=TrainingSample.of(
            recordings, taught, options.method, options.past, bool(options.robot)
        ),
    )


def _fitted_once(
    recordings: list[Array],
    taught: list[bool],
    channels: Channels,
    options: Options,
    tolerance: float,
) -> tuple[Model, Array]:
    options.report('checking the data', 0.0)
    names, count = [*channels.inputs, *channels.outputs], len(channels.inputs)
    raw, effects = [part[:, : len(names)].copy() for part in recordings], None
    if channels.given:
        effects = GivenEffects.learned(recordings, count, len(channels.given))
        for part, whole in zip(raw, recordings, strict=True):
            part[:, :count] = effects.applied(part[:, :count], whole[:, len(names) :])
    data, outliers = without_outliers(raw, names, count)
    del raw
    notes = check_channels(data) + [
        f'{name}: {found} outlying samples were left out; check that channel'
        for name, found in zip(names, outliers, strict=True)
        if found
    ]
    analysis = analyse(data)
    design, remarks = _best_design(data, analysis, options)
    model = replace(
        design.model, rate=options.rate, given=channels.given or None, given_effects=effects
    )
    options.report('calibrating and trying the fault monitor', 0.9)
    notes += remarks + assessment.concerns(model, design.data, analysis, design.error)
    training = assessment.describe_training(model, design.data, design.error, design.tradeoff)
    model, suspect = replace(model, training=training), _NONE
    if model.stable:
        model, suspect = _calibrated(model, design, tolerance, taught)
        notes = assessment.blind_spots(model) + notes
    return replace(model, training=replace(training, warnings=tuple(notes))), suspect


def _best_design(
    data: Experiments, analysis: Analysis, options: Options
) -> tuple[Design, list[str]]:
    """Return the design with the least held-out error of any family, and the families' warnings."""
    proposals: list[Proposal] = []
    for family in FAMILIES:
        proposals.append(family.fit(data, analysis, options))
        if proposals[-1].is_decisive:
            break
    best = min(filter(None, (one.design for one in reversed(proposals))), key=lambda one: one.nrmse)
    notes = (one.if_kept if one.design is best else one.if_dropped for one in proposals)
    return best, [note for some in notes for note in some]


def _calibrated(
    model: Model, design: Design, tolerance: float, taught: list[bool]
) -> tuple[Model, Array]:
    """Return the model with its calibration, if there is enough data, and `Training.suspect`."""
    whole = design.frames()
    pieces = [
        (n, frame.rows(run)) for n, frame in enumerate(whole) for run in _held_out_parts(frame)
    ]
    estimated = [int(np.isfinite(frame.estimates[:, 0]).sum()) for _, frame in pieces]
    if sum(estimated) - len(pieces) * (model.lookahead + 2) < _LEAST_SAMPLES:
        return model, _NONE
    model, parts = family_of(model).learn_residuals(model, [frame for _, frame in pieces])
    family = family_of(model)
    # A fit that lacked a taught recording may forgive it as new, but the final one will not.
    for number in np.flatnonzero(taught).tolist():
        pieces.append((number, _estimated(model, whole[number])))
        parts.append(family.residuals(with_history(pieces[-1][1], family.history)))
    residuals = Residuals._make(map(np.vstack, zip(*parts, strict=True)))
    frame = Frame(*map(np.concatenate, zip(*(frame[:-1] for _, frame in pieces), strict=True)))
    owners = np.repeat([number for number, _ in pieces], [len(part.value) for part in parts])

    suspect = []
    for rows in suspect_stretches(family, residuals, tolerance):
        sizes = np.abs(np.nan_to_num(residuals.value[rows] / family.spread)).sum(axis=0)
        for number in np.unique(owners[rows]):
            if not taught[number]:
                own = np.flatnonzero(owners[rows] == number) + rows.start
                first, last = frame.times[own[[0, -1]]]
                suspect.append(
                    [
                        number,
                        max(first - model.lookahead, 0),
                        last,
                        sizes[: len(model.inputs)].argmax(),
                    ]
                )
                residuals.value[own] = np.nan
    model = replace(model, calibration=calibrate(family, frame, residuals, tolerance))
    if not model.plant.clean and sum(estimated) < _PARTLY * sum(
        len(frame.times) for frame in whole
    ):
        suspect += _alarms(model, whole, taught)
    return model, np.vstack([_NONE, *suspect]).astype(int)


def _estimated(model: Model, frame: Frame) -> Frame:
    """Return the frame with the model's own estimates."""
    return frame._replace(estimates=delayed(model.reconstruct(frame.outputs), model.lookahead))


def _alarms(model: Model, frames: list[Frame], taught: list[bool]) -> list[list[int]]:
    """Replay recordings that were too long to hold out whole; return the stretches in ERROR."""
    stretches = []
    for number, frame in enumerate(frames):
        faults = (
            replayed(replace(model, actuators=None, given_effects=None), frame)
            if not taught[number]
            else []
        )
        for fault in (fault for fault in faults if fault.level == 'ERROR'):
            channel = next((model.inputs.index(n) for n in fault.channels if n in model.inputs), 0)
            last = frame.times[-1] if fault.end is None else fault.end
            stretches.append([number, max(int(fault.start) - model.window, 0), int(last), channel])
    return stretches


def replayed(model: Model, frame: Frame) -> list[Fault]:
    """Estimate the inputs of a frame, monitor it, and return each fault's last record."""
    monitor, frame = FaultMonitor(model), _estimated(model, frame)
    blocks = (
        frame.rows(slice(start, start + _BLOCK)) for start in range(0, len(frame.times), _BLOCK)
    )
    return list({f.number: f for block in blocks for f in monitor.update(block).events}.values())


def _held_out_parts(frame: Frame) -> list[slice]:
    """Return the stretches of a recording that have estimates, each with the samples before it."""
    near = maximum_filter1d(np.isfinite(frame.estimates[:, 0]), 2 * _LEAD)
    return [run for run in finite_runs(np.where(near, 0, np.nan)[:, None]) if run.stop > run.start]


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
