"""Recordings in; their commands and their sensors out. Names propose, and the data decides."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import starmap
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.limits import MAX_CHANNELS
from ddinv_ros.recordings.choice.commands import choose_commands, command_groups
from ddinv_ros.recordings.choice.omissions import Omissions, as_arguments, listed
from ddinv_ros.recordings.choice.regressions import Regressions
from ddinv_ros.recordings.choice.roles import (
    CONTROL_ERROR,
    CONTROLS,
    NamedChannel,
    Quantity,
    Role,
    any_of,
    classify,
    signal_topics,
    words_of,
)
from ddinv_ros.recordings.choice.sensors import choose_sensors
from ddinv_ros.recordings.choice.traces import Trace, is_copy, is_noiseless, read_traces
from ddinv_ros.recordings.recording import Progress, Recording, Span
from ddinv_ros.signals.channels import parse
from ddinv_ros.signals.places import numeric_fields

_MOST_MESSAGES = 1_000_000
_MOST_MESSAGES_TO_CHECK = 50_000
_POORLY_SEEN, _UNSEEN = 0.5, 0.9  # Of a command's variance, left by the sensors.
_ADDS_NOTHING = 0.05  # Of each sensor's variance.
_FOLLOWS = 0.2  # Of a sensor's variance, left by the commands.
_CONSTANT = 'never changes; vary it while recording'
_STOP = any_of('e ?stop(ped)?, emergency, run ?stop, (protective|safety) stop(ped)?, kill switch')
_RELEASED = any_of('ok, released, clear, not')


class Choice(NamedTuple):
    """The channels to fit.

    Attributes:
        notes: Warnings about them.
        left_out: Likely channels that were not chosen, as phrases of the form 'NAMES (REASON)'.
    """

    inputs: list[str]
    outputs: list[str]
    notes: list[str]
    left_out: list[str]


def choose_channels(
    recordings: Sequence[Recording],
    inputs: Sequence[str],
    outputs: Sequence[str],
    span: Span,
    progress: Progress,
    reserved: Collection[str] = (),
) -> Choice:
    """Fill in whichever of `inputs` and `outputs` is empty, never with a `reserved` channel."""
    _refuse_too_many(inputs, outputs)
    warnings = [list(recording.warnings) for recording in recordings]
    given = {name: _classified(recordings[0], name) for name in (*inputs, *outputs)}
    is_complete, omissions = inputs and outputs, Omissions()
    offered = [] if is_complete else _offered(recordings, omissions)
    offered = [channel for channel in offered if channel.name not in (*given, *reserved)]
    most = _MOST_MESSAGES_TO_CHECK if is_complete else _MOST_MESSAGES
    traces = read_traces(recordings, [*given.values(), *offered], span, progress, most)
    for recording, earlier in zip(recordings, warnings, strict=True):
        recording.warnings[:] = earlier  # What is not chosen must not matter.
    commands, sensors = ([traces[n] for n in names if n in traces] for names in (inputs, outputs))
    if is_complete:
        return Choice(list(inputs), list(outputs), _copy_warnings(commands, sensors), [])
    if constant := [name for name in given if name not in traces]:
        raise DdinvError(f'{constant[0]} never changes, or has no value: choose another channel')
    omissions.add((c for c in offered if c.name not in traces and c.is_named_command), _CONSTANT)
    free = [trace for name, trace in traces.items() if name not in given]
    choice = _complete(commands, sensors, free, omissions)
    _refuse_too_many(choice.inputs, choice.outputs)
    choice.notes.extend(_copy_warnings([traces[name] for name in choice.inputs], sensors))
    return choice


def stop_conditions(recording: Recording) -> list[str]:
    """Return a condition for `--pause-while` for each channel that is named like an e-stop."""
    channels = [] if recording.topics else [column.name for column in recording.survey()]
    for topic, kind in recording.topics.items():
        if _STOP.search(words_of(topic)) or kind.endswith('Status'):
            try:
                channels += [f'{topic}:{field}' for field in numeric_fields(recording.first(topic))]
            except DdinvError:  # Its type is undefined, so it could not pause anything.
                continue
    return [
        f'{name}==0' if _RELEASED.search(words_of(name)) else name
        for name in channels
        if _STOP.search(words_of(name.replace(':data', '').rpartition(':')[2]))
    ]


def _complete(
    inputs: list[Trace], outputs: list[Trace], free: list[Trace], omissions: Omissions
) -> Choice:
    """Choose the commands if there are no `inputs`, and the sensors if there are no `outputs`."""
    measured = outputs or [trace for trace in free if trace.role is Role.MEASUREMENT]
    if not measured:
        raise _refusal('nothing that changes looks like a sensor', '-y', [], omissions)
    regressions, notes = Regressions(measured), []

    def sensors_for(commands: list[Trace]) -> list[Trace]:
        if chosen := outputs or choose_sensors(measured, commands, regressions, omissions):
            return chosen
        cause = f'no sensor follows {listed([command.name for command in commands])}'
        raise _refusal(cause, '-y', [], omissions)

    if not (commands := inputs):
        groups = command_groups(free, measured)
        if omissions.has_command:  # A base's measurements must not stand in for its lost command.
            groups = [group for group in groups if not group.may_measure_a_base]
        if not groups:
            unnamed = [trace for trace in free if not trace.is_motion]
            raise _refusal('nothing that changes looks like a command', '-u', unnamed, omissions)
        _refuse_too_many([trace.name for trace in min(groups, key=lambda g: g.stage).traces], [])
        commands = sorted(choose_commands(groups, measured, regressions, omissions), key=free.index)
    sensors = sensors_for(commands)
    if not inputs and 0 < len(unseen := _unseen(commands, sensors, regressions)) < len(commands):
        commands = [command for command in commands if command not in unseen]
        sensors = sensors_for(commands)
        names = listed([command.name for command in unseen])
        notes.append(f'no sensor shows {names}, so that is not watched; record one that does')
    if not outputs and all(is_noiseless(sensor, commands) for sensor in sensors):
        notes.append(
            f'{sensors[0].name} follows the commands without any noise. Outside a simulation it '
            'was computed from them, and hides every fault; record a real sensor'
        )
    left_out = omissions.phrases([*commands, *sensors])
    return Choice([c.name for c in commands], [s.name for s in sensors], notes, left_out)


def _unseen(commands: list[Trace], sensors: list[Trace], regressions: Regressions) -> list[Trace]:
    """Return the commands that leave no trace in the sensors, such as a joystick's spare axes."""
    is_short = len(sensors) < len(commands)
    if not (is_short or commands[0].is_vehicle):
        return []
    left = regressions.forward(commands, sensors)
    return [
        command
        for command, error in zip(commands, regressions.inverse(sensors, commands), strict=True)
        if error > (_POORLY_SEEN if is_short else _UNSEEN)
        and (command.is_vehicle or not command.says(CONTROLS))
        and (regressions.forward([c for c in commands if c is not command], sensors) - left).max()
        < _ADDS_NOTHING
    ]


def _copy_warnings(commands: Sequence[Trace], sensors: Sequence[Trace]) -> list[str]:
    """Return a warning if any of these sensors holds the command, and else none."""

    def holds_command(sensor: Trace) -> bool:
        if sensor.says(CONTROL_ERROR):
            return any(is_copy(command, sensors) for command in commands)
        if is_copy(sensor, commands) or (sensor.is_vehicle and is_noiseless(sensor, commands)):
            return True
        # A command that was smoothed or limited on its way is no exact copy.
        return sensor.is_named_command and bool(
            Regressions([sensor]).inverse(commands, [sensor])[0] < _FOLLOWS
        )

    if copies := [sensor.name for sensor in sensors if commands and holds_command(sensor)]:
        return [
            f'a copy of the command is among the sensors: {", ".join(copies)}. It gives a perfect '
            'fit and hides every fault; leave it out of -y'
        ]
    return []


def _classified(recording: Recording, channel: str) -> NamedChannel:
    kind = recording.topics.get(parse(channel)[0], '') if recording.topics else 'column'
    return classify(channel, kind)


def _offered(recordings: Sequence[Recording], omissions: Omissions) -> list[NamedChannel]:
    """Return the channels that every recording has, that vary in any, and that may be of use."""
    surveys = [s for r in recordings for s in r.survey_signals(signal_topics(r.topics))]
    unreadable = {classify(s.name, s.type): s for s in surveys if s.problem and not s.values}
    candidates = [c for c, survey in unreadable.items() if survey.messages or c.is_likely]
    if candidates := sorted(candidates, key=lambda channel: not channel.is_likely):
        omissions.add(candidates, f'unreadable: {unreadable[candidates[0]].problem}')
    types: dict[str, str] = {}
    levels: dict[str, set[float]] = {}
    for survey in surveys:
        for name, values in survey.values.items():
            types[name] = survey.type
            levels.setdefault(name, set()).update(np.unique(values[np.isfinite(values)])[:2])
    channels = [c for c in starmap(classify, types.items()) if c.role is not Role.NEITHER]
    varying = [channel for channel in channels if len(levels[channel.name]) > 1]
    shared = [c for c in varying if all(recording.offers(c.name) for recording in recordings)]
    # Most messages have fields that are never filled in, and those are not worth a word.
    live = {channel.topic for channel in shared} - {''}
    for channel in (c for c in channels if c.is_likely and c not in shared):
        if channel.topic not in live or (channel.is_vehicle and any(levels[channel.name])):
            reasons = ('always empty or NaN', _CONSTANT, 'not in every recording')
            omissions.add([channel], reasons[min(len(levels[channel.name]), 2)])
    has_twist = {c.topic for c in shared if c.quantity is Quantity.VELOCITY and not c.is_from_pose}
    return [c for c in shared if not (c.is_from_pose and c.topic in has_twist)]


def _refuse_too_many(inputs: Sequence[str], outputs: Sequence[str]) -> None:
    for option, names in (('-u', inputs), ('-y', outputs)):
        if len(names) > MAX_CHANNELS:
            raise DdinvError(
                f'{len(names)} channels such as {names[0]} are outside the limit of '
                f'{MAX_CHANNELS}: give fewer with {option}, and fit one model for each part'
            )


def _refusal(cause: str, option: str, rest: Sequence[Trace], omissions: Omissions) -> DdinvError:
    """Return the error for a role that stays empty, with why each likely channel fell."""
    fallen = '; '.join(omissions.phrases())
    remedy = (
        f'give {option}, from {as_arguments(rest)}' if rest else f'record one, or give {option}'
    )
    why = f'Left out: {fallen}. ' if fallen else ''
    return DdinvError(f'{cause}: {remedy}. {why}`ddinv info` lists every channel')
