"""Keeping a few dozen glimpses of an event, and asking for its cause now and then."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.families.arm.arm import Arm
from ddinv_ros.core.families.arm.causes import PAYLOAD, Cause, explain
from ddinv_ros.core.families.arm.dynamics import Motion, pseudo_inertias
from ddinv_ros.core.families.arm.gauge import State

_MOST_GLIMPSES = 48
_MEMORY = 5.0  # Seconds.
_FIRST_LOOK = 0.1  # Seconds.
_LONGEST_WAIT = 2.0  # Seconds.
_FADED = 0.7  # Of what a payload's residual was while it showed.
_PAYLOAD_ERROR = 0.1  # Of a payload's largest effort on a joint.
_SETTLED = 2.0  # Seconds.


class Glimpse(NamedTuple):
    """One moment: the state, and each joint's residual with its standard deviation."""

    state: State
    residual: Array
    scale: Array


class Dossier:
    """Follows one event.

    Attributes:
        cause: The latest verdict.
        peaks: Each joint's largest residual, with its sign.
    """

    def __init__(self, arm: Arm, period: float, cause: Cause) -> None:
        self._arm, self._period, self.cause = arm, period, cause
        self.peaks = np.zeros(len(arm.gains))
        self._glimpses: list[tuple[float, Glimpse]] = []
        self._seen, self._stride, self._unseen = 0, 1, 0.0
        self._judged_at, self._due = 0.0, max(_FIRST_LOOK, 2 * period)

    @property
    def knows_payload(self) -> bool:
        """Whether the event is a payload that is known well enough to see past it."""
        return self.cause.kind == PAYLOAD and self._judged_at >= _SETTLED

    def see(self, glimpse: Glimpse | None) -> None:
        """Take in the next glimpse, one `period` after the last; None while nothing shows."""
        if glimpse is None:
            if not self._judged_at:
                self.conclude()
            self._unseen += self._period
            return
        self._unseen = 0.0
        self._seen += 1
        age, residual = self._seen * self._period, glimpse.residual
        self.peaks = np.where(np.abs(residual) > np.abs(self.peaks), residual, self.peaks)
        if self._seen % self._stride == 0:
            self._glimpses.append((age, glimpse))
        if len(self._glimpses) > _MOST_GLIMPSES:
            if age < _MEMORY:
                self._glimpses, self._stride = self._glimpses[::2], 2 * self._stride
            else:
                del self._glimpses[0]
        if age >= self._due:
            self._due = min(1.6 * age, age + _LONGEST_WAIT)
            self.conclude()

    def conclude(self) -> None:
        """Judge by all that was seen."""
        if not self._glimpses or self._glimpses[-1][0] == self._judged_at:
            return
        ages, glimpses = zip(*self._glimpses, strict=True)
        states, residuals, scales = map(np.array, zip(*glimpses, strict=True))
        state = State(*np.concatenate(states, axis=2))
        cause = explain(self._arm, state, np.array(ages), residuals.T, scales.T)
        # The last seconds of a long event may show less than the earlier ones did.
        if ages[-1] < _MEMORY or (cause.kind and (cause.mass or not self.cause.mass)):
            self.cause = cause
        self._judged_at = ages[-1]

    def is_hidden(self, glimpse: Glimpse, visible: Array) -> bool:
        """Say whether a payload may still be there, in a pose that does not show it."""
        unproven = self.cause.kind != PAYLOAD and self._unseen > _MEMORY
        if self.cause.inertias is None or unproven:
            return False
        carried = np.abs(self._carried(glimpse))
        _, sizes, scales = zip(*(one for _, one in self._glimpses), strict=True)
        scale = np.min(scales, axis=0)
        usual = np.median((np.abs(sizes) / scale).max(axis=1))
        return bool((carried < visible).all() and (carried / scale).max() < _FADED * usual)

    def without_payload(self, glimpse: Glimpse) -> Glimpse:
        """Return what the payload leaves of a residual, with the error in that added."""
        arm, carried = self._arm, self._carried(glimpse)
        largest = np.maximum(np.abs(self.peaks), np.abs(carried))
        torques = _PAYLOAD_ERROR * largest / np.abs(arm.gains)
        # A load that is misplaced by a little is so for the joints that barely feel it, too.
        error = arm.gains * np.hypot(torques, _PAYLOAD_ERROR * torques.max())
        scale = np.linalg.norm([glimpse.scale, error, arm.misplaced(largest)], axis=0)
        return Glimpse(glimpse.state, glimpse.residual - carried, scale)

    def _carried(self, glimpse: Glimpse) -> Array:
        arm, motion = self._arm, Motion(self._arm.chain, *glimpse.state[:3])
        torques = motion.efforts(pseudo_inertias(np.asarray(self.cause.inertias)))
        return np.asarray(-arm.response(glimpse.state, arm.load(motion)) * torques)[:, 0]
