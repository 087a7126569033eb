"""The input for which each detector's evidence is shown. No decision depends on it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.calibration import Calibration
from ddinv_ros.core.monitor.records import Fault


class Attribution:
    """An inverse detector has its own input; a forward one, the input that moves its output most.

    A fault shows in every output. While it is blamed on inputs, no other gets a forward detector.
    """

    def __init__(self, inputs: Sequence[str], calibration: Calibration) -> None:
        self._indices = {name: index for index, name in enumerate(inputs)}
        count, outputs = len(inputs), len(calibration.forward)
        taps = calibration.forward.reshape(outputs, -1, count + outputs)[:, :, :count]
        drivers = (np.linalg.norm(taps, axis=1) * calibration.noise).argmax(axis=1)
        self._drivers = np.concatenate([drivers, drivers, drivers[:1]])
        self._assign([])

    def by_input(self, severity: Array, faults: Sequence[Fault]) -> Array:
        """Return each input's highest of the (samples, detectors) severities, given the faults."""
        indices = self._indices
        blamed = [indices[name] for fault in faults for name in fault.channels if name in indices]
        if blamed != self._blamed:
            self._assign(blamed)
        return np.maximum.reduceat(severity[:, self._by_owner], self._first_of_owner, 1)

    def _assign(self, blamed: list[int]) -> None:
        inputs, forward = np.arange(len(self._indices)), self._drivers
        if blamed:
            forward = np.where(np.isin(forward, blamed), forward, blamed[0])
        owners = np.concatenate([inputs, inputs, forward])
        self._blamed, self._by_owner = blamed, np.argsort(owners, kind='stable')
        self._first_of_owner = np.searchsorted(owners[self._by_owner], inputs)
