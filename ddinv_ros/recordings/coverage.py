"""How much of a recording a replay checked, and whether that is enough to say "no fault"."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ddinv_ros.recordings.outcome import Tally
from ddinv_ros.recordings.recording import Recording, Span
from ddinv_ros.watch.health import CANNOT_TELL, PAUSED
from ddinv_ros.watch.history import History, Stretch, covered
from ddinv_ros.watch.pipeline import Pipeline
from ddinv_ros.watch.watchdog import Watchdog

_MOST_LOST = 0.1  # Of the recording, to damage or to a failed stream.
_CLOCK_STEP = 3e7  # Seconds. A gap of a year is a clock that was set.
_MOST_BLIND = 0.5  # Of the time with samples, for any other reason.


class Coverage(NamedTuple):
    """What a verdict rests on.

    Attributes:
        checked: The share of the replayed time in which the least watched input was watched.
        blind_spot: Why a lack of faults would prove nothing; None if it would.
        gaps: The stretches without samples.
    """

    checked: float
    blind_spot: str | None
    gaps: tuple[Stretch, ...]


def measure_coverage(
    recording: Recording,
    span: Span,
    pipeline: Pipeline,
    watchdog: Watchdog,
    history: History,
    tally: Tally,
) -> Coverage:
    """Return how much of a span a finished replay checked, and why no fault may prove nothing."""
    model, timeout = pipeline.model, watchdog.timeout
    ends_inside = span.end is not None and span.end <= recording.duration
    end = span.end if span.end and ends_inside else recording.duration
    # Damage cannot always be placed in time. Within a chosen part it shows as gaps.
    damaged = 0.0 if ends_inside else recording.lost

    statuses = {name: history.stretches(f'actuator {name}', end) for name in model.inputs}
    blind = {name: _starting(CANNOT_TELL, stretches) for name, stretches in statuses.items()}
    paused = _starting(PAUSED, (stretch for own in statuses.values() for stretch in own))
    stream = history.stretches('stream', end)
    gaps = tuple(_gaps(tally, span.start, end))
    steps = [gap for gap in gaps if gap.end - gap.start > _CLOCK_STEP]
    whole = end - span.start
    length = max(whole - covered(steps), 1e-9)
    # A command that is sent on change has not failed while it waits for its first change.
    commands = pipeline.sampler.streams.commands
    waits = [f'no commands from {s.label}' for s in commands if s.track.profiles[0].on_change]
    failures = [s for s in stream if s.level != 'OK' and s.message not in waits]
    lost = _beyond([*failures, *gaps], [*paused, *steps])
    watched = whole - max(covered([*own, *gaps]) for own in blind.values())
    compared = tally.compared / tally.samples * (whole - covered(gaps))
    checked = max(min(1 - damaged, watched / length, compared / length), 0.0)

    def blind_spots() -> Iterator[str]:
        if missing := [name for name in model.inputs if not recording.offers(name)]:
            yield f'the recording has no commands on {", ".join(missing)}'
        if model.calibration is None and not pipeline.settings.thresholds:
            yield 'the model has no calibration, and no --thresholds were given'
        if damaged > _MOST_LOST:
            yield f'{damaged:.0%} of the recording was lost to damage'
        if silent := [label for label, age in watchdog.ages.items() if age > timeout]:
            yield f'{", ".join(silent)} stopped before the end'
        active = whole - covered([*gaps, *paused])
        yield from _mostly_blind(blind, [*gaps, *paused], active)
        if compared <= max(_MOST_BLIND * active, 0):
            cause = ', as the rest was paused' * bool(paused)
            yield f'only {tally.compared} of {tally.samples} samples could be compared{cause}'
        if failures and failures[-1] is stream[-1]:
            start, _, level, message = stream[-1]
            is_paused = any(stretch.end >= end for stretch in paused)
            if level == 'ERROR' or (end - start > timeout and not is_paused):
                yield message
        if lost > max(_MOST_LOST * length, timeout):
            cause = _main_message(failures if covered(failures) > lost / 10 else gaps)
            yield f'{lost:.3g} s of {length:.3g} s were lost ({cause})'

    return Coverage(checked, next(blind_spots(), None), gaps)


def _gaps(tally: Tally, start: float, end: float) -> Iterator[Stretch]:
    """Yield the stretches without samples between two times, those at either end included."""
    edges = [start, *(time for run in tally.runs for time in run), end]
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        if min(last, end) - max(first, start) > tally.longest_step:
            yield Stretch(max(first, start), min(last, end), 'WARN', 'gaps in the sensor data')


def _mostly_blind(
    blind: dict[str, list[Stretch]], idle: list[Stretch], active: float
) -> Iterator[str]:
    """Yield the main reason, if an input was "cannot tell" for most of the `active` seconds."""
    reasons = {
        name: _main_message(own).removeprefix(CANNOT_TELL)
        for name, own in blind.items()
        if own and _beyond(own, idle) > _MOST_BLIND * active
    }
    for reason in reasons.values():
        names = ', '.join(name for name in reasons if reasons[name] == reason)
        if 'this input' in reason:
            yield reason.replace('this input', names)
        else:
            yield reason if len(reasons) == len(blind) else f'{reason}, for {names}'


def _beyond(stretches: list[Stretch], excused: list[Stretch]) -> float:
    """Return the seconds that lie in `stretches`, but not in `excused`."""
    return covered([*stretches, *excused]) - covered(excused)


def _starting(words: str, stretches: Iterable[Stretch]) -> list[Stretch]:
    return [stretch for stretch in stretches if stretch.message.startswith(words)]


def _main_message(stretches: Iterable[Stretch]) -> str:
    """Return the message that held for the longest time in all."""
    seconds: dict[str, float] = defaultdict(float)
    for start, end, _, message in stretches:
        seconds[message] += end - start
    return max(seconds, key=seconds.__getitem__)
