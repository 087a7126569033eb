"""Faults in words."""

from __future__ import annotations

import math
import re

from ddinv_ros.core.families.arm.causes import CONTACT, PAYLOAD
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.records import Fault

_KINDS = {
    'bias': 'bias of {size:+.3g}{unit}',
    'loss_of_effectiveness': 'loss of effectiveness of {size:.0%}',
    'stuck': 'stuck at {size:.3g}{unit}',
    'unknown': 'fault of unknown kind, {size:+.3g}{unit} on average',
    'slip': 'slip: the wheels obey and the body does not',
    'sensor_bias': 'sensor bias of {size:+.3g}{unit}',
    'sensor_frozen': 'sensor frozen at {size:.3g}{unit}',
    'sensor_noise': 'sensor noise of {size:.3g}{unit}',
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
    is_wheel = bool(fault.part and model.sees_slip is not None and not fault.is_sensor)
    unit = f' {"rad/s" if is_wheel else unit_of(fault.channel)}'.rstrip()
    what = 'fault, not yet sized' if fault.size is None else _KINDS[fault.kind]
    text = f'{fault.channel}: ' * named
    if fault.part and fault.part not in fault.channel:
        text += f'the motor of {fault.part}: ' if is_wheel else f'{fault.part}: '
    text += what.format(size=fault.size, unit=unit)
    if fault.told is not None and fault.does is not None:
        # As many decimals as give the larger of the two three digits.
        digits = max(2 - math.floor(math.log10(max(abs(fault.told), abs(fault.does)) or 1)), 0)
        told, does = (
            f'{round(value, digits) + 0:.{digits}f}' for value in (fault.told, fault.does)
        )
        text += f' (told {told}{unit}, does {does})'
    others = [name for name in fault.channels if name != fault.channel]
    if others and not is_wheel and fault.kind != 'slip':
        text += f'; no single input explains it, as it also involves {", ".join(others)}'
    if fault.alternatives:
        text += f'; cannot be told apart from a fault in {" or ".join(fault.alternatives)}'
    if not (model.tells_sensors_apart or fault.is_sensor):
        text += '; this model cannot tell it apart from a sensor fault'
    return text


def _from_outside(fault: Fault) -> str:
    place = f' on {fault.link}' if fault.link else ''
    if fault.kind == CONTACT:
        return f'contact{place}, which adds up to {fault.size:+.3g} to {fault.channel}'
    if fault.size is None:
        return f'payload{place}, whose mass cannot be told'
    return f'payload of {fault.size:.3g} kg{place}, if the efforts are in N m'
