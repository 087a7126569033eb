"""The likely channels that were not chosen, and why, in few words."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable, Sequence

from ddinv_ros.recordings.choice.roles import NamedChannel

_MOST_NAMED = 3
_MOST_ARGUMENTS = 12


class Omissions:
    """Keeps the first reason that was given against each channel."""

    def __init__(self) -> None:
        self._reasons: dict[NamedChannel, str] = {}

    def add(self, channels: Iterable[NamedChannel], reason: str) -> None:
        """Note why these channels are not used."""
        for channel in channels:
            self._reasons.setdefault(channel, reason)

    @property
    def has_command(self) -> bool:
        """Whether any of them is named like a command."""
        return any(channel.is_named_command for channel in self._reasons)

    def phrases(self, chosen: Sequence[NamedChannel] = ()) -> list[str]:
        """Return 'NAMES (REASON)' for each reason, with whole topics and arrays named as such."""
        used = {name for channel in chosen for name in (channel.topic, _wildcard(channel.name))}
        names: dict[str, dict[str, None]] = {}
        for channel, reason in self._reasons.items():
            if channel not in chosen:
                wholes = (name for name in (channel.topic, _wildcard(channel.name)) if name)
                name = next((whole for whole in wholes if whole not in used), channel.name)
                names.setdefault(reason, {})[name] = None
        return [f'{listed(list(own))} ({reason})' for reason, own in names.items()]


def listed(names: Sequence[str]) -> str:
    """Return the first few names, and the number of the rest."""
    rest = len(names) - _MOST_NAMED
    return ', '.join(names) if rest < 2 else f'{", ".join(names[:_MOST_NAMED])} and {rest} more'


def as_arguments(channels: Sequence[NamedChannel]) -> str:
    """Return channels as they are typed, with wildcards if there are many, and cut if still so."""
    names = [channel.name for channel in channels]
    if len(names) > _MOST_ARGUMENTS / 2:
        names = list(dict.fromkeys(map(_wildcard, names)))
    return shlex.join(names[:_MOST_ARGUMENTS]) + ' ...' * (len(names) > _MOST_ARGUMENTS)


def _wildcard(name: str) -> str:
    return re.sub(r'\[[^\]]*\]', '[*]', name, count=1) if ':' in name else name
