"""What the launch files need to know about parameter files and models."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.model import Model
from ddinv_ros.recordings.opening import open_bag
from ddinv_ros.signals.channels import are_topics, parse

Sections = dict[str, dict[str, Any]]  # The parameters under each node name or pattern.
_PARAMETERS = 'ros__parameters'


def read_sections(params_file: Path) -> Sections:
    """Read a parameter file. launch_ros would only warn of a missing one, and go on without it."""
    if not params_file.is_file():
        raise DdinvError(f'params_file {params_file} does not exist: give a YAML file')
    try:
        tree = yaml.safe_load(params_file.read_bytes())
    except yaml.YAMLError as error:
        reason = ' '.join(str(error).split())
        raise DdinvError(f'params_file {params_file} is not YAML ({reason}): mend it') from error
    return dict(_sections(tree, ''))


def overriding(sections: Sections, overrides: Mapping[str, Any]) -> str:
    """Return a parameter file that wins over these sections.

    ROS ranks sections by name, and files only within a section, so it has to repeat each of them.
    """
    names = dict.fromkeys([*sections, '/**'])
    # Quoted, or ROS would read a path such as 1e3 as a number.
    values = ', '.join(f'{name}: {_quoted(value)}' for name, value in overrides.items())
    return ''.join(f'{_quoted(name)}:\n  {_PARAMETERS}: {{{values}}}\n' for name in names)


def parameters_of(node: str, sections: Sections) -> dict[str, Any]:
    """Return what the sections set for a node with this full name."""
    values: dict[str, Any] = {}
    for name, section in sections.items():
        parts = {'*': r'/\w+', '**': r'(/\w+)*'}
        pattern = ''.join(
            parts.get(part, '/' + re.escape(part)) for part in name.split('/') if part
        )
        if re.fullmatch(pattern, node):
            values.update(section)
    return values


def topics_to_play(node: str, values: Mapping[str, Any], bag: Path) -> tuple[list[str], list[str]]:
    """Return the topics that a node with these parameters reads, and those that the bag has."""
    if not values.get('model_path'):
        raise DdinvError('no model: give model:=MODEL.npz')
    model = Model.load(os.path.expanduser(values['model_path']))
    sensors = _topics(node, values.get('outputs'), model.outputs, '~/outputs')
    commands = _topics(node, values.get('inputs'), model.inputs, '~/commands')
    with open_bag(bag) as recording:
        played = [recording.topic(topic) for topic in sensors]
        played += [topic for topic in commands if recording.offers(topic) and topic not in played]
    return list(dict.fromkeys(sensors + commands)), played


def _sections(tree: Any, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, branch in tree.items() if isinstance(tree, dict) else ():
        if key != _PARAMETERS:
            yield from _sections(branch, f'{name.rstrip("/")}/{key}' if name else str(key))
        elif isinstance(branch, dict):
            yield name, branch


def _quoted(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return str(yaml.safe_dump(value, default_style='"', width=2**30)).strip()


def _topics(node: str, given: Any, own: tuple[str, ...], array_topic: str) -> list[str]:
    channels = [name for name in ([given] if isinstance(given, str) else given or ()) if name]
    if channels or are_topics(own):
        topics = [parse(channel)[0] for channel in channels or own]
    else:
        topics = [array_topic]
    return list(dict.fromkeys(_expanded(topic, node) for topic in topics))


def _expanded(topic: str, node: str) -> str:
    if topic.startswith('~'):
        return node + topic[1:]
    return topic if topic.startswith('/') else f'{node.rpartition("/")[0]}/{topic}'
