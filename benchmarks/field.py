"""Real robots: the shared scoring script, and each promise put into a test file."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.tables import print_table
from test.helpers.scenarios import quiet_fit, watch, with_fault
from test.helpers.shared import DATA_SETS, SHARED

PROMISED = ('turtlebot3', 'cd_arm', 'mirror', 'emps')


def promise_rows(name):
    data = DATA_SETS[name]
    model, ((u,), (y,)) = quiet_fit(*data.load('train*.csv')), data.load('test.csv')
    detectable, onset = model.calibration.detectable, len(u) // 4
    false_alarms = len(watch(model, u, y)[0])

    def delay(kind, channel, size):
        told = with_fault(u, kind, channel, size, slice(onset, None))
        return next(
            (int(f.start) - onset for f in watch(model, told, y)[0] if f.start >= onset), '-'
        )

    for index, channel in enumerate(model.inputs):
        bias, loss = detectable.bias[index], detectable.loss[index]
        yield [
            f'{name} {channel}',
            false_alarms,
            f'{bias / model.training.input_spread[index]:.2f}',
            int(detectable.bias_samples[index]),
            f'{delay("bias", index, -bias)}, {delay("bias", index, bias)}',
            f'{loss:.0%}',
            int(detectable.loss_samples[index]),
            delay('loss_of_effectiveness', index, 1 - 1 / (1 - loss)),
        ]


def main():
    print('\n## Real robots\n', flush=True)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ['PATH']])
    folders = sorted(cases.parent for cases in SHARED.glob('*/cases.json'))
    script = [sys.executable, SHARED.parent / 'field_score.py', *folders]
    subprocess.run(script, env={**os.environ, 'PATH': path}, check=True)
    header = [
        'input',
        'false alarms',
        'bias',
        'within',
        'found after',
        'loss',
        'within',
        'found after',
    ]
    print_table('Promises', header, [row for name in PROMISED for row in promise_rows(name)])
