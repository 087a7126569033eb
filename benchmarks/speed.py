"""The core and `replay`, each beside its baseline in the same run."""

import subprocess
import sys
import tempfile
import timeit
import tracemalloc
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader

from benchmarks.rig import SIZES, Rig, span
from benchmarks.tables import print_table
from ddinv_ros import Estimator
from ddinv_ros.core.arrays import windows
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.families.linear.robust import longest_past
from test.helpers.scenarios import quiet_fit

BAG_RATE, HOUR = 200, 3600


def fastest(*functions, repeat=5):
    """Time the functions in turn, so that a slow spell of the computer hits them all."""
    return np.min([[timeit.timeit(f, number=1) for f in functions] for _ in range(repeat)], axis=0)


def peak_bytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def estimator_rows(rig):
    y = rig.record(50_000, seed=1)[1]
    samples = list(y)
    for label, method in (('recursive', 'exact'), ('not recursive', 'robust')):
        model = rig.model(method)
        assert model.M_u.any() == (method == 'exact')
        matrix = np.hstack([model.M_u, model.M_y]) if method == 'exact' else model.M_y
        vector, step = np.ones(matrix.shape[1]), Estimator(model).step

        def products(matrix=matrix, vector=vector):
            for _ in samples:
                matrix @ vector

        def steps(step=step):
            for sample in samples:
                step(sample)

        bare, loop, batch = fastest(
            products, steps, lambda model=model: model.reconstruct(y), repeat=9
        )
        yield (
            f'`step`, {label}, over a bare product',
            f'{loop / bare:.2f} ({loop / len(y) * 1e6:.2f} µs)',
        )
        yield f'a loop of `step` over `reconstruct`, {label}', f'{loop / batch:.1f}'


def fit_rows(rig):
    for label, noise in (('clean', 0.0), ('noisy', 0.01)):
        u, y = rig.record(200_000, noise=noise)

        def svds(u=u, y=y):
            for hankel in (
                windows(u, rig.past + rig.lookahead + 1),
                windows(y, rig.past + rig.lookahead + 1),
            ):
                np.linalg.svd(hankel, full_matrices=False)

        def exact(samples=None, u=u, y=y):
            quiet_fit(u[:samples], y[:samples], 'exact', rig.past, rig.lookahead)

        baseline, ours = fastest(svds, exact, repeat=5 if rig.inputs == 2 else 1)
        yield (
            f'two thin SVDs over exact `fit`, {label} data',
            f'{baseline / ours:.1f} ({ours:.2f} s)',
        )

    few, many = (peak_bytes(lambda count=count: exact(count)) for count in (20_000, 200_000))
    yield (
        'extra `fit` memory for 10 times the samples, over their size',
        f'{(many - few) / (0.9 * (u.nbytes + y.nbytes)):.1f}',
    )
    yield (
        '`fit` time for 10 times the samples',
        f'{ours / fastest(lambda: exact(20_000), repeat=2)[0]:.1f}',
    )

    u, y = u[:20_000], y[:20_000]
    largest = longest_past(
        Experiments.of([np.hstack([u, y])], 'u' * rig.inputs, 'y' * rig.outputs), 20
    )
    search, single = fastest(
        lambda: quiet_fit(u, y, lookahead=20),
        lambda: quiet_fit(u, y, 'robust', largest, 20),
        repeat=2,
    )
    yield '`auto` over one fit at its largest window', f'{search / single:.1f} ({search:.1f} s)'


def peak_mebibytes(*arguments):
    """Run `ddinv`, and return its peak memory."""
    code = (
        'import re, sys; from ddinv_ros.cli.main import main; assert not main(); '
        "print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"
    )
    out = subprocess.run(
        [sys.executable, '-c', code, *map(str, arguments)], capture_output=True, check=True
    ).stdout
    return int(out.split()[-1]) / 1024


def replay_rows(rig):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rig.model('robust', BAG_RATE).save(folder / 'model.npz')
        for name, seconds in (('short', HOUR // 10), ('hour', HOUR)):
            rig.write_bag(folder / name, seconds * BAG_RATE, BAG_RATE)

        def deserialise():
            with AnyReader([folder / 'hour']) as reader:
                used = [
                    connection for connection in reader.connections if connection.topic != '/camera'
                ]
                for connection, _, data in reader.messages(used):
                    reader.deserialize(data, connection.msgtype)

        def replay(name):
            peaks[name] = peak_mebibytes(
                'replay', folder / 'model.npz', folder / name, '--fail-on-fault'
            )

        peaks = {}
        runs = [fastest(deserialise, lambda: replay('hour'), repeat=1) for _ in range(3)]
        replay('short')
    yield (
        '`replay` of an hour over rosbags deserialising it',
        f'{span(ours / other for other, ours in runs)} ({span(round(t) for _, t in runs)} s)',
    )
    yield '`replay` memory, 6 minutes and an hour (MiB)', '{short:.0f}, {hour:.0f}'.format(**peaks)


def main(parts=(estimator_rows, fit_rows, replay_rows)):
    columns = [dict(row for part in parts for row in part(Rig(*size))) for size in SIZES.values()]
    print_table(
        'Speed', ['what', *SIZES], [[what, *(c[what] for c in columns)] for what in columns[0]]
    )
    command = [sys.executable, '-m', 'ddinv_ros', '--help']
    (seconds,) = fastest(lambda: subprocess.run(command, capture_output=True, check=True))
    print(f'\n`ddinv --help`: {seconds:.2f} s')
