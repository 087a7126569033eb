"""What the fault monitor knows about a healthy robot. docs/method.md has the equations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.limits import MAX_WINDOW
from ddinv_ros.core.stored import POSITIVE, Stored

TIME_SCALES = (4, 16, 64, 256)  # In samples.
NEVER = float(np.finfo(float).max) / 1e6  # The threshold of a detector that is switched off.
_SURE = 0.75  # A dead actuator that is found in fewer trials than this cannot be counted on.

_Sizes = Annotated[Array, Stored(float, 'm', least=0)]
_Shares = Annotated[Array, Stored(float, 'm', least=0, most=1)]
_Delays = Annotated[Array, Stored(int, 'm', least=0)]
_Table = Annotated[Array, Stored(float, f'{len(TIME_SCALES)} detectors', least=POSITIVE)]


@dataclass(frozen=True, eq=False)
class Promises:
    """What the monitor finds on each input, and within how many samples. A size of 0 is nothing.

    Attributes:
        tried: Whether these come from trials. Those of format 1 were derived from its thresholds.
        bias: The smallest that was always found, and `sudden_bias` the smallest found at once.
        loss: The smallest lost share of the effect that was always found.
        dead, stuck: The share of the trials that found such an actuator. Their delays are medians.
    """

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
        """Mark the inputs on which a dead actuator may well go unnoticed."""
        return np.asarray(self.dead < _SURE)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The filters, scales and thresholds of the fault monitor.

    Attributes:
        response, response_offset: The healthy estimate from a window of expected inputs.
        ungain: Turns the estimate's departure from that into applied minus expected.
        forward, forward_offset: White prediction errors from a window of inputs and outputs.
        noise: The least scale of each input's residual. That of a prediction error is 1.
        spans: The samples over which the inputs' motion is averaged.
        growth: Gives each residual's variance, over its least, from `scales.motion`.
        input_low, input_high, largest_step: What the expected inputs covered in training.
        curvature: A large but ordinary second difference of each output.
        bounds: The most that one sample adds to each detector, on each time scale, in scales.
        thresholds: Where each detector alarms, in scales.
        largest_load: The largest sum of the inputs, each over its own largest, in training.
        gain_error: The standard error with which training fixed each actuator's effectiveness.
        calm: The roughness above which all scales widen; None for never.
    """

    response: Annotated[Array, Stored(float, 'm any')]
    response_offset: Annotated[Array, Stored(float, 'm')]
    ungain: Annotated[Array, Stored(float, 'm m')]
    forward: Annotated[Array, Stored(float, 'p any')]
    forward_offset: Annotated[Array, Stored(float, 'p')]
    noise: Annotated[Array, Stored(float, 'm', least=POSITIVE)]
    spans: Annotated[Array, Stored(int, 'any', least=1, most=4 * MAX_WINDOW)]
    growth: Annotated[Array, Stored(float, 'any any', least=0)]
    input_low: Annotated[Array, Stored(float, 'm')]
    input_high: Annotated[Array, Stored(float, 'm')]
    largest_step: _Sizes
    curvature: Annotated[Array, Stored(float, 'p', least=0)]
    bounds: _Table
    thresholds: _Table
    largest_load: Annotated[float | None, Stored(float, least=POSITIVE)] = None
    gain_error: Annotated[Array | None, Stored(float, 'm', least=0)] = None
    calm: Annotated[float | None, Stored(float, least=POSITIVE)] = None
    promises: Promises | None = None

    def check(self, sizes: dict[str, int]) -> None:
        """Refuse what no fit writes."""
        inputs, channels = sizes['m'], sizes['m'] + sizes['p']
        for weights, width, least in (
            (self.response, inputs, sizes['L'] + 1),
            (self.forward, channels, 1),
        ):
            depth, spare = divmod(weights.shape[1], width)
            if spare or not least <= depth <= 2 * MAX_WINDOW:
                raise ModelError(f'a calibration filter has the wrong shape {weights.shape}')
        features = 1 + 2 * inputs * len(self.spans)
        if sizes['detectors'] != 2 * channels + 1 or self.growth.shape != (channels, features):
            raise ModelError('the thresholds or the growth of the calibration have the wrong shape')
        if (self.input_low > self.input_high).any():
            raise ModelError('calibration.input_low is above calibration.input_high')
