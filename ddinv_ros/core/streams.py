"""What fitting found out about how the messages come."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.storage import Stored

_SLOWEST, _FASTEST = 1e-9, 1e9  # Messages a second.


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
