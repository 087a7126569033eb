"""Finding a table's columns by name, whatever their case, spaces and underscores."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping

from ddinv_ros.signals.channels import are_topics, parse


def matching(channel: str, names: Mapping[int, str]) -> list[int]:
    """Return the places of the columns with this name. An exact match rules out the others."""
    wanted = channel.strip()
    spellings = {_plain(spelling) for spelling in (wanted, *_plotjuggler_names(wanted))}
    exact = [index for index, name in names.items() if name == wanted]
    return exact or [index for index, name in names.items() if _plain(name) in spellings]


def matching_wildcard(channel: str, names: Mapping[int, str]) -> list[int]:
    """Return the places of the columns that match a name in which `*` is any text."""
    pattern = re.compile('.*'.join(map(re.escape, _plain(channel).split('*'))))
    return [index for index, name in names.items() if pattern.fullmatch(_plain(name))]


def _plain(name: str) -> str:
    return ' '.join(unicodedata.normalize('NFKC', name).casefold().replace('_', ' ').split())


def _plotjuggler_names(channel: str) -> list[str]:
    """Return the names that PlotJuggler's export gives to a ROS channel."""
    if not are_topics([channel]):
        return []
    topic, path = parse(channel)
    by_joint = [f'{step.key}/{step.field}' if step.key else step.field for step in path]
    return ['/'.join([topic, *steps]) for steps in (by_joint, map(str, path))]
