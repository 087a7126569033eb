"""Faults injected into simulated plants, and the monitor run over arrays."""

import warnings

import numpy as np

from ddinv_ros import FitWarning, fit
from ddinv_ros.core.monitor.monitor import FaultMonitor
from ddinv_ros.core.monitor.records import Frame

ACTUATOR_KINDS = ('bias', 'loss_of_effectiveness', 'stuck')
SENSOR_KINDS = ('sensor_bias', 'sensor_frozen', 'sensor_noise')


def quiet_fit(*args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter('ignore', FitWarning)
        return fit(*args, **kwargs)


def with_fault(signal, kind, channel, size, span, rng=None):
    """Return a copy of commands or readings with a fault over the slice `span`."""
    result = signal.copy()
    values = result[span, channel]
    if kind in ('bias', 'sensor_bias'):
        values += size
    elif kind == 'loss_of_effectiveness':
        values *= 1 - size
    elif kind in ('stuck', 'sensor_frozen'):
        values[:] = values[0]
    else:
        values += size * rng.normal(size=len(values))
    return result


def as_samples(model, commands, y, uncertainty=0.0):
    """Return arrays as the monitor takes them, with times in samples."""
    estimates = model.reconstruct(y)
    estimates[: model.past + model.settling_samples] = np.nan
    delayed = np.roll(estimates, model.lookahead, axis=0)
    return Frame(np.arange(len(y)), delayed, commands, y, 0 * commands, 0 * y + uncertainty)


def watch(
    model, commands, y, block=4096, thresholds=(), sensitivity=1.0, uncertainty=0.0, tolerance=None
):
    """Return (faults, residuals), with times and rows in samples as they arrive."""
    samples = as_samples(model, commands, y, uncertainty)
    monitor = FaultMonitor(model, thresholds, sensitivity, tolerance)
    results = [
        monitor.update(samples.rows(slice(start, start + block)))
        for start in range(0, len(y), block)
    ]
    faults = {fault.number: fault for result in results for fault in result.events}
    return list(faults.values()), np.vstack([result.residual for result in results])


def watch_base(model, commands, odometry, late, **options):
    """Return the faults of a `Base`, whose late samples are known to be uncertain."""
    uncertainty = late * np.maximum(model.training.output_step, np.abs(odometry))
    return watch(model, commands, odometry, uncertainty=uncertainty, **options)[0]
