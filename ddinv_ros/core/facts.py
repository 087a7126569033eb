"""What fitting found out about the plant and the training data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.stored import POSITIVE, Stored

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

    excitation: Annotated[int | None, Stored(int, least=0)] = None
    clean: Annotated[bool, Stored(bool)] = False
    order: Annotated[int | None, Stored(int, least=0)] = None
    least_lookahead: Annotated[int | None, Stored(int, least=0)] = None
    zeros: Annotated[Array, Stored(complex, 'any')] = field(
        default_factory=lambda: np.zeros(0, dtype=complex)
    )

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

    samples: Annotated[int, Stored(int, least=1)]
    input_mean: Annotated[Array, Stored(float, 'm')]
    input_spread: Annotated[Array, Stored(float, 'm', least=POSITIVE)]
    input_step: Annotated[Array, Stored(float, 'm', least=POSITIVE)]
    output_step: Annotated[Array, Stored(float, 'p', least=POSITIVE)]
    output_low: Annotated[Array, Stored(float, 'p')]
    output_high: Annotated[Array, Stored(float, 'p')]
    output_drifts: Annotated[Array, Stored(bool, 'p')]
    error: Annotated[Array, Stored(float, 'm', least=0)]
    tradeoff: Annotated[Array, Stored(float, 'any 2', least=0)]
    warnings: Annotated[tuple[str, ...], Stored(str, 'any')]
