"""Recordings in; their commands and their sensors out. Names propose, and the data decides."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.recordings.choice.commands import candidates_among, choose_commands
from ddinv_ros.recordings.choice.copies import is_computed, is_copy
from ddinv_ros.recordings.choice.habits import (
    Habit,
    Quantity,
    Role,
    habit_of,
    is_control_error,
    signal_topics,
)
from ddinv_ros.recordings.choice.regressions import Regressions
from ddinv_ros.recordings.choice.sensors import arm_sensors, choose_sensors, copies_among
from ddinv_ros.recordings.choice.traces import Trace, read_traces
from ddinv_ros.recordings.recording import Progress, Recording, Span
from ddinv_ros.signals.channels import parse
from ddinv_ros.signals.wraps import unwrapped

_MOST_MESSAGES = 1_000_000
_MOST_MESSAGES_TO_CHECK = 50_000
_UNSEEN = 0.9  # Of a command's variance, left by the sensors.
_FOLLOWS = 0.2  # Of a sensor's variance, left by the commands.
_MOST_LISTED = 12


class Choice(NamedTuple):
    """The channels to fit, and warnings about them."""

    inputs: list[str]
    outputs: list[str]
    notes: list[str]


def choose_channels(
    recordings: Sequence[Recording],
    inputs: Sequence[str],
    outputs: Sequence[str],
    span: Span,
    progress: Progress,
) -> Choice:
    """Fill in whichever of `inputs` and `outputs` is empty, and warn of copies in given outputs."""
    warnings = [list(recording.warnings) for recording in recordings]
    given = [_habit(recordings[0], channel) for channel in dict.fromkeys((*inputs, *outputs))]
    is_complete = inputs and outputs
    offered = [] if is_complete else _offered(recordings, given)
    channels = [habit.channel for habit in (*given, *offered)]
    most = _MOST_MESSAGES_TO_CHECK if is_complete else _MOST_MESSAGES
    traces = read_traces(recordings, channels, span, progress, most) if channels else {}
    for recording, earlier in zip(recordings, warnings, strict=True):
        recording.warnings[:] = earlier  # What is not chosen must not matter.
    habits = {h.channel: h for h in (*given, *offered) if h.channel in traces}
    choice = Choice(list(inputs), list(outputs), [])
    if not is_complete:
        if still := [habit.channel for habit in given if habit.channel not in traces]:
            raise DdinvError(f'{still[0]} never changes, or has no value: choose another channel')
        choice = _complete(choice, habits, traces)
        sent = [traces[name] for name in choice.inputs]
        if not outputs and all(is_computed(traces[name], sent) for name in choice.outputs):
            choice.notes.append(
                f'{choice.outputs[0]} follows the commands without any noise. Outside a simulation '
                'it was computed from them, and hides every fault; record a real sensor'
            )
    return choice._replace(
        notes=choice.notes + _copy_warnings(choice.inputs, outputs, habits, traces)
    )


def _complete(given: Choice, habits: Mapping[str, Habit], traces: Mapping[str, Trace]) -> Choice:
    free = [h for h in habits.values() if h.channel not in given.inputs + given.outputs]
    sensors = [habits[n] for n in given.outputs] or [h for h in free if h.role is Role.MEASUREMENT]
    if not sensors:
        raise _not_found('sensor', '-y', free)
    counters = {
        h.channel: traces[h.channel]._replace(values=unwrapped(traces[h.channel].values))
        for h in sensors
        if h.quantity in (Quantity.POSITION, Quantity.UNKNOWN)
    }
    period = float(np.median([traces[h.channel].period for h in sensors]))
    regressions = Regressions({**traces, **counters}, period)

    def outputs_for(inputs: list[str]) -> list[str]:
        return given.outputs or _sensors([habits[n] for n in inputs], sensors, traces, regressions)

    if given.inputs:
        return Choice(given.inputs, outputs_for(given.inputs), [])
    if not (candidates := candidates_among(free, sensors, traces)):
        raise _not_found('command', '-u', free)
    inputs = choose_commands(candidates, sensors, traces, regressions)
    outputs = outputs_for(inputs)
    # A joystick also sends the axes that a vehicle ignores.
    left = regressions.inverse(outputs, inputs) if habits[inputs[0]].steers_all else np.zeros(0)
    unseen = [name for name, share in zip(inputs, left, strict=False) if share > _UNSEEN]
    if len(unseen) in (0, len(inputs)):
        return Choice(inputs, outputs, [])
    inputs = [name for name in inputs if name not in unseen]
    note = f'no sensor shows {", ".join(unseen)}, so that is not watched; record one that does'
    return Choice(inputs, outputs_for(inputs), [note])


def _sensors(
    commands: list[Habit],
    offered: list[Habit],
    traces: Mapping[str, Trace],
    regressions: Regressions,
) -> list[str]:
    inputs = [command.channel for command in commands]
    others = [habit for habit in offered if habit not in commands]
    copies = copies_among(others, inputs, traces)
    measured = [habit for habit in others if habit not in copies]
    chosen = arm_sensors(measured, commands, traces)
    if chosen := chosen or choose_sensors(measured, inputs, traces, regressions):
        return chosen
    echo = f' but copies of them, such as {copies[-1].channel}' if copies else ''
    raise DdinvError(
        f'nothing follows the commands {", ".join(inputs)}{echo}: record a sensor too, such as '
        'wheel speeds or a gyro, or give one with -y'
    )


def _copy_warnings(
    inputs: Sequence[str],
    outputs: Sequence[str],
    habits: Mapping[str, Habit],
    traces: Mapping[str, Trace],
) -> list[str]:
    commands = [name for name in inputs if name in traces]
    sent = [traces[name] for name in commands]
    measured = [traces[name] for name in outputs if name in traces]

    def echoes(name: str) -> bool:
        trace, habit = traces[name], habits[name]
        if is_control_error(name):
            return any(is_copy(command, measured) for command in sent)
        if is_copy(trace, sent) or (habit.steers_all and is_computed(trace, sent)):
            return True
        # A command that was smoothed or limited on its way is no exact copy.
        return habit.role in (Role.COMMAND, Role.REFERENCE) and bool(
            Regressions(traces, trace.period).inverse(commands, [name])[0] < _FOLLOWS
        )

    if copies := [name for name in outputs if commands and name in traces and echoes(name)]:
        return [
            f'a copy of the command is among the sensors: {", ".join(copies)}. It gives a perfect '
            'fit and hides every fault; leave it out of -y'
        ]
    return []


def _habit(recording: Recording, channel: str) -> Habit:
    kind = recording.topics.get(parse(channel)[0], '') if recording.topics else 'column'
    return habit_of(channel, kind)


def _offered(recordings: Sequence[Recording], given: Sequence[Habit]) -> list[Habit]:
    """Return the channels that every recording has, that vary in any, and that may be of use."""
    found: list[dict[str, Habit]] = []
    levels: dict[str, set[float]] = {}
    for recording in recordings:
        found.append({})
        for topic in recording.survey_signals(signal_topics(recording.topics)):
            for channel, values in topic.values.items():
                if len(known := values[np.isfinite(values)]):
                    found[-1][channel] = habit_of(channel, topic.type)
                    levels.setdefault(channel, set()).update((known.min(), known.max()))
    return [
        habit
        for channel, habit in found[0].items()
        if habit.role is not Role.NEITHER
        and len(levels[channel]) > 1
        and channel not in [known.channel for known in given]
        and all(recording.offers(channel) for recording in recordings)
    ]


def _not_found(what: str, option: str, habits: Sequence[Habit]) -> DdinvError:
    names = [habit.channel for habit in habits]
    listed = f', from {shlex.join(names[:_MOST_LISTED])}' + ' ...' * (len(names) > _MOST_LISTED)
    return DdinvError(
        f'nothing that changes looks like a {what}: give {option}{listed * bool(names)}; '
        '`ddinv info` lists every channel'
    )
