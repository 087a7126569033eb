"""Whole blocks give the samples that single messages give."""

import math

import numpy as np
import pytest

from ddinv_ros.signals.blocks import BlockSampler
from ddinv_ros.signals.channels import by_topic
from ddinv_ros.signals.profiles import Profiles, StreamProfile
from test.helpers.robot import PERIOD, START

SAMPLES, BLOCK = 1200, 150
FLAWS = {
    'lost': lambda source, values, stamp, received: [],
    'twice': lambda *message: [message] * 2,
    'absurd': lambda source, values, *times: [(source, [900.0] * len(values), *times)],
    'NaN': lambda source, values, *times: [(source, [math.nan] * len(values), *times)],
    'no stamp': lambda source, values, stamp, received: [(source, values, -1, received)],
    'old': lambda source, values, stamp, received: [(source, values, stamp - 2**40, received)],
    'huge stamp': lambda source, values, stamp, received: [(source, values, 2**70, received)],
}


def random_robot(seed):
    """Return sources, profiles and messages, with random rates, phases and jitter."""
    rng = np.random.default_rng(seed)
    inputs = ['/y:u'] if seed % 4 == 0 else ['/u:a', '/u:b']
    sources, messages, intervals = by_topic(['/y:a', '/y:b', '/z:a'], inputs), [], []
    for number, source in enumerate(sources):
        interval = PERIOD * (rng.choice([0.3, 1, 2]) if number else 1)
        count = round(SAMPLES * PERIOD / interval)
        jitter = rng.choice([0, 0.05]) * rng.uniform(-1, 1, count)
        times = START + (interval * (np.arange(count) + rng.choice([0, 0.4]) + jitter)).astype(int)
        received = times + rng.integers(0, rng.choice([1, PERIOD // 5]), count)
        values = np.repeat(rng.uniform(-1, 1, (count, len(source.channels))), 3, axis=0)[:count]
        stamps = times * bool(source.outputs or seed % 2)
        messages += zip(
            [number] * count, *(p.tolist() for p in (values, stamps, received)), strict=True
        )
        intervals.append(round(interval))
    usual = StreamProfile(PERIOD, jitter=PERIOD / 20, off_grid=(0.01, 0.03), step=1.0)
    outputs = [usual, usual._replace(bend=0.5), usual._replace(interval=intervals[1])]
    profiles = Profiles(PERIOD, outputs, [usual] * len(inputs))
    return sources, profiles, sorted(messages, key=lambda message: message[3])


def sample(sources, profiles, messages, *, in_blocks):
    """Return all samples, the flaws, and the number of blocks that were taken whole."""
    sampler, parts, whole = BlockSampler(sources, profiles, START), [], 0
    for start in range(0, len(messages), BLOCK):
        block = messages[start : start + BLOCK]
        if in_blocks and sampler.push_block(block):
            whole, block = whole + 1, []
        for message in block:
            sampler.push(*message)
        parts.append(sampler.collect())
    samples = np.vstack([np.column_stack(part) for part in parts if part])
    return samples, sampler.streams.flaws, whole


@pytest.mark.parametrize(('seed', 'flaw'), list(enumerate([*FLAWS] * 2)))
def test_blocks_change_no_sample(seed, flaw):
    sources, profiles, messages = random_robot(seed)
    for index in (1000 + seed, 1003 + 2 * seed):
        messages[index : index + 1] = FLAWS[flaw](*messages[index])
    expected, expected_flaws, _ = sample(sources, profiles, messages, in_blocks=False)
    found, flaws, whole = sample(sources, profiles, messages, in_blocks=True)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)
    assert flaws == expected_flaws
    assert whole >= 2
