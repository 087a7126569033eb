"""Faults in words."""

from __future__ import annotations

import re

from ddinv_ros.core.families.arm.causes import CONTACT, PAYLOAD
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.records import Fault

_KINDS = {
    'bias': 'bias of {size:+.3g}',
    'loss_of_effectiveness': 'loss of effectiveness of {size:.0%}',
    'stuck': 'stuck at {size:.3g}',
    'unknown': 'fault of unknown kind, {size:+.3g} on average',
    'sensor_bias': 'sensor bias of {size:+.3g}',
    'sensor_frozen': 'sensor frozen at {size:.3g}',
    'sensor_noise': 'sensor noise of {size:.3g}',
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


def unit_of(channel: str) -> str:
    """Return the unit of a ROS channel where its field fixes one, and '' otherwise."""
    units = (unit for field, unit in _UNITS.items() if re.search(rf'[:.]({field})$', channel))
    return next(units, '')


def describe_fault(fault: Fault, model: Model, *, named: bool = True) -> str:
    """Say what a fault is, and what else it could be."""
    if fault.kind in (CONTACT, PAYLOAD):
        return _from_outside(fault)
    what = 'fault, not yet sized' if fault.size is None else _KINDS[fault.kind]
    text = f'{fault.channel}: ' * named + what.format(size=fault.size)
    if others := [name for name in fault.channels if name != fault.channel]:
        text += f'; no single input explains it, as it also involves {", ".join(others)}'
    if fault.alternatives:
        text += f'; cannot be told apart from a fault in {" or ".join(fault.alternatives)}'
    if len(model.outputs) <= len(model.inputs) or model.arm or model.calibration is None:
        text += '; this model cannot tell it apart from a sensor fault'
    return text


def _from_outside(fault: Fault) -> str:
    place = f' on {fault.link}' if fault.link else ''
    if fault.kind == CONTACT:
        return f'contact{place}, which adds up to {fault.size:+.3g} to {fault.channel}'
    if fault.size is None:
        return f'payload{place}, whose mass cannot be told'
    return f'payload of {fault.size:.3g} kg{place}, if the efforts are in N m'
