"""Training data in its context: without paused and labelled stretches, with the given channels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ddinv_ros.core.arrays import Array
from ddinv_ros.recordings.labels import Label
from ddinv_ros.recordings.recording import Progress, Recording, RecordingError, Span
from ddinv_ros.recordings.replay import Replay
from ddinv_ros.recordings.sampling import TrainingData
from ddinv_ros.watch.context import REPORT_DELAY, Context, PauseCondition, context_channels

_CATCHING_UP = 2.0  # Seconds after a pause or a label that are left out too.
_LEAST_ROWS = 8  # `fit` would fill a shorter gap.


class HealthyPart(NamedTuple):
    """One recording as `fit` takes it, with one row a sample. A row that is left out is NaN.

    Attributes:
        u, y, given: Shapes (samples, inputs), (samples, outputs) and (samples, given channels).
        times: Seconds from the start of the recording, shape (samples,).
        left_out: The seconds that were paused or labelled.
    """

    u: Array
    y: Array
    given: Array
    times: Array
    left_out: float


def sampled_part(
    data: TrainingData, number: int, context: Context, labels: Sequence[Label]
) -> HealthyPart:
    """Return one of the recordings that were sampled for a new model."""
    times, received = data.times[number], np.nan_to_num(data.received[number])
    paused = (context.paused_by(received) >= 0) & np.isfinite(times)
    whole = HealthyPart(data.u[number], data.y[number], context.given_at(received), times, 0)
    return _without(whole, paused, labels, data.rate)


def replayed_part(replay: Replay, labels: Sequence[Label]) -> HealthyPart:
    """Return a recording as a model's monitor sees it, for teaching that model."""
    if not replay.has_commands:
        raise RecordingError('a recording lacks the commands: give only those that have them')
    frames = [block.samples for block in replay if block.samples is not None]
    times, _, u, y, u_errors, y_errors, given = map(np.concatenate, zip(*frames, strict=True))
    # The monitor gets a single NaN row at a break, and a bridged value with its likely error.
    breaks = np.repeat(np.flatnonzero(np.isnan(y).all(axis=1)), _LEAST_ROWS)
    u, y = np.where(u_errors > 0, np.nan, u), np.where(y_errors > 0, np.nan, y)
    arrays = (np.insert(array, breaks, np.nan, axis=0) for array in (u, y, given, times))
    whole = HealthyPart._make([*arrays, 0])
    return _without(whole, np.zeros(len(whole.u), bool), labels, replay.settings.rate or 1)


def _without(part: HealthyPart, paused: Array, labels: Sequence[Label], rate: float) -> HealthyPart:
    """Leave out the samples that are paused or labelled, or that lack a given channel."""
    marked = paused.copy()
    for label in labels:
        marked |= (label.start <= part.times) & (part.times <= label.end)
    after = max(round(_CATCHING_UP * rate), _LEAST_ROWS)
    size = round(REPORT_DELAY * rate) + 1 + after
    excluded = maximum_filter1d(marked, size, mode='constant', origin=after - size // 2)
    excluded |= np.isnan(part.given).any(axis=1)
    u, y, given = (np.where(excluded[:, None], np.nan, array) for array in part[:3])
    return HealthyPart(u, y, given, part.times, float(marked.sum() / rate))


def as_arguments(
    parts: Sequence[HealthyPart], given: Sequence[str]
) -> tuple[list[Array], list[Array], dict[str, list[Array]] | None]:
    """Return the `u`, `y` and `given` that `fit` and `extend` take."""
    if all(part.left_out and np.isnan(part.y).all() for part in parts):
        raise RecordingError(
            'every sample is paused or labelled: check --pause-while and --labels, or give '
            'recordings of normal work'
        )
    by_name = {name: [part.given[:, n] for part in parts] for n, name in enumerate(given)}
    return [part.u for part in parts], [part.y for part in parts], by_name or None


def read_context(
    recording: Recording,
    pause_while: Sequence[str],
    given: Sequence[str],
    span: Span,
    progress: Progress,
) -> Context:
    """Read a recording's context channels. A pause condition that it lacks never holds."""
    channels = context_channels(pause_while, given)
    if missing := [name for name in channels if name not in given and not recording.offers(name)]:
        recording.warn(f'it has no {", ".join(missing)}, so no pause is left out for that')
    channels = [name for name in channels if name not in missing]
    sources = recording.sources((), channels) if channels else []
    context = Context(pause_while, given, sources, 0, recording.start)
    if sources:
        for source, values, _, received in progress(recording, recording.messages(sources, span)):
            context.take(source, values, received)
    return context


def spelt_out(conditions: Sequence[str], recordings: Sequence[Recording]) -> list[str]:
    """Return pause conditions with full channel names and without wildcards.

    Raises:
        ChannelError: No recording has a condition's channel.
    """
    result = []
    for text in map(str.strip, conditions):
        channel = PauseCondition.parse(text).channel
        recording = next((each for each in recordings if each.offers(channel)), recordings[0])
        result += [name + text[len(channel) :] for name in recording.expand(channel)]
    return list(dict.fromkeys(result))
