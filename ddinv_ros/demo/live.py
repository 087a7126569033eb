"""The live part of the demo: the node and the player as processes, watched over DDS."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ddinv_ros.core.arrays import Array, rms
from ddinv_ros.core.errors import DdinvError
from ddinv_ros.demo.rover import PERIOD, START
from ddinv_ros.ros.listener import Listener
from ddinv_ros.ros.loopback import confine_to_loopback
from ddinv_ros.ros.runtime import running_ros

_START_UP = 30.0


def watch_live(model: Path, bag: Path, applied: Array, say: Callable[[str], None]) -> None:
    """Play the rover's bag to a node, tell what it reports, and score its estimates."""
    confine_to_loopback()
    log = model.with_name('node.log')
    os.environ['ROS_LOG_DIR'] = str(model.parent.resolve() / 'ros_log')

    def on_change(name: str, level: str, message: str) -> None:
        if listener.estimates:
            seconds = (max(listener.estimates) - START) / 1e9
            say(f'{seconds:5.2f} s  {level:<5}  {name}: {message}')

    with (
        running_ros(),
        _process(log, 'ddinv_ros.ros.main', '--ros-args', '-p', f'model_path:={model}') as node,
    ):
        listener = Listener(on_change)
        deadline = time.monotonic() + _START_UP
        listener.listen_until(
            lambda: bool(listener.states) or node.poll() is not None or time.monotonic() > deadline
        )
        with _process(log, 'ddinv_ros', 'play', str(bag)) as player:
            listener.listen_until(lambda: player.poll() is not None)
        if not listener.estimates:
            raise DdinvError(
                f'the node published nothing: see {log}, or run `ddinv demo --offline`'
            )
        rows = [round((stamp - START) / PERIOD) for stamp in listener.estimates]
        errors = rms(np.array(list(listener.estimates.values())) - applied[rows])
        say(
            f'{len(rows)} estimates for {len(applied)} samples; NRMSE against the torque '
            f'that really acted: {np.mean(errors / applied.std(axis=0)):.3f}'
        )


@contextmanager
def _process(log: Path, module: str, *arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    with log.open('ab') as file:
        process = subprocess.Popen(
            [sys.executable, '-m', module, *arguments], stdout=file, stderr=file
        )
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
