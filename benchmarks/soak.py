"""Ten minutes at 1 kHz, with publishers that restart and time that jumps."""

import tempfile
import time
from itertools import cycle
from pathlib import Path

import psutil

from benchmarks.driver import Driver
from benchmarks.rig import Rig
from benchmarks.tables import print_table
from ddinv_ros.ros.runtime import running_ros
from test.helpers.live import node_command, process

RATE, ROUNDS, SECONDS = 1000, 20, 30
UPSETS = {'publishers restart': 0, 'time jumps back': -1000, 'time jumps forward': 86_400}


def main():
    rig, rows, shift = Rig(6, 12, 40), [], 0
    with running_ros(), tempfile.TemporaryDirectory() as folder:
        rig.model('robust', RATE).save(Path(folder, 'model.npz'))
        driver = Driver(rig)
        # A latched fault would keep ~/healthy false to the end, so none can pass unseen.
        with process(
            node_command(model_path=Path(folder, 'model.npz'), latch_faults='true')
        ) as node:
            for number, (upset, jump) in zip(range(ROUNDS), cycle(UPSETS.items())):
                if not jump:
                    driver.connect()
                shift += jump * 10**9
                sent, answered = driver.run(SECONDS * RATE, RATE, time.time_ns() + shift)
                memory = psutil.Process(node.pid).memory_info().rss / 2**20
                rows.append(
                    [
                        number + 1,
                        upset,
                        len(sent) - len(answered),
                        driver.health()[-1],
                        f'{memory:.1f}',
                    ]
                )
    print_table(
        'Soak',
        ['round', 'began with', 'samples without an estimate', 'healthy again', 'memory (MiB)'],
        rows,
    )
