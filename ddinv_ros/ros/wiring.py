"""From the node's parameters to a pipeline and the topics that feed it."""

from __future__ import annotations

import hashlib
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.model import Model
from ddinv_ros.signals.channels import Source, are_topics, by_topic, renamed
from ddinv_ros.signals.fields import FieldReader
from ddinv_ros.signals.trajectories import References
from ddinv_ros.watch.context import SERVICE_CONDITION, PauseCondition, context_channels
from ddinv_ros.watch.pipeline import Pipeline
from ddinv_ros.watch.records import Settings

_ARRAY_TOPICS = {'outputs': '~/outputs', 'inputs': '~/commands', 'given': '~/given'}


class ArrayReader:
    """Reads a Float64MultiArray in the model's order. One of another length is refused whole."""

    def __init__(self, source: Source) -> None:
        self._topic, self._count = source.name, len(source.channels)
        self.problems: dict[str, str] = {}

    def read(self, message: Any, received: int) -> tuple[list[float], int]:
        """Return the values, and no stamp."""
        if len(message.data) == self._count:
            return message.data.tolist(), 0
        self.problems[self._topic] = f'data has {len(message.data)} values, not {self._count}'
        return [math.nan] * self._count, 0


class Wiring(NamedTuple):
    """A checked configuration, which is ready to run.

    Attributes:
        readers: One for each of the pipeline's sources.
        references: Turns trajectories among the commands into positions.
        commands_expected: Whether commands were configured, and not merely listened for.
        model_hash: The SHA-256 of the model's file.
        notes: For the log.
    """

    pipeline: Pipeline
    readers: list[FieldReader | ArrayReader]
    references: References
    commands_expected: bool
    model_hash: str
    notes: list[str]


def wire(values: dict[str, Any]) -> Wiring:
    """Load the model, and work out where its channels come from."""
    if not values['model_path']:
        raise DdinvError('no model: start the node with --ros-args -p model_path:=MODEL.npz')
    path = Path(os.path.expanduser(values['model_path']))
    model = renamed(Model.load(path), values['inputs'], values['outputs'])
    if values['given'] and len(set(values['given'])) != len(model.given or ()):
        raise DdinvError(
            f'the model has {len(model.given or ())} given channels: set one for each in given'
        )
    # A model that was fitted on a table's columns or on arrays listens to arrays instead.
    channels, arrays = {}, set()
    for role, topic in _ARRAY_TOPICS.items():
        channels[role] = own = values[role] or getattr(model, role) or ()
        if not (values[role] or are_topics(own)):
            channels[role] = tuple(f'{topic}:data[{index}]' for index in range(len(own)))
            arrays.add(topic)
    stored = model.pause_while or ()
    pauses = values['pause_while'] or [c for c in stored if _is_on_a_topic(c)]
    notes = [
        f'the pause condition {condition} names no topic: set the parameter pause_while'
        for condition in stored
        if not (values['pause_while'] or condition in pauses)
    ]
    model = replace(
        model, pause_while=(*pauses, SERVICE_CONDITION), given=channels['given'] or None
    )
    outputs, inputs = channels['outputs'], channels['inputs'] * values['compare_commands']
    rate = values['rate'] or model.rate
    counted = '~/outputs' in arrays or rate is None
    first, *others = by_topic(outputs, inputs)
    if counted and (first.inputs or len(others) > 1 or any(other.outputs for other in others)):
        raise DdinvError(
            'without a sample rate, or with ~/outputs, the sensors must share one topic and the '
            'commands another: set the parameters rate and outputs'
        )
    context = context_channels(model.pause_while, model.given) if inputs else []
    sources = by_topic(outputs, [*inputs, *context])
    readers: list[FieldReader | ArrayReader] = [
        ArrayReader(source) if source.name in arrays else FieldReader(source.channels)
        for source in sources
    ]
    settings = Settings(
        rate, values['sensitivity'], values['thresholds'], values['command_timeout'], counted
    )
    pipeline = Pipeline(model, sources, settings)
    commands_expected = bool(inputs) and '~/commands' not in arrays
    model_hash = hashlib.sha256(path.read_bytes()).hexdigest()
    return Wiring(pipeline, readers, References(sources), commands_expected, model_hash, notes)


def _is_on_a_topic(condition: str) -> bool:
    return are_topics([PauseCondition.parse(condition).channel])
