"""What fitting found out about how the messages come."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.errors import ModelError
from ddinv_ros.core.stored import Stored


@dataclass(frozen=True, eq=False)
class Streams:
    """The timing of the training recordings. A model that was fitted on arrays has none.

    Attributes:
        output_timing: Each sensor's rate, and the least and most that it usually lay off the grid.
        usual_slips: How far receive times may have misplaced the outputs and the commands.
    """

    output_timing: Annotated[Array | None, Stored(float, 'p 3', least=0)] = None
    usual_slips: Annotated[Array | None, Stored(float, '2', least=0)] = None

    def check(self, sizes: dict[str, int]) -> None:
        """Refuse what no fit writes."""
        if self.output_timing is not None and not self.output_timing[:, 0].all():
            raise ModelError('output_timing has a rate that is not positive')
