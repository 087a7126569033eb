"""The time and memory of `fit` on robots with many channels."""

import multiprocessing
import re
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.tables import print_table
from test.helpers.oracles import experiment, nrmse, random_plant
from test.helpers.scenarios import quiet_fit

SAMPLES = 3000
SIZES = ((2, 2), (12, 36), (29, 87))


def servos(inputs, outputs, seed):
    """Return commands, and the positions, velocities and efforts of joints that drag neighbours."""
    rng = np.random.default_rng(seed)
    u = lfilter([0.015], [1, -1.65, 0.665], rng.normal(size=(SAMPLES, inputs)), axis=0)
    coupling = np.eye(inputs) + 0.2 * np.eye(inputs, k=1) + 0.1 * np.eye(inputs, k=-1)
    position = lfilter([0, 0.09], [1, -1.5, 0.59], u @ coupling, axis=0)
    velocity = np.gradient(position, axis=0)
    y = np.hstack([position, velocity, u - position])
    y += y.std(axis=0) * np.repeat([0.01, 0.05, 0.1], inputs) * rng.normal(size=y.shape)
    return u, y[:, :outputs]


def dense(inputs, outputs, seed):
    """Return a run of a random plant in which every input moves every output."""
    plant = random_plant(np.random.default_rng(0), inputs, outputs)
    return experiment(plant, np.random.default_rng(seed), SAMPLES, 0.01)


def measure(record, size):
    """Return the CPU seconds of a fit, the process's peak MiB, and the NRMSE on another run."""
    u, y = record(*size, seed=1)
    began = time.process_time()
    model = quiet_fit(u, y)
    seconds = time.process_time() - began
    u, y = record(*size, seed=2)
    error = nrmse(model.reconstruct(y), u, model.past, model.lookahead)
    peak = re.search(r'VmHWM:\s*(\d+)', Path('/proc/self/status').read_text())[1]
    return seconds, int(peak) / 1024, error


def rows(record):
    with multiprocessing.get_context('spawn').Pool(1, maxtasksperchild=1) as pool:
        results = [pool.apply(measure, (record, size)) for size in SIZES]
    for (inputs, outputs), (seconds, peak, error) in zip(SIZES, results, strict=True):
        figures = f'{seconds:.1f}', f'{seconds / results[0][0]:.1f}', f'{peak:.0f}', f'{error:.2g}'
        yield record.__name__, f'{inputs} x {outputs}', *figures


def main():
    header = ['plant', 'inputs x outputs', 'CPU (s)', 'over 2 x 2', 'memory (MiB)', 'NRMSE']
    print_table(f'Wide fits of {SAMPLES} samples', header, [*rows(servos), *rows(dense)])
