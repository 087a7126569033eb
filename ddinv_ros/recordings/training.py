"""Training data in its context: without paused and labelled stretches, with the given channels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ddinv_ros.core.arrays import Array
from ddinv_ros.recordings.labels import Label, check_labels
from ddinv_ros.recordings.recording import Progress, Recording, RecordingError, Span
from ddinv_ros.recordings.sampling import TrainingData
from ddinv_ros.watch.context import REPORT_DELAY, Context, PauseCondition, context_channels

_CATCHING_UP = 2.0  # Seconds after a pause or a label that are left out too.
_LEAST_ROWS = 8  # `fit` would fill a shorter gap.


class HealthyData(NamedTuple):
    """For each recording, arrays with one row a sample. A row that is left out is NaN.

    Attributes:
        u, y: Shapes (samples, inputs) and (samples, outputs).
        given: Shape (samples, given channels).
        left_out: The seconds that were paused or labelled, in all.
        notes: What was wrong with the context channels.
    """

    u: list[Array]
    y: list[Array]
    given: list[Array]
    left_out: float
    notes: list[str]


def healthy_data(
    data: TrainingData,
    recordings: Sequence[Recording],
    contexts: Sequence[Context],
    labels: Sequence[Sequence[Label]],
) -> HealthyData:
    """Leave out the samples that are paused or labelled, or that lack a given channel."""
    before = round(REPORT_DELAY * data.rate)
    after = max(round(_CATCHING_UP * data.rate), _LEAST_ROWS)
    parts, excluded_rows = [], 0
    for number, (recording, context) in enumerate(zip(recordings, contexts, strict=True)):
        check_labels(labels[number], recording)
        times, received = data.times[number], np.nan_to_num(data.received[number])
        excluded = context.paused_by(received) >= 0
        for label in labels[number]:
            excluded |= (label.start <= times) & (times <= label.end)
        excluded &= np.isfinite(times)
        excluded_rows += int(excluded.sum())
        size = before + 1 + after
        excluded = maximum_filter1d(excluded, size, mode='constant', origin=after - size // 2)
        given = context.given_at(received)
        excluded |= np.isnan(given).any(axis=1)
        own = data.u[number], data.y[number], given
        parts.append([np.where(excluded[:, None], np.nan, array) for array in own])
    u, y, givens = map(list, zip(*parts, strict=True))
    if excluded_rows and all(np.isnan(part).all() for part in y):
        raise RecordingError(
            'every sample is paused or labelled: check --pause-while and --labels, or give '
            'recordings of normal work'
        )
    notes = [note for context in contexts for note in context.notes().values()]
    return HealthyData(u, y, givens, excluded_rows / data.rate, list(dict.fromkeys(notes)))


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
