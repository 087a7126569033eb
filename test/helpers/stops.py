"""The test robot with an emergency stop and a battery, as tables."""

import numpy as np

from test.helpers.oracles import coloured
from test.helpers.robot import INPUTS, OUTPUTS, PLANT

STOP, BATTERY = '/estop:data', '/battery:voltage'
CHANNELS = ('-u', *INPUTS, '-y', *OUTPUTS, '--lookahead', '4')


def during(samples, *spans):
    """Mark the samples, at 100 Hz, within these (start, end) seconds."""
    times = np.arange(samples) / 100
    return np.any([(start <= times) & (times < end) for start, end in spans], axis=0)


def every(count, values):
    """Return what a topic sends that publishes every `count` samples."""
    return np.where(np.arange(len(values)) % count, np.nan, values)


def on_change(values):
    return np.where(np.diff(values * 1.0, prepend=np.nan) == 0, np.nan, values)


def commands(samples, seed=1):
    return coloured(np.random.default_rng(seed), samples, 2, 0.9)


def write(path, told, applied, **context):
    """Write a table of the robot. `context` has the columns `stop` and `battery`."""
    y = PLANT.simulate(applied) + np.random.default_rng(len(told)).normal(0, 0.01, (len(told), 3))
    names = [*INPUTS, *OUTPUTS, *({'stop': STOP, 'battery': BATTERY}[key] for key in context)]
    rows = np.column_stack([np.arange(len(told)) / 100, told, y, *context.values()])
    lines = (','.join(f'{value:.6f}' for value in row).replace('nan', '') for row in rows)
    path.write_text('\n'.join([','.join(['time', *names]), *lines]) + '\n')
    return path
