"""What the fault monitor keeps about a healthy robot. docs/method.md has the equations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.storage import POSITIVE, Stored

TIME_SCALES = (4, 16, 64, 256)  # In samples.
MEAN, GAIN, NOISE = STATISTICS = range(3)
NEVER = float(np.finfo(float).max) / 1e6  # The threshold of a detector that is switched off.
DEFAULT_TOLERANCE, LARGEST_TOLERANCE = 0.1, 10.0
_STOPPING = 0.05  # Of its usual speed, so fast may a joint be just before its reading stands still.
_SURE = 0.75  # A dead actuator that is found in fewer trials than this cannot be counted on.

_Sizes = Annotated[Array, Stored(float, 'm', least=0)]
_Shares = Annotated[Array, Stored(float, 'm', least=0, most=1)]
_Delays = Annotated[Array, Stored(int, 'm', least=0)]


@dataclass(frozen=True, eq=False)
class DetectableFaults:
    """The smallest detectable faults of each input, and their delays in samples.

    Every array has the shape (inputs,). A size of 0 means that no such fault was found.

    Attributes:
        tried: Whether these come from trials. Those of format 1 were derived from its thresholds.
        bias: The smallest that was always found, and `sudden_bias` the smallest found at once.
        loss: The smallest lost share of the effect that was always found.
        dead, stuck: The share of the trials that found such an actuator. Their delays are medians.
    """

    key: ClassVar[str] = 'promises'

    tried: Annotated[bool, Stored(bool)]
    bias: _Sizes
    bias_samples: _Delays
    sudden_bias: _Sizes
    sudden_bias_samples: _Delays
    loss: _Shares
    loss_samples: _Delays
    dead: _Shares
    dead_samples: _Delays
    stuck: _Shares
    stuck_samples: _Delays

    @property
    def blind(self) -> Array:
        """Whether a dead actuator may well go unnoticed on each input, shape (inputs,)."""
        return np.asarray(self.dead < _SURE)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The settings of the detectors, for R residuals of which the first m are the inputs'.

    Attributes:
        noise: Each residual's least standard deviation, in its unit, shape (R,).
        decoupling: Frees each input's normalised residual of what the others' explain, (m, m).
        thresholds: Where each average alarms, in standard deviations, shape (4, 3, R): one for
            each of `TIME_SCALES`, each of `STATISTICS` and each residual.
        tolerance: The share of an input's spread below which a departure is no fault.
        gain, gain_error: The share of each expected input that the healthy estimates showed, which
            is below 1 where noise makes them shrink, and its standard error, both (m,).
    """

    noise: Annotated[Array, Stored(float, 'R', least=POSITIVE)]
    decoupling: Annotated[Array, Stored(float, 'm m')]
    thresholds: Annotated[Array, Stored(float, '4 3 R', least=POSITIVE)]
    tolerance: Annotated[float, Stored(float, least=0, most=LARGEST_TOLERANCE)] = 0.0
    gain: Annotated[Array | None, Stored(float, 'm', least=POSITIVE)] = None
    gain_error: Annotated[Array | None, Stored(float, 'm', least=0)] = None
    detectable: DetectableFaults | None = None

    @classmethod
    def switched_off(cls, noise: Array, inputs: int) -> Calibration:
        """Return a calibration with this (R,) noise, whose detectors never alarm."""
        table = np.full((len(TIME_SCALES), len(STATISTICS), len(noise)), NEVER)
        return cls(noise, np.eye(inputs), table)


def encoder_noise(torques: Array) -> Array:
    """Return the noise of an arm's residuals, given the (joints,) noise of its torques."""
    return np.append(torques, np.full(len(torques), _STOPPING))
