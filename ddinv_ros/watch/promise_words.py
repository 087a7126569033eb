"""What a model expects of the actuators and which of their faults it finds, in words and values."""

from __future__ import annotations

from typing import Any

from ddinv_ros.core.actuators import UNLIMITED, Actuators
from ddinv_ros.core.model import Model

# The JSON keys of each promise's size and delay, and the size's field in `Promises`.
_KEYS = (
    ('smallest_bias', 'detection_samples', 'bias'),
    ('sudden_bias', 'sudden_detection_samples', 'sudden_bias'),
    ('smallest_loss', 'loss_detection_samples', 'loss'),
    ('dead_found', 'dead_detection_samples', 'dead'),
    ('stuck_found', 'stuck_detection_samples', 'stuck'),
)


def duration(samples: int, model: Model) -> str:
    """Give a number of samples, and the time if the rate is known."""
    text = f'{samples} sample' + 's' * (samples != 1)
    return f'{text} ({samples / model.rate:.3g} s)' if model.rate else text


def promise_facts(model: Model, index: int) -> dict[str, Any]:
    """Return what the monitor finds on one input, as plain values; None for what it does not."""
    promises = model.calibration.promises if model.calibration else None
    facts: dict[str, Any] = {
        'tried': bool(promises and promises.tried),
        'blind': not promises or bool(promises.blind[index]),
    }
    for size_key, delay_key, name in _KEYS:
        size = float(getattr(promises, name)[index]) if promises else 0.0
        delay = int(getattr(promises, f'{name}_samples')[index]) if promises and size else 0
        is_share = size_key.endswith('found')
        facts[size_key] = (size if facts['tried'] else None) if is_share else size or None
        facts[delay_key] = delay or None
    return facts


def detectable(model: Model) -> list[tuple[list[str], list[str]]]:
    """Return, for each input, the faults that the monitor finds and those that it may miss."""
    if model.calibration is None:
        untried = 'any fault: it is not calibrated, and needs thresholds given by hand'
        return [([], [untried]) for _ in model.inputs]
    return [_phrases(promise_facts(model, index), model) for index in range(len(model.inputs))]


def limit_facts(model: Model) -> list[dict[str, Any]]:
    """Return each input's limits in its own unit and in samples; None where it has none."""
    actuators = model.actuators or Actuators.ideal(len(model.inputs))
    columns: dict[str, Any] = {
        'dead_band': actuators.dead_band,
        'low': actuators.low,
        'high': actuators.high,
        'joint_limit': [1 / load if load else 0 for load in actuators.load],
        'slew': actuators.slew,
        'delay': actuators.delay,
    }
    return [
        {
            'channel': name,
            **{
                key: float(column[index]) if 0 < abs(column[index]) < UNLIMITED else None
                for key, column in columns.items()
            },
        }
        for index, name in enumerate(model.inputs)
    ]


def limit_phrases(model: Model) -> list[str]:
    """Say what healthy actuators do other than obey at once."""
    phrases = []
    by_wheel = bool(model.actuators and model.actuators.by_wheel)
    sharing = ' alone, and by less with the other input' * by_wheel
    for limits in limit_facts(model):
        name, dead_band, low, high, joint, slew, delay = limits.values()
        ends = ' and '.join(f'{end:#.3g}' for end in (low, high) if end)
        step = f'{(slew or 0) * (model.rate or 1):#.3g} a {"second" if model.rate else "sample"}'
        said = (
            (dead_band, f'ignores commands up to {dead_band or 0:#.3g}'),
            (ends, f'saturates at {f"±{high:#.3g}" if high and low == -high else ends}'),
            (joint, f'saturates at {joint or 0:#.3g} alone, and sooner with the other inputs'),
            (slew, f'changes by at most {step}{sharing}'),
            (delay, f'shows in the outputs after {duration(int(delay or 0), model)}'),
        )
        phrases += [f'{name} {phrase}' for applies, phrase in said if applies]
    return phrases


def _phrases(facts: dict[str, Any], model: Model) -> tuple[list[str], list[str]]:
    def delay(words: str, key: str) -> str:
        return f' {words} {duration(facts[key], model)}' if facts[key] else ''

    found, missed = [], ['a dead actuator'] * facts['blind']
    for kind in ('dead', 'stuck'):
        if share := facts[f'{kind}_found']:
            when = delay('in a median of', f'{kind}_detection_samples')
            found.append(f'a {kind} actuator {share:.0%} of the time,{when}')
    if loss := facts['smallest_loss']:
        found.append(f'a loss of {loss:.1%}{delay("within", "loss_detection_samples")}')
    else:
        missed.append('a partial loss of effect')
    for size, time, _ in _KEYS[:2]:
        if facts[size]:
            found.append(f'a bias of {facts[size]:.3g}{delay("within", time)}')
    return list(dict.fromkeys(found)), missed + ['a constant bias'] * (not facts['smallest_bias'])
