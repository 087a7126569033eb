"""Channel names, `TOPIC:FIELD`, and the sources that deliver them."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.model import Model

_TOPIC = r'(?:~/|/)?[A-Za-z_]\w*(?:/[A-Za-z_]\w*)*'
_STEP = r'([A-Za-z]\w*)(?:\[([^\]]+)\])?'
_CHANNEL = re.compile(rf'(?P<topic>{_TOPIC}):(?P<field>{_STEP}(?:\.{_STEP})*)', re.ASCII)

Message = tuple[int, list[float], int, int]  # Source number, values, stamp or 0, receive time.


class ChannelError(DdinvError):
    """A channel is misspelt, or its source does not have it."""


class Step(NamedTuple):
    """One field on the way to a value. `key` is an index or a joint name."""

    field: str
    key: str = ''

    def __str__(self) -> str:
        return f'{self.field}[{self.key}]' if self.key else self.field


class Source(NamedTuple):
    """A topic, or columns of a table that are filled together.

    Each message brings the values of `channels`: first the model's outputs numbered `outputs`,
    then its inputs numbered `inputs`.
    """

    name: str
    channels: tuple[str, ...]
    outputs: tuple[int, ...]
    inputs: tuple[int, ...]


def parse(channel: str) -> tuple[str, tuple[Step, ...]]:
    """Split a channel into its topic and the way to its value."""
    match = _CHANNEL.fullmatch(channel.strip())
    if not match:
        raise ChannelError(
            f'{channel!r} is not a ROS channel: write TOPIC:FIELD, as in /imu:angular_velocity.z '
            'or /joint_states:velocity[wheel_left_joint]'
        )
    return match['topic'], tuple(Step(*step) for step in re.findall(_STEP, match['field']))


def are_topics(channels: Sequence[str]) -> bool:
    """Say whether all these names are ROS channels, as opposed to a table's columns."""
    return all(name.startswith('/') and _CHANNEL.fullmatch(name) for name in channels)


def group(
    outputs: Sequence[str], inputs: Sequence[str], source_of: Callable[[str], str]
) -> list[Source]:
    """Gather channels into sources, the first output's first."""
    sources = []
    for name in dict.fromkeys(map(source_of, (*outputs, *inputs))):
        sensors, commands = (
            {number: channel for number, channel in enumerate(role) if source_of(channel) == name}
            for role in (outputs, inputs)
        )
        sources.append(
            Source(name, (*sensors.values(), *commands.values()), (*sensors,), (*commands,))
        )
    return sources


def by_topic(outputs: Sequence[str], inputs: Sequence[str]) -> list[Source]:
    """Return one source for each topic of these ROS channels."""
    return group(outputs, inputs, lambda channel: parse(channel)[0])


def renamed(model: Model, inputs: Sequence[str], outputs: Sequence[str]) -> Model:
    """Return the model under other channel names. An empty list keeps the model's."""
    for role, given, own in (('inputs', inputs, model.inputs), ('outputs', outputs, model.outputs)):
        if given and (len(set(given)) != len(given) or len(given) != len(own)):
            raise ChannelError(
                f"{role} has {len(set(given))} distinct channels: give one for each of the model's "
                f'{", ".join(own)}, in that order'
            )
    return replace(
        model, inputs=tuple(inputs) or model.inputs, outputs=tuple(outputs) or model.outputs
    )


def nearest(wanted: str, offered: Iterable[str], count: int = 5) -> str:
    """List the names most like a wrong one."""
    names = list(offered)
    return ', '.join(difflib.get_close_matches(wanted, names, count, cutoff=0)) or 'none'
