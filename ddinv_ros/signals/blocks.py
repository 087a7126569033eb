"""A quicker way through the sampler for recordings: thousands of messages at once, as arrays.

It takes only blocks without a flaw, and gives the same samples as `Sampler.push` would.
"""

from __future__ import annotations

import copy
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.limits import LARGEST_VALUE
from ddinv_ros.signals.channels import Message
from ddinv_ros.signals.clocks import TimeJump
from ddinv_ros.signals.sampler import Sampled, Sampler, Sensed
from ddinv_ros.signals.streams import Stream
from ddinv_ros.signals.tracks import LONGEST_BRIDGE, Irregular, require

_LONGEST_WAIT = 500_000_000  # Between two messages. The watchdog must see a longer one.
_MOST_SKIPPED = 16  # Blocks that are not tried after a series of irregular ones.


class _Intake(NamedTuple):
    """A block of messages on their tracks.

    Attributes:
        received, times, jitters: Of each message, and of the leading clock after it.
        points: For each stream, what its track's `add_block` returned.
        brought: For each of those points, the index of its message; -1 if it is from before the
            block. One more entry, the length of the block, stands for a point that is yet to come.
    """

    received: Array
    times: Array
    jitters: Array
    points: dict[Stream[Any], tuple[Array, Array]]
    brought: dict[Stream[Any], Array]


class BlockSampler(Sampler):
    """A sampler that also takes whole blocks."""

    _block: Sampled | None = None  # Finished by `push_block`, and not collected yet.
    _failures = _skips = 0

    def push_block(self, messages: Sequence[Message]) -> tuple[Array, Array, Array] | None:
        """Take all these messages if their streams are regular. Otherwise take none of them.

        Returns:
            The new samples' times, their outputs of shape (samples, outputs), and the receive
            times of the messages that completed them; None if no message was taken.
        """
        self._skips -= 1
        if self.next_time is None or self._finished or self._block or self._skips >= 0:
            return None
        saved = copy.deepcopy(self.streams, {id(self.streams.sources): self.streams.sources})
        try:
            samples = self._sample(self._take(messages), self.next_time)
        except (Irregular, TimeJump, OverflowError):
            self.streams, self._skips = saved, min(self._failures, _MOST_SKIPPED)
            self._failures += 1
            return None
        self._failures = 0
        return samples

    def collect(self) -> Sampled | None:
        """Return the samples that were finished since the last call; None if there is none."""
        block, later, self._block = self._block, super().collect(), None
        if block and later:
            return Sampled._make(map(np.concatenate, zip(block, later, strict=True)))
        return block or later

    def _take(self, messages: Sequence[Message]) -> _Intake:
        streams = self.streams
        numbers, rows, *clocks = zip(*messages, strict=True)
        sources, stamps, received = (np.array(part, np.int64) for part in (numbers, *clocks))
        flat, waits = np.fromiter(chain.from_iterable(rows), float), np.diff(received)
        require(np.abs(flat).sum() < LARGEST_VALUE, ((waits >= 0) & (waits < _LONGEST_WAIT)).all())
        require(all(stream.label == stream.topic for stream in streams))  # None was split.
        widths = np.array([len(source.channels) for source in streams.sources])[sources]
        offsets = np.cumsum(widths) - widths
        intake = _Intake(received, *self._place(messages, sources, stamps, received), {}, {})
        for number, own_streams in enumerate(streams.by_source):
            own = np.flatnonzero(sources == number)
            require(len(own))
            for stream in own_streams:
                if stream.clock.by_arrival:
                    require(stream in streams.commands)
                    require(not stream.track.profiles[0].stamped or not stamps[own].any())
                else:
                    require((intake.times[own] == stamps[own]).all())
                values = flat[offsets[own, None] + stream.places]
                intake.points[stream] = stream.track.add_block(intake.times[own], values)
                earlier = len(intake.points[stream][0]) - len(own)
                intake.brought[stream] = np.r_[np.full(earlier, -1), own, len(messages)]
                stream.accepted += len(own)
        return intake

    def _place(
        self, messages: Sequence[Message], sources: Array, stamps: Array, received: Array
    ) -> tuple[Array, Array]:
        """Return the times and the leader's jitter, which must be their only uncertainty."""
        streams, leader = self.streams, self.streams.leader
        stamped = [stream.clock for stream in streams if not stream.clock.by_arrival]
        require(leader in stamped, all(clock.is_exact() for clock in stamped), leader.speed is None)
        require(len(leader.offsets) == leader.offsets.maxlen)
        irregularities = [clock.irregularities for clock in stamped]

        # What `LeadingClock.time_at` gives for a message without a stamp.
        leads = sources == 0
        offsets = np.r_[leader.offsets, (received - stamps)[leads]]
        least = sliding_window_view(offsets, len(leader.offsets)).min(axis=1)
        by_arrival = np.array([own[-1].clock.by_arrival for own in streams.by_source])[sources]
        times = np.where(by_arrival, received - least[leads.cumsum()], stamps)

        places = [[s.clock.place for s in own if s.clock in stamped] for own in streams.by_source]
        jitters = [leader.jitter]
        for source, values, stamp, arrival in compress(messages, (~by_arrival).tolist()):
            for place in places[source]:
                if place(values, stamp, arrival) != stamp:
                    raise Irregular
            jitters.append(leader.jitter)
        require(leader.speed is None, [c.irregularities for c in stamped] == irregularities)
        return times, np.array(jitters)[(~by_arrival).cumsum()]

    def _sample(self, intake: _Intake, start: int) -> tuple[Array, Array, Array]:
        sensors, points = self.streams.sensors, intake.points
        newest = int(min(points[stream][0][-1] for stream in sensors))
        slowest = max(stream.track.pace.expected for stream in sensors)
        require(start <= newest, intake.times.max() - newest < LONGEST_BRIDGE * slowest)
        grid = np.array(self._grid(start, points[sensors[0]][0].tolist(), newest))
        times, outputs = grid[:-1], np.zeros((2, len(grid) - 1, len(self._profiles.outputs)))
        sensed = np.full(len(times), -1)  # The message that completes each sample's outputs.
        for stream in sensors:
            outputs[:, :, stream.columns] = stream.track.at_block(points[stream], times)
            needed = points[stream][0].searchsorted(times - self._snap)
            sensed = np.maximum(sensed, intake.brought[stream][needed])
        self._finish_block(intake, grid, sensed, outputs)
        self.next_time, self.emitted = int(grid[-1]), self.emitted + len(times)
        return times, outputs[0], intake.received[sensed]

    def _grid(self, time: int, leading: list[int], newest: int) -> list[int]:
        """Return the times of the samples up to `newest`, and then that of the next one."""
        grid, snap, period = [time], self._snap, self.period
        while time - snap <= newest:
            after = bisect_right(leading, time + snap)
            miss = leading[after - 1] - time
            if miss < -snap and leading[after] - time <= -miss:
                miss = leading[after] - time
            time += period + (self._nudge(miss) if miss else 0)
            grid.append(time)
        return grid

    def _finish_block(self, intake: _Intake, grid: Array, sensed: Array, outputs: Array) -> None:
        """Give the waiting samples and the new ones their commands, as far as those are known."""
        waiting, points, brought = self._waiting, intake.points, intake.brought
        require(not any(sample.fresh for sample in waiting))
        held = [[s.outputs, s.errors or [0.0] * len(s.outputs)] for s in waiting]
        outputs = np.hstack([np.reshape(held, (-1, 2, outputs.shape[2])).swapaxes(0, 1), outputs])
        times = np.r_[np.array([sample.time for sample in waiting], np.int64), grid[:-1]]
        done = np.r_[np.full(len(waiting), -1), sensed]  # The message that finishes each sample.
        for stream in self.streams.commands:
            known = stream.track.known_block(points[stream][0], times)
            done = np.maximum(done, brought[stream][known])
        next_times = grid[sensed.searchsorted(done, 'right')]
        waits, count = next_times - times, int(done.searchsorted(len(intake.times)))
        require(count, done[0] >= 0)
        due, done = times[:count], done[:count]

        commands = np.zeros((2, count, len(self._profiles.inputs)))
        commands[0] = np.nan
        for stream in self.streams.commands:
            require(waits.max() < stream.track.least_wait)
            jitters, usual = intake.jitters[done], stream.track.profiles[0].jitter
            excess = np.sqrt((jitters**2 - usual**2).clip(0)) * stream.clock.by_arrival
            seen = np.asarray(brought[stream].searchsorted(done, 'right'))
            commands[:, :, stream.columns] = stream.track.at_block(
                points[stream], due, seen, excess
            )
        ready = np.maximum(np.minimum(intake.times[done], next_times[:count]), due)
        due, ready = ((part + self._to_origin) * 1e-9 for part in (due, ready))
        self._block = Sampled(due, ready, np.zeros(count, bool), *outputs[:, :count], *commands)
        rest = zip(times[count:].tolist(), *outputs[:, count:].tolist(), strict=True)
        self._waiting = deque(Sensed(time, values, errors, False) for time, values, errors in rest)
