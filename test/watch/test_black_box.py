"""A snapshot's replay raises the fault that the node raised. The node's part is in test/ros."""

import errno
import shutil
from dataclasses import replace

import numpy as np
import pytest

from ddinv_ros import Model
from ddinv_ros.core.monitor.records import Fault
from ddinv_ros.recordings.opening import open_recording
from ddinv_ros.recordings.recording import Span
from ddinv_ros.recordings.replay import Replay
from ddinv_ros.recordings.snapshot import SnapshotFolder
from ddinv_ros.signals.channels import by_topic, renamed
from ddinv_ros.watch import black_box
from ddinv_ros.watch.black_box import BlackBox
from ddinv_ros.watch.pipeline import Pipeline
from ddinv_ros.watch.records import Block, Finding, Settings
from test.helpers.models import design
from test.helpers.robot import (
    COMMANDS,
    FLAWS,
    INPUTS,
    PERIOD,
    SENSORS,
    START,
    TOPICS,
    altered,
    drive,
)

BIAS = ('bias', 1, 0.8, slice(4000, None))


def watched(model, messages, **settings):
    """Run a pipeline and its box as the node does. Returns the box and the faults' snapshots."""
    sources = by_topic(model.outputs, model.inputs)
    numbers = dict(zip((*TOPICS[1:], TOPICS[0]), range(3), strict=True))
    pipeline = Pipeline(model, sources, Settings(model.rate, **settings))
    box, snapshots = BlackBox(pipeline), []
    for count, each in enumerate(messages):
        message = (
            numbers[each.topic],
            list(map(float, each.values)),
            each.stamp or 0,
            each.received,
        )
        pipeline.push(*message)
        box.add(message)
        if not count % 31:
            for block in filter(None, [pipeline.evaluate()]):
                box.notice(block)
            snapshots += box.tick(0.0)
    return box, snapshots


def twice_as_fast(messages):
    """Give the sensors a message between samples too, so that the grid has two phases."""
    rng = np.random.default_rng(0)

    def both(m):
        late, values = PERIOD // 2, m.values + rng.normal(0, 0.01, len(m.values))
        return [m, replace(m, stamp=m.stamp + late, received=m.received + late, values=values)]

    return altered(messages, both, SENSORS)


def held_for_a_minute():
    messages = drive(4700, fault=BIAS, commands=np.ones((4700, 2))).messages
    return altered(messages, lambda _: [], COMMANDS, lambda k: k > 0)


def creeping():
    wear = np.clip(np.arange(5200) - 3000, 0, None)[:, None] * [0, 2e-5]
    commands = drive(5200).commands
    worn, told = drive(5200, commands=commands + wear), drive(5200, commands=commands)
    return [
        b if a.topic in COMMANDS else a for a, b in zip(worn.messages, told.messages, strict=True)
    ]


CASES = {
    'a command from long before': (held_for_a_minute, {}),
    'creeping, on two clocks': (
        lambda: FLAWS['two clocks'][0](creeping()),
        {'sensitivity': 0.5, 'tolerance': 0.0},
    ),
}


@pytest.mark.parametrize('case', CASES)
def test_the_replay_raises_the_same_fault(case, robot_model, ddinv, tmp_path):
    messages, settings = CASES[case]
    model = renamed(Model.load(robot_model), [name[1:] for name in INPUTS], [])
    snapshot = watched(model, messages(), **settings)[1][0]
    saved = SnapshotFolder(tmp_path, '/ddinv').save(snapshot, 1)
    (channel, start), replayed = saved.faults[0], ddinv('replay', robot_model, saved.path, '--json')
    assert channel == INPUTS[1][1:]
    assert replayed.json['faults'][0]['channel'] == channel
    assert replayed.json['faults'][0]['start'] == pytest.approx(start, abs=0.0101)
    assert 29.9 < start < 30.3
    refitted = Model.load(robot_model)
    replace(refitted, M_y=refitted.M_y * 1.0001).save(tmp_path / 'refitted.npz')
    assert ddinv('replay', tmp_path / 'refitted.npz', saved.path, '--json').json['compared']
    assert 5 <= ddinv('info', saved.path, '--json').json['duration'] - start < 5.5


def test_the_replay_samples_on_the_nodes_grid(robot_model, monkeypatch, tmp_path):
    monkeypatch.setattr(black_box, 'BEFORE', 0.5)
    monkeypatch.setattr(black_box, '_LEAST_SAMPLES', 0)
    model, messages = Model.load(robot_model), twice_as_fast(drive(150).messages)
    for count in range(500, 655, 31):  # The snapshots begin with each kind of message.
        snapshot = watched(model, messages[:count])[0].snapshot()
        with open_recording(SnapshotFolder(tmp_path, '/ddinv').save(snapshot, 1).path) as recording:
            replay = Replay(model, recording, recording.as_watched(model)[1], Span())
            times = np.concatenate([block.times for block in replay])
        samples = (times + (recording.start - START) * 1e-9) * model.rate
        np.testing.assert_allclose(samples, np.round(samples), atol=0.1)


@pytest.fixture(scope='module')
def snapshot(robot_model):
    return watched(Model.load(robot_model), drive(200).messages)[0].snapshot()


def test_a_snapshot_ends_when_the_messages_stop(robot_model):
    messages = drive(200, fault=('bias', 1, 0.8, slice(100, None))).messages
    box, complete = watched(Model.load(robot_model), messages)
    assert complete + box.tick(1.0) + box.tick(5.0) == []
    assert [fault.channel for fault in box.tick(6.1)[0].faults] == [INPUTS[1]]
    assert box.tick(20.0) == []


def test_a_new_fault_gets_its_own_snapshot_while_another_is_open(robot_model):
    box = watched(Model.load(robot_model), drive(50).messages)[0]
    nothing, snapshots = [np.zeros(0)] * 7, []
    for tenth in range(100):
        box.add((0, [0.0, 0.0], 0, START + (50 + 10 * tenth) * PERIOD))
        if number := {5: 1, 8: 2, 30: 3}.get(tenth):
            box.notice(Block(*nothing, [Finding(0, Fault(number, INPUTS[0], 'bias', 0))]))
        snapshots += box.tick(0.0)
    assert [[fault.number for fault in each.faults] for each in snapshots] == [[1, 2], [3]]


def test_only_its_own_oldest_files_are_removed(snapshot, tmp_path):
    folder = SnapshotFolder(tmp_path, '/r1/ddinv')
    first = folder.save(snapshot, 2).path
    others = [SnapshotFolder(tmp_path, '/ddinv').save(snapshot, 2).path]
    others += [first.with_name(f'r1-ddinv.0000.2020010{n}T000000Z.snapshot') for n in (1, 2, 3)]
    shutil.copy(first, others[1])
    others[2].write_text('notes')
    others[3].symlink_to(others[0])
    later = [folder.save(snapshot, 2).path for _ in range(3)]
    assert set(tmp_path.iterdir()) == {*others, *later[1:]}


def test_a_full_disk_costs_no_older_snapshot(snapshot, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, 'No space left on device')

    folder = SnapshotFolder(tmp_path, '/ddinv')
    first = folder.save(snapshot, 1).path
    monkeypatch.setattr('os.fsync', full)
    with pytest.raises(OSError, match='No space'):
        folder.save(snapshot, 1)
    assert list(tmp_path.iterdir()) == [first]


def test_another_model_or_a_damaged_file_is_named(snapshot, robot_model, ddinv, tmp_path):
    path = SnapshotFolder(tmp_path, '/ddinv').save(snapshot, 1).path
    model = Model.load(robot_model)
    replace(model, M_y=model.M_y * 1.0001).save(tmp_path / 'refitted.npz')
    assert 'the node ran another model' in ddinv('replay', tmp_path / 'refitted.npz', path).err
    design('recursive')[0].save(tmp_path / 'other.npz')
    assert 'has no channel y1' in ddinv('replay', tmp_path / 'other.npz', path, status=2).err
    arrays = dict(np.load(path))
    for name, damaged in (
        ('values', arrays['values'][1:]),
        ('heads', np.zeros(3)),
        ('facts', '[]'),
    ):
        with path.open('wb') as file:
            np.savez(file, **{**arrays, name: damaged})
        assert 'is no usable snapshot' in ddinv('replay', robot_model, path, status=2).err
    path.write_bytes(path.read_bytes()[:500])
    assert 'truncated' in ddinv('info', path, status=2).err
