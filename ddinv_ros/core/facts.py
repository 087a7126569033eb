"""What fitting found out about the plant, the training data and the healthy residuals."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ddinv_ros.core.arrays import Array

RANGE_MARGIN = 0.2  # Fresh data overshoots a finite sample's range by less than this share of it.


@dataclass(frozen=True, eq=False)
class Plant:
    """The certificate's statements about the plant. Only clean data supports any of them.

    Attributes:
        excitation: The inputs are persistently exciting of at least this order.
        clean: The data obeys one linear system, up to rounding.
        order: The number of states.
        least_lookahead: The plant's inherent delay; None if it cannot be inverted.
        zeros: The invariant zeros.
    """

    excitation: int | None = None
    clean: bool = False
    order: int | None = None
    least_lookahead: int | None = None
    zeros: Array = field(default_factory=lambda: np.zeros(0, dtype=complex))

    @property
    def invertible(self) -> bool | None:
        """Whether the outputs determine the inputs; None where noise hides the answer."""
        return self.least_lookahead is not None if self.clean else None


@dataclass(frozen=True, eq=False)
class Training:
    """What the training data looked like, and how well the model did on held-out parts of it.

    Attributes:
        samples: How many samples were used.
        input_mean, input_spread: Mean and standard deviation of each input.
        input_step, output_step: A large but ordinary change from one sample to the next.
        output_low, output_high: The range seen, of an output or, if `output_drifts`, of its step.
        output_drifts: The outputs whose level the model does not use.
        error: The expected RMS error of each input on new data, in its unit.
        tradeoff: Rows of (lookahead, held-out NRMSE); empty if the lookahead was given.
        warnings: What limits the use of the model.
    """

    samples: int
    input_mean: Array
    input_spread: Array
    input_step: Array
    output_step: Array
    output_low: Array
    output_high: Array
    output_drifts: Array
    error: Array
    tradeoff: Array
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Calibration:
    """The filters and thresholds of the fault monitor. docs/method.md has the equations.

    Attributes:
        response, response_offset: The healthy estimate from a window of commands.
        ungain: Turns the estimate's departure from that into applied minus commanded.
        forward, forward_offset: White prediction errors from a window of commands and outputs.
        noise: The RMS of each input's healthy residual.
        curvature: A large but ordinary second difference of each output.
        largest_step: The largest change of each command from one sample to the next.
        leverage: What each gain detector would read if its actuator lost all effect.
        thresholds: (time scales, detectors); a detector that must not fire has the largest float.
    """

    response: Array
    response_offset: Array
    ungain: Array
    forward: Array
    forward_offset: Array
    noise: Array
    curvature: Array
    largest_step: Array
    leverage: Array
    thresholds: Array
