"""A finished replay as text and as plain values."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from ddinv_ros.recordings.replay import Replay
from ddinv_ros.watch.fault_words import describe_fault
from ddinv_ros.watch.stream_words import describe_stream

_LISTED_FAULTS = 50


def as_json(replay: Replay) -> dict[str, Any]:
    """Return the outcome as plain values."""
    return {
        'verdict': replay.verdict,
        'samples': replay.samples,
        'estimated': replay.estimated,
        'compared': replay.compared,
        'nrmse': replay.nrmse,
        'nrmse_by_input': dict(zip(replay.model.inputs, replay.nrmse_by_input, strict=True)),
        'faults': [
            {**asdict(fault), 'description': describe_fault(fault, replay.model)}
            for fault in replay.faults
        ],
        'stream': describe_stream(replay.pipeline.sampler),
        'warnings': replay.notes,
    }


def as_text(replay: Replay) -> str:
    """Return the outcome for a person to read, without the warnings."""
    lines = [replay.verdict]
    for fault in replay.faults[:_LISTED_FAULTS]:
        end = 'the end' if fault.end is None else f'{fault.end:.2f} s'
        what = describe_fault(fault, replay.model)
        lines.append(f'  {fault.level:<5} {fault.start:.2f} s to {end}  {what}')
    if len(replay.faults) > _LISTED_FAULTS:
        lines.append('  ... and more, which --json lists')
    lines.append(tally(replay))
    return '\n'.join(lines)


def tally(replay: Replay) -> str:
    """Say how much was estimated, and how well."""
    text = f'{replay.samples} samples, {replay.estimated} estimated, {replay.compared} compared'
    return (
        text if replay.nrmse is None else f'{text}; NRMSE against the commands {replay.nrmse:.3g}'
    )
