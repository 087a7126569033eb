"""The public `Monitor`: the node's estimator and monitor, one sample at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.calibration import LARGEST_TOLERANCE
from ddinv_ros.core.errors import DdinvError, ModelError
from ddinv_ros.core.estimator import Estimator
from ddinv_ros.core.limits import LARGEST_VALUE
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.monitor import FaultMonitor
from ddinv_ros.core.monitor.records import Frame
from ddinv_ros.watch.wording import describe_fault


@dataclass(frozen=True)
class ActiveFault:
    """A fault with the fields of `ddinv replay --json`. docs/faults.md describes them."""

    channel: str
    kind: str
    start: float
    end: float | None
    size: float | None
    level: str
    alternatives: tuple[str, ...]
    channels: tuple[str, ...]
    link: str | None
    description: str
    part: str | None = None
    told: float | None = None
    does: float | None = None


class Monitor:
    """Finds faults in samples that come at the model's rate.

    Times are seconds from the first sample, or samples if the model has no rate.

    Args:
        model: A stable model from `fit`.
        sensitivity: Divides every threshold.
        tolerance: The share of an input's spread below which a departure is no fault; the model's
            own if None.
    """

    def __init__(
        self, model: Model, sensitivity: float = 1.0, tolerance: float | None = None
    ) -> None:
        if not 0 < sensitivity < math.inf:
            raise DdinvError(f'the sensitivity is {sensitivity}: give a positive number')
        if tolerance is not None and not 0 <= tolerance <= LARGEST_TOLERANCE:
            raise DdinvError(
                f'the tolerance is {tolerance}: give a share from 0 to {LARGEST_TOLERANCE:g}'
            )
        if not model.stable or model.calibration is None:
            raise ModelError(
                'this model has no calibration, and so could find no fault: fit one with the '
                'method auto, on a longer recording if need be'
            )
        self._model = model
        self._estimator = Estimator(model)
        self._monitor = FaultMonitor(model, sensitivity=sensitivity, tolerance=tolerance)
        self._exact = np.zeros((1, len(model.inputs))), np.zeros((1, len(model.outputs)))
        self.reset()

    def reset(self) -> None:
        """Empty the buffers, clear the faults and start the time again."""
        self._estimator.reset()
        self._monitor.reset()
        self._samples = self._estimates = 0

    @property
    def cannot_tell(self) -> dict[str, str]:
        """The inputs for which the lack of a fault proves nothing now, each with the reason."""
        reasons = zip(self._model.inputs, self._monitor.blind_reasons, strict=True)
        return {name: reason for name, reason in reasons if reason}

    def step(
        self, command: ArrayLike, output: ArrayLike, given: ArrayLike = ()
    ) -> list[ActiveFault]:
        """Take the commands and the outputs of one sample, and return the faults active now.

        NaN is a missing value. After a missing output the estimator warms up again. `given`
        has a value for each of the model's given channels, if it has any.
        """
        model = self._model
        commands, outputs = _row(command, model.inputs), _row(output, model.outputs)
        conditions = _row(given, model.given or ())
        estimate = self._estimator.step(outputs[0])
        self._estimates = 0 if estimate is None else self._estimates + 1
        if estimate is None or self._estimates <= (model.settling_samples or 0):
            estimate = np.full(len(model.inputs), np.nan)
        time = np.array([self._samples / (model.rate or 1)])
        self._samples += 1
        self._monitor.update(
            Frame(time, estimate[None], commands, outputs, *self._exact, conditions)
        )
        names = [field.name for field in fields(ActiveFault) if field.name != 'description']
        return [
            ActiveFault(
                **{name: getattr(fault, name) for name in names},
                description=describe_fault(fault, model),
            )
            for fault in self._monitor.active
        ]


def _row(values: ArrayLike, names: tuple[str, ...]) -> Array:
    try:
        row = np.asarray(values, dtype=float).reshape(1, len(names))
    except (TypeError, ValueError) as error:
        raise DdinvError(
            f'a sample does not fit: pass {len(names)} numbers, for {", ".join(names)}'
        ) from error
    return np.where(np.abs(row) < LARGEST_VALUE, row, np.nan)
