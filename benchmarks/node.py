"""The node's CPU time, latency and highest rate, beside a relay that does nothing."""

import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil

from benchmarks.driver import Driver
from benchmarks.rig import SIZES, Rig, span
from benchmarks.tables import print_table
from ddinv_ros.ros.runtime import running_ros
from test.helpers.live import node_command, process, wait_until

RATE, PERIOD, SECONDS = 1000, 1_000_000, 20
RUNS, TURNS, TURN = 3, 5, 3
HIGHER_RATES = (1500, 2000, 3000, 4000, 5000, 6000, 8000, 10_000)


def measure(driver, child, delay, seconds, rate=RATE):
    """Return (CPU µs a sensor message, median latency, 99th percentile, answers lost)."""
    first, run_in = time.time_ns(), 500
    before = sum(psutil.Process(child.pid).cpu_times()[:2])
    sent, answered = driver.run(seconds * rate, rate, first)
    cpu = sum(psutil.Process(child.pid).cpu_times()[:2]) - before
    due = list(sent)[run_in:]
    latencies = [answered[s - delay] - sent[s] for s in due if s - delay in answered]
    return (
        cpu / len(sent) * 1e6,
        *np.percentile(latencies, [50, 99]) / 1e3,
        len(due) - len(latencies),
    )


def one_run(rig, model_path):
    """Return the figures of one freshly started node."""
    driver, relay_driver, delay = Driver(rig), Driver(rig, 'relay'), rig.lookahead * PERIOD
    began = time.perf_counter()
    with ExitStack() as stack:
        child = stack.enter_context(process(node_command(model_path=model_path)))
        wait_until(driver.health)
        start_up = time.perf_counter() - began
        relay_child = stack.enter_context(process([sys.executable, '-m', 'benchmarks.relay']))
        driver.connect()
        relay_driver.connect(commands=False)
        # In turns, so that a slow spell of the computer hits both.
        turns = [
            (measure(driver, child, delay, TURN), measure(relay_driver, relay_child, 0, TURN))
            for _ in range(TURNS)
        ]
        ours, relay = np.median(turns, axis=0)
        driver.health()
        lost_in_all = measure(driver, child, delay, SECONDS)[3]
        assert driver.health()[-1], 'the monitor was not comparing'
        highest = RATE
        for rate in HIGHER_RATES:
            time.sleep(1)
            *_, slowest, lost = measure(driver, child, delay, 5, rate)
            if lost or slowest > 100_000 or driver.achieved_rate < 0.99 * rate:
                break
            highest = rate
    driver.close()
    relay_driver.close()
    labels = ('CPU a sample', 'latency, median', 'latency, 99th percentile')
    figures = {}
    for label, own, other in zip(labels, ours, relay, strict=False):
        figures.update({f'{label}, over the relay': own / other, f'{label} (µs)': round(own)})
    return {
        **figures,
        f'estimates lost in {SECONDS} s': lost_in_all,
        'highest rate held for 5 s (Hz)': highest,
        'start to first status (s)': start_up,
    }


def main():
    columns = []
    with running_ros(), tempfile.TemporaryDirectory() as folder:
        for size in SIZES.values():
            rig, path = Rig(*size), Path(folder, 'model.npz')
            rig.model('robust', RATE).save(path)
            runs = [one_run(rig, path) for _ in range(RUNS)]
            columns.append({what: span(run[what] for run in runs) for what in runs[0]})
    print_table(
        'Node', ['what', *SIZES], [[what, *(c[what] for c in columns)] for what in columns[0]]
    )
