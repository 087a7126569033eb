"""`auto` on measured data beside the paper's method and N4SID, and on simulated plants."""

import time

import numpy as np
import pandas as pd
from nfoursid.nfoursid import NFourSID

from benchmarks.tables import print_table
from ddinv_ros import Model
from ddinv_ros.core.arrays import windows
from ddinv_ros.demo.plants import PAPER_EXAMPLES, LinearPlant
from test.helpers.oracles import against_kalman, kalman_smoother, nrmse, random_plant
from test.helpers.scenarios import quiet_fit
from test.helpers.shared import DATA_SETS, SHARED

ORDERS = (2, 4, 6, 8, 12, 16, 24, 32)
RANDOM_PLANTS = 30


def as_printed(inputs, outputs, lookahead, past=10):
    """The paper's recipe: raw units, absolute cut-offs, no operating point."""
    depth, m, p = past + lookahead + 1, inputs[0].shape[1], outputs[0].shape[1]
    u, y = (np.vstack([windows(part, depth) for part in parts]).T for parts in (inputs, outputs))
    left, values, right = np.linalg.svd(y, full_matrices=False)
    left, values, right = left[:, values > 1e-4], values[values > 1e-4], right[values > 1e-4]
    hidden = u - u @ right.T @ right
    u_past, u_now = u[: m * past], u[m * past : m * (past + 1)]
    cut = 1e-3 / np.linalg.norm(hidden[: m * past], 2)
    feedback = hidden[m * past : m * (past + 1)] @ np.linalg.pinv(hidden[: m * past], cut)
    feedforward = (u_now - feedback @ u_past) @ (right.T / values) @ left.T
    return Model(
        feedback, feedforward, np.zeros(m), past, lookahead, ('u',) * m, ('y',) * p, 'bare'
    )


def n4sid_estimates(u, y, test_y, lookahead):
    """Yield a Kalman smoother's estimates for each order, with an AR(1) model of the input."""
    (u_mean, u_spread), (y_mean, y_spread) = ((part.mean(0), part.std(0)) for part in (u, y))
    u, y, test_y = (u - u_mean) / u_spread, (y - y_mean) / y_spread, (test_y - y_mean) / y_spread
    frame, m, p = pd.DataFrame(np.hstack([u, y])), u.shape[1], y.shape[1]
    method = NFourSID(
        frame, [*frame.columns[m:]], [*frame.columns[:m]], num_block_rows=max(10, 40 // p)
    )
    method.subspace_identification()
    transition = np.linalg.lstsq(u[:-1], u[1:], rcond=None)[0].T
    drive = np.atleast_2d(np.cov((u[1:] - u[:-1] @ transition.T).T))
    for order in ORDERS:
        try:
            system, noise = method.system_identification(rank=order)
            plant = LinearPlant(system.a, system.b, system.c, system.d)
            sensor_noise = noise[:p, :p] + 1e-12 * np.eye(p)
            estimates = kalman_smoother(
                plant, test_y, lookahead, sensor_noise, (transition, drive), noise[p:, p:]
            )
        except (np.linalg.LinAlgError, ValueError):
            continue
        yield estimates * u_spread + u_mean


def measured_row(data):
    (inputs, outputs), ((u,), (y,)) = data.load('train*.csv'), data.load('test.csv')

    def score(estimates):
        return nrmse(estimates, u, data.skipped, data.lookahead)

    began = time.perf_counter()
    model = quiet_fit(inputs, outputs, lookahead=data.lookahead)
    seconds = time.perf_counter() - began
    scores = [
        score(as_printed(inputs, outputs, data.lookahead).reconstruct(y)),
        score(quiet_fit(inputs, outputs, 'exact', 10, data.lookahead).reconstruct(y)),
        np.nanmin(
            [*map(score, n4sid_estimates(inputs[0][:8192], outputs[0][:8192], y, data.lookahead))]
        ),
        score(model.reconstruct(y)),
        np.mean(model.training.error / u[data.skipped :].std(axis=0)),
    ]
    return [data.name, data.lookahead, *(f'{s:.3g}' for s in scores), data.target, f'{seconds:.1f}']


def simulated_row(level, pole):
    plants = [*PAPER_EXAMPLES.values()]
    plants += [random_plant(np.random.default_rng(1000 + seed)) for seed in range(RANDOM_PLANTS)]
    results = [
        against_kalman(p, np.random.default_rng(seed), level, pole) for seed, p in enumerate(plants)
    ]
    ratios, predicted = [r for r, _ in results], np.concatenate([p for _, p in results])
    spread = f'{predicted.min():.2f} to {predicted.max():.2f}'
    return [
        f'{level:.1%}',
        'coloured' if pole else 'white',
        f'{np.median(ratios):.3f}',
        f'{max(ratios):.3f}',
        spread,
    ]


def main():
    if SHARED.is_dir():
        header = [
            'set',
            'L',
            'paper as printed',
            '`exact`',
            'N4SID + Kalman',
            '`auto`',
            'its prediction',
            'target',
            'fit (s)',
        ]
        with np.errstate(all='ignore'):
            print_table('NRMSE on measured data', header, map(measured_row, DATA_SETS.values()))
    else:
        print(f'{SHARED} is absent, so the measured data is left out')
    header = ['noise', 'input', 'median', 'worst', 'predicted over true error']
    rows = (simulated_row(level, pole) for level in (0.001, 0.01, 0.1) for pole in (0.0, 0.9))
    print_table("Error over a Kalman smoother's that knows the plant", header, rows)
