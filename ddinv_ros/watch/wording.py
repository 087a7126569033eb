"""The messages about faults, and about the rates, clocks and flaws of streams."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from pathlib import Path

from ddinv_ros.core.families.arm.causes import CONTACT, PAYLOAD
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.signals.sampler import Sampler
from ddinv_ros.signals.sensors import SensorTrack
from ddinv_ros.signals.streams import Stream

_KINDS = {
    'bias': 'bias of {size:+.3g}{unit}',
    'loss_of_effectiveness': 'loss of effectiveness of {size:.0%}',
    'stuck': 'stuck at {size:.3g}{unit}',
    'unknown': 'fault of unknown kind, {size:+.3g}{unit} on average',
    'slip': 'slip: the wheels obey and the body does not',
    'sensor_bias': 'sensor bias of {size:+.3g}{unit}',
    'sensor_frozen': 'sensor frozen at {size:.3g}{unit}',
    'sensor_noise': 'sensor noise of {size:.3g}{unit}',
    'sensor_unknown': 'sensor fault of unknown kind',
}
# The units that ROS fixes for a field, by the end of a channel's name. A joint may turn or slide,
# so its fields have none.
_UNITS = {
    r'linear_acceleration\.[xyz]|accel\.linear\.[xyz]': 'm/s²',
    r'accel\.angular\.[xyz]': 'rad/s²',
    r'linear\.[xyz]|drive\.speed': 'm/s',
    r'angular(_velocity)?\.[xyz]': 'rad/s',
    r'steering_angle|orientation\.(roll|pitch|yaw)': 'rad',
    r'force\.[xyz]': 'N',
    r'torque\.[xyz]': 'N m',
}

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


def unit_of(channel: str) -> str:
    """Return the unit of a ROS channel where its field fixes one, and '' otherwise."""
    units = (unit for field, unit in _UNITS.items() if re.search(rf'[:.]({field})$', channel))
    return next(units, '')


def describe_fault(fault: Fault, model: Model, *, named: bool = True) -> str:
    """Say what a fault is, and what else it could be."""
    if fault.kind in (CONTACT, PAYLOAD):
        return _from_outside(fault)
    is_wheel = bool(fault.part and model.sees_slip is not None and not fault.is_sensor)
    unit = f' {"rad/s" if is_wheel else unit_of(fault.channel)}'.rstrip()
    what = 'fault, not yet sized' if fault.size is None else _KINDS[fault.kind]
    text = f'{fault.channel}: ' * named
    if fault.part and fault.part not in fault.channel:
        text += f'the motor of {fault.part}: ' if is_wheel else f'{fault.part}: '
    text += what.format(size=fault.size, unit=unit)
    if fault.told is not None and fault.does is not None:
        # As many decimals as give the larger of the two three digits.
        digits = max(2 - math.floor(math.log10(max(abs(fault.told), abs(fault.does)) or 1)), 0)
        told, does = (
            f'{round(value, digits) + 0:.{digits}f}' for value in (fault.told, fault.does)
        )
        text += f' (told {told}{unit}, does {does})'
    others = [name for name in fault.channels if name != fault.channel]
    if others and not is_wheel and fault.kind != 'slip':
        text += f'; no single input explains it, as it also involves {", ".join(others)}'
    if fault.alternatives:
        text += f'; cannot be told apart from a fault in {" or ".join(fault.alternatives)}'
    if not (model.tells_sensors_apart or fault.is_sensor):
        text += '; this model cannot tell it apart from a sensor fault'
    return text


def _from_outside(fault: Fault) -> str:
    place = f' on {fault.link}' if fault.link else ''
    if fault.kind == CONTACT:
        return f'contact{place}, which adds up to {fault.size:+.3g} to {fault.channel}'
    if fault.size is None:
        return f'payload{place}, whose mass cannot be told'
    return f'payload of {fault.size:.3g} kg{place}, if the efforts are in N m'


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
    """Say that the stamps jump too often to leave a usable stretch."""
    jumps = sampler.streams.flaws['time jumps']
    return f'the stamps jump {jumps} times, ending with {sampler.last_break}; mend that driver'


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
