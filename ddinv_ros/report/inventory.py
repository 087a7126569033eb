"""The channels that a recording offers, ready to paste into `ddinv fit`."""

from __future__ import annotations

import shlex
from typing import Any

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.limits import LARGEST_VALUE
from ddinv_ros.recordings.recording import Recording


def inventory_json(recording: Recording) -> dict[str, Any]:
    """Read the whole recording, and describe it in plain values."""
    topics: list[dict[str, Any]] = [
        {
            'name': topic.name,
            'type': topic.type,
            'messages': topic.messages,
            'rate': topic.rate,
            'problem': topic.problem,
            'left_out': list(topic.left_out),
            'channels': [c for item in topic.values.items() if (c := _channel(*item))],
            'always_nan': [name for name, values in topic.values.items() if np.isnan(values).all()],
        }
        for topic in recording.survey()
    ]
    counts = [topic['messages'] for topic in topics]
    return {
        'duration': recording.duration if recording.has_times else None,
        'messages': sum(counts) if recording.has_stamps else max(counts, default=0),
        'topics': topics,
        'warnings': recording.warnings,
    }


def inventory_text(facts: dict[str, Any]) -> str:
    """Lay out `inventory_json` for a person."""
    lasting = '' if facts['duration'] is None else f' in {facts["duration"]:.6g} s'
    lines = [f'{facts["messages"]} messages{lasting}']
    width = max(
        (len(shlex.quote(c['name'])) for t in facts['topics'] for c in t['channels']), default=0
    )
    for topic in facts['topics']:
        rate = f'{topic["rate"]:.4g} Hz' if topic['rate'] else 'no rate'
        if topic['type'] != 'column' or topic['problem']:
            lines += [
                '',
                f'{topic["name"]}  ({topic["type"]}, {topic["messages"]} messages, {rate})',
            ]
        lines += [f'  {topic["problem"]}'] * bool(topic['problem'])
        lines += [
            f'  {shlex.quote(c["name"]):<{width}}  {rate:>9}  '
            f'std {c["std"]:<9.3g} {c["min"]:.4g} to {c["max"]:.4g}'
            for c in topic['channels']
            if c['std']
        ]
        prefix = f'{topic["name"]}:'
        if constant := [c['name'].removeprefix(prefix) for c in topic['channels'] if not c['std']]:
            lines.append(f'  constant: {", ".join(constant)}')
        if topic['left_out']:
            arrays = ', '.join(topic['left_out'])
            lines.append(f'  too long to list, but an element such as [0] is a channel: {arrays}')
        if topic['always_nan']:
            names = (name.removeprefix(prefix) for name in topic['always_nan'])
            lines.append(f'  always NaN: {", ".join(names)}')
    return '\n'.join(lines)


def _channel(name: str, readings: Array) -> dict[str, Any] | None:
    known = readings[np.abs(readings) < LARGEST_VALUE]
    if not len(known):
        return None
    spread = float((known - known[0]).std())
    return {'name': name, 'std': spread, 'min': float(known.min()), 'max': float(known.max())}
