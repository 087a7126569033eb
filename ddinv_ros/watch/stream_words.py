"""The rates, clocks and flaws of streams in words."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ddinv_ros.core.model import Model
from ddinv_ros.signals.channels import are_topics, parse
from ddinv_ros.signals.sampler import Sampler
from ddinv_ros.signals.sensors import SensorTrack
from ddinv_ros.signals.streams import Stream

RIVALS_REMEDY = 'keep one publisher and one clock, and record again'
_FLAWS = (
    'long gaps',
    'time jumps',
    'bridged samples',
    'bridged commands',
    'late messages',
    'duplicates',
    'missing values',
    'outliers',
    'clashing readings',
)
_NUMBER = re.compile(r'[-+]?\b\d[\d.]*(?:e[-+]?\d+)?')


def describe_stream(sampler: Sampler) -> dict[str, object]:
    """Return the rates, the clock offsets and the count of each flaw."""
    streams = sampler.streams
    facts: dict[str, object] = {'model rate (Hz)': round(1e9 / sampler.period, 3)}
    for sensor in streams.sensors:
        if rate := sensor.track.pace.rate:
            facts[f'{sensor.label} rate (Hz)'] = round(rate, 3)
    for stream in streams:
        if (offset := stream.clock.stamp_offset) is not None:
            facts[f'{stream.topic} stamp offset (s)'] = round(offset * 1e-9, 3)
    jitter = max(stream.clock.excess_timing_error() for stream in streams)
    facts['excess timing uncertainty (s)'] = round(jitter * 1e-9, 4)
    return {**facts, **{flaw: streams.flaws[flaw] for flaw in _FLAWS}}


def flaws(sampler: Sampler) -> dict[str, int]:
    """Return the count of each flaw that the streams had."""
    return {flaw: count for flaw in _FLAWS if (count := sampler.streams.flaws[flaw])}


def flaw_counts(sampler: Sampler) -> str:
    """List the flaws that the streams had; empty if they had none."""
    return ', '.join(f'{flaw}: {count}' for flaw, count in flaws(sampler).items())


def stream_notes(sampler: Sampler) -> dict[tuple[str, str], str]:
    """Return what a user could mend about each topic, by (topic, subject)."""
    notes, streams = {}, sampler.streams
    for stream in streams:
        if stream.clock.has_bad_stamps:
            notes[stream.topic, 'stamps'] = unusable_stamps(stream.topic)
        if shift := stream.clock.shift:
            notes[stream.topic, 'offset'] = (
                f'{stream.label} is stamped by another clock than {streams.sensors[0].label}: '
                f'corrected an offset of {shift * 1e-9:+.3f} s'
            )
    for sensor in streams.sensors:
        if sensor.track.ever_disputed:
            notes[sensor.topic, 'dispute'] = f'{dispute(sensor)}: the overlap is left out'
    return notes


def unusable_stamps(topic: str) -> str:
    """Say that stamps are there, but zero, stuck or in disorder."""
    return f'{topic} has no usable stamps: using receive time'


def learned_timeout(seconds: float) -> str:
    """Say which command timeout `fit` found in the data."""
    return (
        f'the robot stops {seconds:g} s after its last command, and the model keeps that; give '
        '--command-timeout if it is wrong'
    )


def rivals(label: str) -> str:
    """Name the two causes of readings that contradict each other."""
    return f'two publishers disagree about {label}, or a clock was set back'


def dispute(sensor: Stream[SensorTrack]) -> str:
    """Say why readings of almost the same time keep disagreeing."""
    if sensor.track.pace.often_waits:
        return f'the stamps of {sensor.label} come in bunches, unlike in training'
    return rivals(sensor.label)


def wrong_rate(sensor: Stream[SensorTrack]) -> str:
    """Give both rates, if messages come steadily slower than the model was fitted for."""
    pace = sensor.track.pace
    if not pace.slow_interval:
        return ''
    return (
        f'wrong rate: {sensor.label} comes at {1e9 / pace.slow_interval:.4g} Hz, and the model '
        f'needs {1e9 / pace.expected:.4g} Hz'
    )


def jumping(sampler: Sampler) -> str:
    """Blame stamps that leave no stretch long enough to use."""
    jumps = sampler.streams.flaws['time jumps']
    return f'the stamps jump {jumps} times, ending with {sampler.last_break}; mend that driver'


def streams_json(model: Model) -> list[dict[str, Any]]:
    """Return what `fit` decided about each channel's timing; nothing if the model lacks that."""
    facts: Any = model.streams
    if facts is None or facts.input_rate is None:
        return []
    sensors = zip(facts.output_stamped, facts.output_timing[:, 0], facts.output_bunch, strict=True)
    commands = zip(facts.input_stamped, facts.input_rate, [0.0] * len(model.inputs), strict=True)
    wraps = [] if facts.output_wrap is None else facts.output_wrap.tolist()
    turns = dict(zip(model.outputs, wraps, strict=False))
    return [
        {
            'channel': name,
            'time': 'stamps' if stamped else 'receive time',
            'rate': float(rate) or None,
            'sent': 'in bunches' if bunch else 'steadily' if rate else 'on change',
            'wraps': turns.get(name) or None,
            'timeout': (name in model.inputs and facts.command_timeout) or None,
        }
        for name, (stamped, rate, bunch) in zip(
            (*model.outputs, *model.inputs), (*sensors, *commands), strict=True
        )
    ]


def streams_text(model: Model) -> list[str]:
    """Return the same as one line a topic. The columns of a table share a line if they can."""
    items = streams_json(model)
    if not are_topics([item['channel'] for item in items]):
        names: dict[str, list[str]] = {}
        for item in items:
            names.setdefault(_how_sent(item), []).append(item['channel'])
        return [f'{"all" if len(names) == 1 else ", ".join(n)}: {how}' for how, n in names.items()]
    topics: dict[str, dict[str, Any]] = {}
    for item in sorted(items, key=lambda item: (item['rate'] is not None, not item['wraps'])):
        topics.setdefault(parse(item['channel'])[0], item)
    return [f'{name}: {_how_sent(i)}, timed by {i["time"]}' for name, i in sorted(topics.items())]


def without_numbers(text: str) -> str:
    """Return what two messages share if only their figures differ."""
    return _NUMBER.sub('#', text)


def once(notes: Iterable[tuple[Path, str]]) -> list[str]:
    """Return one line for each kind of note on some recordings, which names the first of them."""
    kinds: dict[str, dict[Path, str]] = {}
    for path, note in notes:
        kinds.setdefault(without_numbers(note), {}).setdefault(path, note)
    return [
        '{}: {}'.format(*next(iter(found.items())))
        + f' (likewise in {len(found) - 1} more)' * (len(found) > 1)
        for found in kinds.values()
    ]


def _how_sent(item: dict[str, Any]) -> str:
    details = {
        'rate': ' at {:.4g} Hz',
        'wraps': ', wraps by {:.6g}',
        'timeout': ', zero after {:g} s',
    }
    said = (text.format(item[key]) for key, text in details.items() if item[key])
    return f'sent {item["sent"]}' + ''.join(said)
