"""A model as text and as plain values, for the command line, the report and the node."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ddinv_ros.core.actuators import UNLIMITED, Actuators
from ddinv_ros.core.model import Model
from ddinv_ros.signals.channels import are_topics, parse
from ddinv_ros.watch.wording import unit_of

# For each field of `DetectableFaults`, the JSON keys of the fault's size and of its delay.
DETECTABILITY_KEYS = {
    'bias': ('smallest_bias', 'detection_samples'),
    'sudden_bias': ('sudden_bias', 'sudden_detection_samples'),
    'loss': ('smallest_loss', 'loss_detection_samples'),
    'dead': ('dead_found', 'dead_detection_samples'),
    'stuck': ('stuck_found', 'stuck_detection_samples'),
}
_COLUMNS = {'dead': 'dead', 'stuck': 'stuck', 'loss of': 'loss', 'bias of': 'bias'}  # By title.
_SLIP = {
    True: "Wheel slip can be seen, since a sensor shows the body's own motion.",
    False: "To see wheel slip too, add a sensor of the body's motion, such as a gyro.",
}
_CLEARLY = 1.15  # A smaller change in what the trials find may be chance.


def verdict(model: Model) -> str:
    """Say what becomes of a wrong start."""
    if not model.stable:
        return 'diverges'
    return 'converges' if model.settling_samples else 'exact at once'


def stability_facts(model: Model) -> dict[str, str]:
    """Return the certificate as labelled lines."""
    plant, settling = model.plant, model.settling_samples
    zeros = ', '.join(
        f'{z.real if abs(z.imag) < 1e-9 else z:.4g}' for z in np.round(model.zeros, 9)
    )
    if plant.clean:
        about = 'the plant and the estimator: the data was clean'
    elif model.training:
        about = 'the estimator only, as is usual: certifying the plant takes noise-free data'
    else:
        about = 'the estimator only: the file holds no training record'
    outcome = verdict(model)
    if not (plant.clean and model.method == 'exact') and settling == 0:
        outcome = 'stable: it has no feedback, so a wrong start has no effect'
    return {
        'verdict': outcome,
        'certifies': about,
        'spectral radius': f'{model.spectral_radius:.6g}',
        'zeros': (zeros or 'none') if plant.invertible else 'unknown',
        'settling time': 'never' if settling is None else duration(settling, model),
    }


def model_json(model: Model) -> dict[str, Any]:
    """Return everything that `fit` and `info` state, as plain values."""
    plant, training = model.plant, model.training
    errors = training.error.tolist() if training and model.stable else [None] * len(model.inputs)
    spreads = training.input_spread.tolist() if training else [None] * len(model.inputs)
    accuracy = [
        {
            'channel': name,
            'expected_error': error,
            'spread': spread,
            **detectability_facts(model, index),
        }
        for index, (name, error, spread) in enumerate(
            zip(model.inputs, errors, spreads, strict=True)
        )
    ]
    return {
        'readiness': readiness(model),
        'tolerance': model.calibration.tolerance if model.calibration else None,
        'sees_slip': model.sees_slip,
        'pause_while': list(model.pause_while or ()),
        'given': list(model.given or ()),
        'method': model.method,
        'inputs': list(model.inputs),
        'outputs': list(model.outputs),
        'rate': model.rate,
        'past': model.past,
        'lookahead': model.lookahead,
        'samples': training.samples if training else None,
        'verdict': verdict(model),
        'stable': model.stable,
        'spectral_radius': model.spectral_radius,
        'settling_samples': model.settling_samples,
        'clean': plant.clean,
        'excitation_order': plant.excitation,
        'order': plant.order,
        'least_lookahead': plant.least_lookahead,
        'invertible': plant.invertible,
        'zeros': [[z.real, z.imag] for z in model.zeros.tolist()] if plant.invertible else None,
        'terms': model.terms.names(model.outputs),
        'limits': limit_phrases(model),
        'actuators': limit_facts(model),
        'streams': streams_json(model),
        'accuracy': accuracy,
        'tradeoff': [
            {'lookahead': int(lookahead), 'nrmse': error}
            for lookahead, error in (training.tradeoff.tolist() if training else ())
        ],
        'warnings': list(training.warnings) if training else [],
    }


def readiness(model: Model) -> str:
    """Return the verdict on a model: it begins with 'Ready' or with 'Not usable'."""
    if not model.stable:
        return 'Not usable: its estimates diverge.'
    if model.calibration is None:
        return 'Not usable for finding faults: it is not calibrated, so it only estimates inputs.'
    if len(blind := _blind_inputs(model)) == len(model.inputs):
        return 'Not usable for finding faults: a dead actuator would not be found on any input.'
    if blind:
        return f'Ready but for {", ".join(blind)}, where a dead actuator would not be found.'
    return 'Ready: it watches every input.'


def model_summary(model: Model) -> str:
    """Return the verdict, what is found on each input and how soon, and what to record next."""
    lines = [readiness(model)]
    if model.stable and model.calibration:
        header = ['what is found', *_COLUMNS]
        rows = [[name, *_finds(model, index)] for index, name in enumerate(model.inputs)]
        lines += [f'  {line}' for line in aligned([header, *rows])]
        if tolerance := model.calibration.tolerance:
            lines.append(f"Tolerance: under {100 * tolerance:g}% of an input's spread is no fault.")
    if model.sees_slip is not None:
        lines.append(_SLIP[model.sees_slip])
    if model.pause_while:
        lines.append(f'It pauses while {" or ".join(model.pause_while)}.')
    if model.given:
        lines.append(f'It allows for {", ".join(model.given)}.')
    certificate = f'{"stable" if model.stable else "unstable"} {model.method} estimator'
    return '\n'.join(
        [
            *lines,
            f'Next: {_next_step(model)}.',
            f'Certificate: {certificate}, spectral radius {model.spectral_radius:.3g}, delay '
            f'{duration(model.lookahead, model)}.',
        ]
    )


def harder_to_find(old: Model, new: Model) -> list[str]:
    """Return a phrase for each input on which `new` finds clearly less than `old`, or later."""
    phrases = []
    for index, name in enumerate(old.inputs):
        before, after = detectability_facts(old, index), detectability_facts(new, index)
        worse = []
        cells = zip(_COLUMNS.items(), _finds(old, index), _finds(new, index), strict=True)
        for (title, field), was, now in cells:
            size, delay = DETECTABILITY_KEYS[field]
            if not before[size]:
                continue
            ratio = (after[size] or math.nan) / before[size]
            growth = 1 / ratio if size.endswith('found') else ratio
            is_later = (after[delay] or 0) > _CLEARLY**2 * (before[delay] or math.inf) + 1
            if not growth < _CLEARLY or (is_later and growth > 1 / _CLEARLY):
                worse.append(f'{title} {now if after[size] else "no longer"} (was {was})')
        if worse:
            phrases.append(f'{name}: {"; ".join(worse)}')
    return phrases


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """Return the rows of a table as lines whose columns line up."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ['  '.join(map(str.ljust, cells, widths)).rstrip() for cells in table]


def model_text(model: Model) -> str:
    """Return the summary, and then the whole certificate. The warnings are left out."""
    facts, plant = model_json(model), model.plant
    lines = {
        'method': model.method,
        'outputs': ', '.join(model.outputs),
        'rate': f'{model.rate:.6g} Hz' if model.rate else 'unknown',
        'past': duration(model.past, model),
        'lookahead': f'{duration(model.lookahead, model)}, the delay of every estimate',
        'extra terms': '; '.join(facts['terms']),
        **stability_facts(model),
    }
    if plant.excitation is not None:
        lines['excitation'] = f'persistent of order {plant.excitation} or more'
    if plant.clean:
        delay = f'least lookahead {plant.least_lookahead}' if plant.invertible else 'not invertible'
        lines['plant'] = f'order {plant.order}, {delay}'
    text = [model_summary(model), '']
    text += [f'{label:<16} {value}' for label, value in lines.items() if value]
    for title, phrases in (
        ('streams', streams_text(model)),
        ('healthy actuators', facts['limits']),
    ):
        text += ['', title, *(f'  {phrase}' for phrase in phrases)] if phrases else []
    for item in facts['accuracy']:
        if phrases := _input_lines(item, model):
            text += ['', f'input {item["channel"]}', *(f'  {phrase}' for phrase in phrases)]
    if facts['tradeoff']:
        text += ['', 'latency against held-out error, in spreads of the input']
        text += [
            f'  {duration(row["lookahead"], model):<26} {row["nrmse"]:.3g}'
            + '  <- chosen' * (row['lookahead'] == model.lookahead)
            for row in facts['tradeoff']
        ]
    return '\n'.join(text)


def duration(samples: int, model: Model) -> str:
    """Give a number of samples, and the time if the rate is known."""
    text = f'{samples} sample' + 's' * (samples != 1)
    return f'{text} ({samples / model.rate:.3g} s)' if model.rate else text


def detectability_facts(model: Model, index: int) -> dict[str, Any]:
    """Return what the monitor finds on one input, as plain values; None for what it does not."""
    detectable = model.calibration.detectable if model.calibration else None
    facts: dict[str, Any] = {
        'tried': bool(detectable and detectable.tried),
        'blind': not detectable or bool(detectable.blind[index]),
    }
    for name, (size_key, delay_key) in DETECTABILITY_KEYS.items():
        size = float(getattr(detectable, name)[index]) if detectable else 0.0
        delay = int(getattr(detectable, f'{name}_samples')[index]) if detectable and size else 0
        is_share = size_key.endswith('found')
        facts[size_key] = (size if facts['tried'] else None) if is_share else size or None
        facts[delay_key] = delay or None
    return facts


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


def streams_json(model: Model) -> list[dict[str, Any]]:
    """Return what `fit` decided about each channel's timing; nothing if the model lacks that."""
    facts: Any = model.streams
    if facts is None or facts.input_rate is None:
        return []
    sensors = zip(facts.output_stamped, facts.output_timing[:, 0], facts.output_bunch, strict=True)
    commands = zip(facts.input_stamped, facts.input_rate, [0.0] * len(model.inputs), strict=True)
    wraps = [] if facts.output_wrap is None else facts.output_wrap.tolist()
    turns = dict(zip(model.outputs, wraps, strict=False))
    return [
        {
            'channel': name,
            'time': 'stamps' if stamped else 'receive time',
            'rate': float(rate) or None,
            'sent': 'in bunches' if bunch else 'steadily' if rate else 'on change',
            'wraps': turns.get(name) or None,
            'timeout': (name in model.inputs and facts.command_timeout) or None,
        }
        for name, (stamped, rate, bunch) in zip(
            (*model.outputs, *model.inputs), (*sensors, *commands), strict=True
        )
    ]


def streams_text(model: Model) -> list[str]:
    """Return `streams_json` as one line a topic. Columns of a table share a line if they can."""
    items = streams_json(model)
    if not are_topics([item['channel'] for item in items]):
        names: dict[str, list[str]] = {}
        for item in items:
            names.setdefault(_how_sent(item), []).append(item['channel'])
        return [f'{"all" if len(names) == 1 else ", ".join(n)}: {how}' for how, n in names.items()]
    topics: dict[str, dict[str, Any]] = {}
    for item in sorted(items, key=lambda item: (item['rate'] is not None, not item['wraps'])):
        topics.setdefault(parse(item['channel'])[0], item)
    return [f'{name}: {_how_sent(i)}, timed by {i["time"]}' for name, i in sorted(topics.items())]


def _how_sent(item: dict[str, Any]) -> str:
    details = {
        'rate': ' at {:.4g} Hz',
        'wraps': ', wraps by {:.6g}',
        'timeout': ', zero after {:g} s',
    }
    said = (text.format(item[key]) for key, text in details.items() if item[key])
    return f'sent {item["sent"]}' + ''.join(said)


def _blind_inputs(model: Model) -> list[str]:
    return [name for n, name in enumerate(model.inputs) if detectability_facts(model, n)['blind']]


def _finds(model: Model, index: int) -> list[str]:
    """Return the cells of an input's row in the summary."""
    facts = detectability_facts(model, index)

    def soon(key: str) -> str:
        if not (samples := facts[key]):
            return 'in time'
        return f'in {samples / model.rate:.3g} s' if model.rate else f'in {samples} samples'

    def share(kind: str) -> str:
        if not (found := facts[f'{kind}_found']):
            return '-'
        when = soon(f'{kind}_detection_samples')
        return f'{when} ({found:.0%} of trials)' if found < 1 else when

    loss, bias = facts['smallest_loss'], facts['smallest_bias']
    unit = unit_of(model.inputs[index])
    return [
        share('dead'),
        share('stuck'),
        f'{100 * loss:.2g}% {soon("loss_detection_samples")}' if loss else '-',
        f'{bias:.2g} {unit}'.strip() + f' {soon("detection_samples")}' if bias else '-',
    ]


def _next_step(model: Model) -> str:
    if not model.stable:
        return 'fit again with the method auto'
    if model.calibration is None:
        return 'record for longer and fit again, or give thresholds by hand'
    if blind := _blind_inputs(model):
        return (
            f'record {", ".join(blind)} moving often, widely and on its own, with a sensor that '
            'responds to it'
        )
    return 'record other days, loads and robots, and count false alarms with `ddinv evaluate`'


def _input_lines(item: dict[str, Any], model: Model) -> list[str]:
    """Return what the summary's row leaves out about an input."""
    lines = []
    if (error := item['expected_error']) is not None:
        lines.append(f'expected error {error:.3g}, or {error / item["spread"]:.1%} of its spread')
    if bias := item['sudden_bias']:
        delay = duration(item['sudden_detection_samples'] or 0, model)
        lines.append(f'finds a bias of {bias:.3g} within {delay}')
    if model.calibration and not item['smallest_bias']:
        lines.append('may miss a constant bias')
    return lines
