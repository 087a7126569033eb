"""The node's parameters. docs/node.md and config/ddinv.yaml list the same ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.exceptions import ParameterException
from rclpy.node import Node

from ddinv_ros.core.calibration import LARGEST_TOLERANCE
from ddinv_ros.core.errors import DdinvError


class Spec(NamedTuple):
    """One parameter. A list's default is one empty element, because ROS cannot type `[]`.

    Attributes:
        restarts: Whether a change empties the buffers and clears the faults.
        read_only: Whether it can be given only at the start.
    """

    default: Any
    description: str
    limits: tuple[float, float] | None = None
    restarts: bool = True
    read_only: bool = False


SPECS = {
    'model_path': Spec('', 'The .npz file from `ddinv fit`.'),
    'outputs': Spec([''], "TOPIC:FIELD of each sensor channel, in place of the model's."),
    'inputs': Spec([''], "TOPIC:FIELD of each command channel, in place of the model's."),
    'given': Spec([''], "TOPIC:FIELD of each given channel, in place of the model's."),
    'pause_while': Spec([''], "Conditions that pause the monitor, in place of the model's."),
    'rate': Spec(0.0, "Samples a second; 0 for the model's.", (0.0, 1e6)),
    'compare_commands': Spec(True, 'Whether to subscribe to the commands and look for faults.'),
    'command_timeout': Spec(
        0.0,
        "Seconds after which the robot takes a command for zero; 0 for the model's.",
        (0.0, 3600.0),
    ),
    'thresholds': Spec([0.0], "A residual limit for each input, in place of the model's own."),
    'sensitivity': Spec(1.0, 'Divides every threshold.', (0.01, 100.0), restarts=False),
    'tolerance': Spec(
        -1.0,
        "The share of an input's spread that is no fault; -1 for the model's.",
        (-1.0, LARGEST_TOLERANCE),
        restarts=False,
    ),
    'latch_faults': Spec(False, 'Whether a fault stays reported until ~/reset.', restarts=False),
    'data_timeout': Spec(
        2.0, 'Seconds without sensor data that are an ERROR.', (0.1, 3600.0), restarts=False
    ),
    'reliability': Spec('best_effort', 'Of the subscriptions: best_effort or reliable.'),
    'queue_depth': Spec(1000, 'Messages that each subscription can hold.', (1, 100_000)),
    'hardware_id': Spec('', "For the diagnostics; empty for the node's name.", restarts=False),
    'snapshot_dir': Spec(
        '', 'Where to save the messages around each fault; empty for nowhere.', restarts=False
    ),
    'snapshot_limit': Spec(
        20, 'How many of its snapshots the node keeps.', (1, 10_000), restarts=False
    ),
    'events_executor': Spec(
        True, "Whether to use rclpy's experimental executor, where it has one.", read_only=True
    ),
}


def declare_all(node: Node) -> dict[str, Any]:
    """Declare the parameters, and return their checked values."""
    values = {}
    for name, spec in SPECS.items():
        # Dynamic typing lets `checked` take 2 for 2.0, which ROS would refuse.
        descriptor = ParameterDescriptor(
            description=spec.description, dynamic_typing=True, read_only=spec.read_only
        )
        if spec.limits and isinstance(spec.default, float):
            low, high = spec.limits
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        elif spec.limits:
            low, high = spec.limits
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
        try:
            value = node.declare_parameter(name, spec.default, descriptor).value
        except ParameterException as error:
            raise DdinvError(f'the parameter {name} must be {_wanted(name)}') from error
        values[name] = checked(name, value)
    return values


def checked(name: str, value: Any) -> Any:
    """Return a parameter's value as its own type; a list loses its placeholder."""
    spec = SPECS[name]
    if isinstance(spec.default, list):
        items = [] if value is None else value
        items = items if isinstance(items, Sequence) and not isinstance(items, str) else [items]
        typed = [_as_type(name, item, type(spec.default[0])) for item in items]
        return () if typed == spec.default else tuple(typed)
    value = _as_type(name, value, type(spec.default))
    in_range = not spec.limits or spec.limits[0] <= value <= spec.limits[1]
    if not in_range or (name == 'reliability' and value not in ('best_effort', 'reliable')):
        raise DdinvError(f'the parameter {name} is {value!r}: it must be {_wanted(name)}')
    return value


def _as_type(name: str, value: Any, kind: type) -> Any:
    if type(value) is kind or (type(value) is int and kind is not bool):
        return kind(value)
    raise DdinvError(f'the parameter {name} is {value!r}: it must be {_wanted(name)}')


def _wanted(name: str) -> str:
    spec = SPECS[name]
    if name == 'reliability':
        return 'best_effort or reliable'
    if spec.limits:
        return f'a number from {spec.limits[0]:g} to {spec.limits[1]:g}'
    if isinstance(spec.default, list):
        return 'a list of ' + ('channels' if spec.default == [''] else 'numbers')
    return 'true or false' if isinstance(spec.default, bool) else 'text'
