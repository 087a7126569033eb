"""The context of a sample: whether monitoring is paused, and the values of the given channels.

Context channels are slow or latched, so they are not resampled. Each value is held from the time
at which it was received until the next one comes.
"""

from __future__ import annotations

import math
import operator
import re
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.limits import LARGEST_VALUE
from ddinv_ros.core.model import Model
from ddinv_ros.signals.channels import Source

PAUSE_SERVICE = '~/pause'  # Its calls are treated as messages, so that snapshots hold them too.
SERVICE_CONDITION = f'{PAUSE_SERVICE}:data'
WITHDRAWN = math.inf  # Ends a held value. NaN does not, since another publisher may have it.
REPORT_DELAY = 0.5  # Seconds by which a pause may be reported late.

_LONGEST_PAUSE = 600.0  # Seconds for which one message of a latched topic pauses the monitor.
_LEAST_LIFETIME, _MISSED_MESSAGES = 2.0, 5  # After which a steady topic's value expires.
_REPEATS, _SAME = 4, 0.005  # A topic is steady once it has repeated its value so often and closely.
_CLOSE_SPREADS, _CLOSE_ERRORS = 0.02, 2.0  # An estimate this near to its command has caught up.
_PROGRESS, _PATIENCE = 0.05, 1.0  # A robot that catches up gains this share in so many seconds.
_MOST_HELD = 1 << 16  # Values, while no sample comes to use them up.

_OPERATORS = {
    '<=': operator.le,
    '>=': operator.ge,
    '==': operator.eq,
    '!=': operator.ne,
    '<': operator.lt,
    '>': operator.gt,
}
_COMPARISON = re.compile(
    rf'(.+?)\s*({"|".join(_OPERATORS)})\s*(true|false|[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)',
    re.IGNORECASE,
)


class PauseCondition(NamedTuple):
    """`CHANNEL`, which holds while it is not zero, or a comparison such as `CHANNEL<VALUE`."""

    channel: str
    compare: Callable[[float, float], bool] = operator.ne
    limit: float = 0.0

    @classmethod
    def parse(cls, text: str) -> PauseCondition:
        """Read a condition. Text that is no comparison with a number is a channel's name."""
        if not (match := _COMPARISON.fullmatch(text.strip())):
            return cls(text.strip())
        channel, sign, limit = match.groups()
        number = {'true': '1', 'false': '0'}.get(limit.lower(), limit)
        return cls(channel, _OPERATORS[sign], float(number))


def context_channels(pause_while: Sequence[str] | None, given: Sequence[str] | None) -> list[str]:
    """Return the channels to read. They follow the model's inputs in the `Source`s."""
    paused_by = (PauseCondition.parse(text).channel for text in pause_while or ())
    return list(dict.fromkeys([*(given or ()), *paused_by]))


def without_context(source: Source, inputs: int) -> Source:
    """Return a source with only its outputs and the first `inputs` inputs."""
    kept = tuple(number for number in source.inputs if number < inputs)
    return source._replace(channels=source.channels[: len(source.outputs) + len(kept)], inputs=kept)


class HeldValue:
    """The history of one slow signal, by receive times in seconds.

    A value expires when a steady topic has missed several messages, or else after `longest`.

    Attributes:
        has_expired: Whether a value other than zero has expired while it was still needed.
    """

    def __init__(self, longest: float = math.inf) -> None:
        self.has_expired = False
        self._longest = self._lifetime = longest
        self._starts, self._ends, self._values = [-math.inf], [math.inf], [math.nan]
        self._latest = -math.inf
        self._repeat_intervals: deque[float] = deque(maxlen=_REPEATS)

    def __len__(self) -> int:
        return len(self._starts)

    @property
    def was_raised(self) -> bool:
        """Whether any value that is still held is positive."""
        return any(value > 0 for value in self._values)

    def add(self, time: float, value: float) -> None:
        """Hold a value from a time on. NaN is unknown."""
        if time < self._latest:  # The clock was set back, so the history lies in the future.
            self._starts = [min(start, time) for start in self._starts]
        elif math.isclose(value, self._values[-1], rel_tol=_SAME):
            self._repeat_intervals.append(time - self._latest)
            if len(self._repeat_intervals) == _REPEATS:
                missed = _MISSED_MESSAGES * median(self._repeat_intervals)
                self._lifetime = min(max(missed, _LEAST_LIFETIME), self._longest)
        else:
            self._repeat_intervals.clear()
        self._latest = time
        if value == self._values[-1] and time <= self._ends[-1]:
            self._ends[-1] = time + self._lifetime
        else:
            self._starts.append(time)
            self._ends.append(time + self._lifetime)
            self._values.append(value)

    def at(self, times: Array) -> Array:
        """Return the value at each time, shape (samples,); NaN where there is none."""
        held = np.searchsorted(self._starts, times, side='right') - 1
        values, expired = np.array(self._values)[held], times > np.array(self._ends)[held]
        self.has_expired |= bool(np.nan_to_num(values[expired]).any())
        return np.where(expired, np.nan, values)

    def forget_before(self, time: float) -> None:
        """Drop the values that were replaced before a time."""
        if count := bisect_right(self._starts, time) - 1:
            del self._starts[:count], self._ends[:count], self._values[:count]
            self._starts[0] = -math.inf


class Context:
    """Holds the context channels among some sources.

    Args:
        inputs: How many of the sources' inputs are commands. The rest are context channels.
        origin: The receive time in nanoseconds from which times are counted.

    Attributes:
        pauses: For each pause condition, 1 while it holds and 0 while it does not.
        given: The value of each given channel.
        widths: For each source with context channels, how many values stand before them.
    """

    def __init__(
        self,
        pause_while: Sequence[str] | None,
        given: Sequence[str] | None,
        sources: Sequence[Source],
        inputs: int,
        origin: int,
    ) -> None:
        self._origin, self._sources = origin, sources
        self.pauses = {text: HeldValue(_LONGEST_PAUSE) for text in pause_while or ()}
        self.given = {channel: HeldValue() for channel in given or ()}
        widths = [len(without_context(source, inputs).channels) for source in sources]
        self.widths = {n: own for n, own in enumerate(widths) if own < len(sources[n].channels)}
        self._conditions = {text: PauseCondition.parse(text) for text in self.pauses}
        if SERVICE_CONDITION in self.pauses:
            self.pauses[SERVICE_CONDITION] = HeldValue()

    def take(self, source: int, values: Sequence[float], received: int) -> None:
        """Take a message of one of the sources in `widths`, with all its values."""
        time, width = (received - self._origin) * 1e-9, self.widths[source]
        channels = self._sources[source].channels
        for channel, value in zip(channels[width:], values[width:], strict=True):
            if math.isnan(value):
                continue
            is_known = abs(value) < LARGEST_VALUE
            if channel in self.given:
                self.given[channel].add(time, value if is_known else math.nan)
            for text, (own, compare, limit) in self._conditions.items():
                if own == channel:
                    self.pauses[text].add(time, float(is_known and compare(value, limit)))

    def withdrawal(self, source: int) -> list[float]:
        """Return the values of a message that ends a source's pauses, and changes nothing else."""
        return [
            math.nan if channel in self.given else WITHDRAWN
            for channel in self._sources[source].channels
        ]

    def paused_by(self, times: Array) -> Array:
        """Return the index of the first condition that holds at each time, or -1; (samples,)."""
        causes = np.full(len(times), -1)
        for index, held in reversed(list(enumerate(self.pauses.values()))):
            if held.was_raised:
                causes[held.at(times) > 0] = index
        return causes

    def given_at(self, times: Array) -> Array:
        """Return the given channels, shape (samples, channels); NaN where one is unknown."""
        columns = [held.at(times) for held in self.given.values()]
        return np.reshape(columns, (len(columns), len(times))).T

    def forget_before(self, time: float) -> None:
        """Drop the values that no sample from this time on needs."""
        for held in (*self.pauses.values(), *self.given.values()):
            held.forget_before(time)

    def limit_memory(self) -> None:
        """Drop the values that have piled up for lack of samples."""
        for held in (*self.pauses.values(), *self.given.values()):
            if len(held) > _MOST_HELD:
                held.forget_before(math.inf)

    def notes(self) -> dict[tuple[str, str], str]:
        """Return what a user should know about the pause conditions, by (condition, subject)."""
        return {
            (text, 'expired'): f'{text} fell silent during a pause, so monitoring went on'
            for text, held in self.pauses.items()
            if held.has_expired
        }


class Gate:
    """Decides which samples are kept from the monitor, and why.

    A pause begins `delay` samples before it is reported. After its release it lasts until the
    estimates have come close to the commands, or have not come closer for a second.

    Attributes:
        delay: For how many samples the caller must hold each sample back before `reasons`.
    """

    def __init__(self, model: Model, context: Context, period: float) -> None:
        self._given = list(context.given)
        self._causes = [
            f'paused by {f"the service {PAUSE_SERVICE}" if text == SERVICE_CONDITION else text}'
            for text in context.pauses
        ]
        may_be_late = bool(context.pauses.keys() - {SERVICE_CONDITION})
        self.delay = math.ceil(REPORT_DELAY / period) * may_be_late
        training = model.training
        self._close = (
            _CLOSE_SPREADS * training.input_spread + _CLOSE_ERRORS * training.error
            if training
            else math.inf
        )
        self._patience = math.ceil(_PATIENCE / period) + model.lookahead
        self._commands: deque[Array] = deque(maxlen=model.lookahead + 1)
        self._least_gap, self._waiting = math.inf, 0

    def reasons(self, causes: Array, given: Array, estimates: Array, commands: Array) -> list[str]:
        """Return why each sample is kept from the monitor; nothing if none of them is.

        Args:
            causes: `Context.paused_by` for these samples, and for up to `delay` after them.
            given: Shape (samples, given channels).
            estimates: Of the inputs `lookahead` samples earlier, shape (samples, inputs).
            commands: Shape (samples, inputs).
        """
        paused, unknown = np.flatnonzero(causes >= 0), np.isnan(given)
        if not (self._waiting or len(paused) or unknown.any()):
            return []
        reasons = []
        for row, coming in enumerate(np.searchsorted(paused, range(len(commands))).tolist()):
            self._commands.append(commands[row])
            if coming < len(paused) and paused[coming] <= row + self.delay:
                self._least_gap, self._waiting = math.inf, self._patience
                reasons.append(self._causes[causes[paused[coming]]])
            elif self._waiting and self._is_catching_up(estimates[row]):
                reasons.append('paused until the robot has caught up with its commands')
            else:
                self._commands.clear()
                missing = unknown[row].any() and self._given[unknown[row].argmax()]
                reasons.append(f'no value from {missing}' if missing else '')
        return reasons

    def _is_catching_up(self, estimate: Array) -> bool:
        command = self._commands[0]
        error, size = (np.abs(x / self._close).max() for x in (estimate - command, command))
        if error < 1:
            self._waiting = 0
        elif (gap := min(error / max(size, 1), 1)) < self._least_gap - _PROGRESS:
            self._least_gap, self._waiting = gap, self._patience
        else:
            self._waiting -= 1
        return bool(self._waiting)
