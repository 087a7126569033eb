"""`extend`: adding healthy recordings to what a model knows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.calibration import NEVER
from ddinv_ros.core.design.candidate import Progress
from ddinv_ros.core.design.experiments import side_by_side
from ddinv_ros.core.errors import FitError
from ddinv_ros.core.families.arm.joints import Robot, joint_names
from ddinv_ros.core.families.interface import Options
from ddinv_ros.core.families.registry import family_of
from ddinv_ros.core.fitting import Channels, announced, fitted, replayed, with_conditions
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.records import Fault, Frame

_DEAD = 0.25  # An actuator that does less than this share of what it is told is dead.


def extend(
    model: Model,
    u: ArrayLike | Sequence[ArrayLike],
    y: ArrayLike | Sequence[ArrayLike],
    given: Mapping[str, ArrayLike | Sequence[ArrayLike]] | None = None,
    *,
    progress: Progress | None = None,
) -> Model:
    """Return the model fitted anew, to its sample of the training data and to more healthy data.

    The arrays are (samples, channels), or lists of such, as for `fit`. The channels and the
    settings stay, and the new data no longer raises an alarm.

    Raises:
        DdinvError: The model has no sample, or the new data shows a dead actuator.
    """
    sample, calibration = model.sample, model.calibration
    if sample is None or calibration is None:
        raise FitError(
            'this model keeps no sample of its training data: fit it again, with the first '
            'recordings and the new ones in one `ddinv fit`'
        )
    channels = Channels(model.inputs, model.outputs, model.given or ())
    new, count = side_by_side(u, y)
    widths = count, new[0].shape[1] - count
    if widths != (len(model.inputs), len(model.outputs)) or set(given or ()) != set(channels.given):
        names = ', '.join(name for role in channels for name in role)
        raise FitError(f"the new data does not have the model's channels: give {names}")
    new = with_conditions(new, {name: (given or {})[name] for name in channels.given})
    for recording in new:
        _refuse_dead_actuators(model, recording)

    robot = None
    if model.arm and sample.had_urdf:
        robot = Robot(
            model.arm.chain, tuple(joint_names(model.inputs)), model.arm.links, 'the model', False
        )
    report = progress or (lambda stage, done: None)
    options = Options(sample.method, sample.past, model.lookahead, report, model.rate, robot)
    taught = [*sample.taught.tolist(), *[True] * len(new)]
    result = fitted([*sample.recordings(), *new], taught, channels, options, calibration.tolerance)
    if result.calibration is None or result.training is None:
        raise FitError('the new data leaves no stable model: check that it is of the same robot')
    learned, before, after = (
        result.calibration,
        calibration.detectable,
        result.calibration.detectable,
    )
    if before and after and (lost := after.blind & ~before.blind).any():
        raise FitError(
            f'with this data a dead actuator on {model.inputs[int(lost.argmax())]} would no longer '
            'be found: teach only what a healthy robot did'
        )
    if sample.is_partial and learned.noise.shape == calibration.noise.shape:
        # The worst moments of the first recordings may not be in the sample.
        earlier = np.where(calibration.thresholds < NEVER, calibration.thresholds, 0)
        earlier *= calibration.noise / learned.noise
        learned = replace(learned, thresholds=np.maximum(learned.thresholds, earlier))
    training = replace(result.training, suspect=None)  # Its rows would be those of the sample.
    result = replace(result, streams=model.streams, pause_while=model.pause_while)
    return announced(replace(result, calibration=learned, training=training))


def _refuse_dead_actuators(model: Model, recording: Array) -> None:
    """Raise an error if the model finds a dead part in a (samples, channels) recording."""
    u, y, given = np.hsplit(recording, np.cumsum([len(model.inputs), len(model.outputs)]))
    frame = Frame(np.arange(len(u)), u, u, y, np.zeros(u.shape), np.zeros(y.shape), given)
    for fault in replayed(model, frame):
        if _is_dead(fault, model):
            raise FitError(
                f'{fault.part or fault.channel} does not respond in the new data, so it is not '
                'healthy: leave that stretch out, or pause the monitor while the robot cannot move'
            )


def _is_dead(fault: Fault, model: Model) -> bool:
    if fault.told is None or fault.does is None or fault.level != 'ERROR':
        return fault.kind == 'sensor_frozen'
    rest = 0.0 if fault.part else family_of(model).neutral[model.inputs.index(fault.channel)]
    return fault.kind == 'stuck' or abs(fault.does - rest) < _DEAD * abs(fault.told - rest)
