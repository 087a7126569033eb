"""One fit and two replays, which all tests of the pages share."""

from dataclasses import replace

import numpy as np
import pytest

from ddinv_ros import Model
from ddinv_ros.cli.main import main
from ddinv_ros.core.monitor.effectiveness import Effectiveness
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.recordings.opening import open_recording
from ddinv_ros.recordings.recording import Span
from ddinv_ros.recordings.replay import Replay
from ddinv_ros.report.envelope import Envelope
from ddinv_ros.report.page import Replayed
from ddinv_ros.watch.records import Settings
from test.helpers.pages import NAMES, WEEK
from test.helpers.robot import drive


@pytest.fixture(scope='package')
def folder(tmp_path_factory):
    """A model, a healthy table, and one with a gap at 10 s and a half-second fault at 25 s."""
    folder = tmp_path_factory.mktemp('report')
    drives = {
        'train': drive(3000, seed=0),
        'healthy': drive(300),
        'faulty': drive(4000, fault=('bias', 1, 1.0, slice(2500, 2550))),
    }
    for name, (_, u, y) in drives.items():
        rows = np.column_stack([np.arange(len(u)) / 100, u, y])
        rows = np.delete(rows, slice(1000, 1500), axis=0) if name == 'faulty' else rows
        header = ','.join(['time', *NAMES, 'y1', 'y2', 'y3'])
        np.savetxt(folder / f'{name}.csv', rows, delimiter=',', header=header, comments='')
    channels = ['-u', *NAMES, '-y', 'y*', '--lookahead', '4']
    assert main(['fit', str(folder / 'train.csv'), *channels, '-o', str(folder / 'm.npz')]) == 0
    return folder


@pytest.fixture(scope='package')
def model(folder):
    return Model.load(folder / 'm.npz')


@pytest.fixture(scope='package')
def healthy(folder, model):
    """Return a function that gives the healthy replay, with changes to its outcome."""
    envelope, settings = Envelope(10_000), Settings(model.rate)
    with open_recording(folder / 'healthy.csv') as recording:
        replay = Replay(model, recording, settings, Span())
        for block in replay:
            envelope.add(block)
        outcome = replay.outcome
    return lambda **changes: Replayed(replace(outcome, **changes), envelope, settings)


@pytest.fixture(scope='package')
def weekly(healthy):
    """Return a function that gives one replay a week from the second input's effectiveness.

    None stands for a week in which that actuator stalled.
    """

    def one(week, value, margin):
        effect = value and Effectiveness(value, value - margin, value + margin)
        return healthy(
            start=17 * 10**17 + week * WEEK,
            effectiveness=(Effectiveness(1, 0.999, 1.001), effect),
            faults=() if value else (Fault(1, NAMES[1], 'stuck', 1.0, 1.5, 0.0, 'ERROR'),),
        )

    return lambda values, margin=0.005: [one(*each, margin) for each in enumerate(values)]
