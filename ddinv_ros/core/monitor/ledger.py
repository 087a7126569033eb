"""The open faults of an episode, and their numbers."""

from __future__ import annotations

from itertools import count
from typing import Generic, Protocol, TypeVar

from ddinv_ros.core.monitor.records import Fault


class _Told(Protocol):
    fault: Fault


Event = TypeVar('Event', bound=_Told)


class Ledger(Generic[Event]):
    """Holds events, each with the record of its fault as last told."""

    def __init__(self) -> None:
        self._numbers = count(1)
        self._events: list[Event] = []

    def reset(self) -> None:
        """Forget the faults."""
        self._events.clear()

    @property
    def is_open(self) -> bool:
        """Whether any fault is active."""
        return bool(self._events)

    @property
    def active(self) -> list[Fault]:
        """The faults that have not ended."""
        return [event.fault for event in self._events]

    def _new_fault(self, time: float) -> Fault:
        return Fault(next(self._numbers), '', 'unknown', time)
