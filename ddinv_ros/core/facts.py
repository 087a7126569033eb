"""What fitting found out about the plant, the training data and the timing of its messages."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.storage import POSITIVE, Stored

RANGE_MARGIN = 0.2  # Fresh data overshoots a finite sample's range by less than this share of it.
_MOST_VALUES = 300_000  # In a model's sample of its training data.
_PIECE, _GAP = 1000, 8  # Samples. The gap between two pieces is too long to be filled.

_SLOWEST, _FASTEST = 1e-9, 1e9  # Messages a second.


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
        suspect: The stretches that looked like a fault, and were left out: rows of (recording,
            first sample, last sample, input).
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
    suspect: Annotated[Array | None, Stored(int, 'any 4', least=0)] = None


@dataclass(frozen=True, eq=False)
class TrainingSample:
    """A bounded part of the training data, and the settings with which a model is fitted again.

    Attributes:
        values: The rows of all recordings, shape (samples, inputs + outputs + conditions).
        missing: Which of those values are unknown.
        lengths, taught: Each recording's rows, and whether it was added by teaching.
        is_partial: Whether some of the training data is not here.
        method, past, had_urdf: What `fit` was given.
    """

    values: Annotated[Array, Stored(float, 'rows columns')]
    missing: Annotated[Array, Stored(bool, 'rows columns')]
    lengths: Annotated[Array, Stored(int, 'recordings', least=0)]
    taught: Annotated[Array, Stored(bool, 'recordings')]
    is_partial: Annotated[bool, Stored(bool)]
    method: Annotated[str, Stored(str)]
    had_urdf: Annotated[bool, Stored(bool)]
    past: Annotated[int | None, Stored(int, least=0)] = None

    @classmethod
    def of(
        cls,
        recordings: list[Array],
        taught: list[bool],
        method: str,
        past: int | None,
        had_urdf: bool,
    ) -> TrainingSample:
        """Keep the (samples, channels) recordings; of long ones, evenly spaced pieces.

        The room is shared equally, and what a short recording does not need goes to the others.
        """
        room, kept = _MOST_VALUES // recordings[0].shape[1], list(recordings)
        by_length = sorted(range(len(kept)), key=lambda number: len(kept[number]))
        for done, number in enumerate(by_length):
            part, share = kept[number], room // (len(kept) - done)
            if len(part) > share:
                pieces = np.array_split(part, max(share // _PIECE, 1))
                gap = np.full((_GAP, part.shape[1]), np.nan)
                length = max(share // len(pieces) - _GAP, 0)
                kept[number] = np.vstack(
                    [rows for piece in pieces for rows in (piece[:length], gap)]
                )
            room -= len(kept[number])
        values, lengths = np.vstack(kept), np.array([len(part) for part in kept])
        is_partial = len(values) < sum(map(len, recordings))
        missing = np.isnan(values)
        return cls(
            np.nan_to_num(values),
            missing,
            lengths,
            np.array(taught),
            is_partial,
            method,
            had_urdf,
            past,
        )

    def check(self, sizes: dict[str, int]) -> None:
        """Refuse what no fit writes."""
        channels = sizes['m'] + sizes['p'] + sizes.get('c', 0)
        if self.lengths.sum() != sizes['rows'] or sizes['columns'] != channels:
            raise ModelError('the sample of the training data has the wrong shape')

    def recordings(self) -> list[Array]:
        """Return each recording as a fresh (samples, channels) array, with NaN for the unknown."""
        return np.split(np.where(self.missing, np.nan, self.values), np.cumsum(self.lengths)[:-1])


@dataclass(frozen=True, eq=False)
class Streams:
    """The timing of the training recordings.

    A model that was fitted on arrays has none, and a version-1 file only the first two fields.

    Attributes:
        output_timing: Each sensor's rate, and the least and most that it usually lay off the grid.
        usual_slips: How far receive times may have misplaced the outputs and the commands.
        output_stamped, input_stamped: Whether a channel is timed by stamps or by receive times.
        output_bunch: How many seconds a reading may have waited for the rest of its bunch.
        input_rate: Messages a second of a steady command; 0 for one that is sent on change.
        output_bend: A large but ordinary second difference of each sensor, over one sample period
            or its own interval, whichever is longer.
        output_wrap: The turn by which each sensor wrapped, such as 2π; 0 if it did not.
        command_timeout: The seconds after which the robot takes a command for zero; 0 for never.
        coarse_clock: Whether /clock was too coarse to time messages, so that their order did.
    """

    output_timing: Annotated[Array | None, Stored(float, 'p 3', least=0, most=_FASTEST)] = None
    usual_slips: Annotated[Array | None, Stored(float, '2', least=0)] = None
    output_stamped: Annotated[Array | None, Stored(bool, 'p')] = None
    output_bunch: Annotated[Array | None, Stored(float, 'p', least=0, most=1 / _SLOWEST)] = None
    input_stamped: Annotated[Array | None, Stored(bool, 'm')] = None
    input_rate: Annotated[Array | None, Stored(float, 'm', least=0, most=_FASTEST)] = None
    output_bend: Annotated[Array | None, Stored(float, 'p', least=0)] = None
    output_wrap: Annotated[Array | None, Stored(float, 'p', least=0)] = None
    command_timeout: Annotated[float | None, Stored(float, least=0, most=1 / _SLOWEST)] = None
    coarse_clock: Annotated[bool | None, Stored(bool)] = None

    def check(self, sizes: dict[str, int]) -> None:
        """Refuse what no fit writes."""
        if self.output_timing is not None and self.output_timing[:, 0].min() < _SLOWEST:
            raise ModelError('output_timing has a rate that is not positive')
