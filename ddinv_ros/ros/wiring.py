"""From the node's parameters to a pipeline and the topics that feed it."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from ddinv_ros.core.errors import DdinvError
from ddinv_ros.core.model import Model
from ddinv_ros.signals.channels import Source, are_topics, by_topic, renamed
from ddinv_ros.signals.fields import FieldReader
from ddinv_ros.watch.pipeline import Pipeline
from ddinv_ros.watch.records import Settings

_OUTPUTS, _COMMANDS = '~/outputs', '~/commands'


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
        commands_expected: Whether commands were configured, and not merely listened for.
    """

    pipeline: Pipeline
    readers: list[FieldReader | ArrayReader]
    commands_expected: bool


def wire(values: dict[str, Any]) -> Wiring:
    """Load the model, and work out where its channels come from."""
    if not values['model_path']:
        raise DdinvError('no model: start the node with --ros-args -p model_path:=MODEL.npz')
    model = Model.load(os.path.expanduser(values['model_path']))
    model = renamed(model, values['inputs'], values['outputs'])
    named_outputs = bool(values['outputs']) or are_topics(model.outputs)
    named_inputs = bool(values['inputs']) or are_topics(model.inputs)
    outputs = model.outputs if named_outputs else _elements(_OUTPUTS, model.outputs)
    inputs = model.inputs if named_inputs else _elements(_COMMANDS, model.inputs)
    sources = by_topic(outputs, inputs if values['compare_commands'] else ())
    rate = values['rate'] or model.rate
    counted = not named_outputs or rate is None
    if counted and (sources[0].inputs or len(sources) > 2 or (sources[1:] and sources[1].outputs)):
        raise DdinvError(
            'without a sample rate, or with ~/outputs, the sensors must share one topic and the '
            'commands another: set the parameters rate and outputs'
        )
    settings = Settings(
        rate, values['sensitivity'], values['thresholds'], values['command_timeout'], counted
    )
    is_array = {_OUTPUTS: not named_outputs, _COMMANDS: not named_inputs}
    readers: list[FieldReader | ArrayReader] = [
        ArrayReader(source) if is_array.get(source.name) else FieldReader(source.channels)
        for source in sources
    ]
    pipeline = Pipeline(model, sources, settings)
    pipeline.monitor.prepare()
    return Wiring(pipeline, readers, named_inputs and values['compare_commands'])


def _elements(topic: str, channels: Sequence[str]) -> list[str]:
    return [f'{topic}:data[{index}]' for index in range(len(channels))]
