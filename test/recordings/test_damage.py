"""Damaged bags and failed streams: all that is left is read, and the verdict covers only that."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ddinv_ros import DdinvError
from ddinv_ros.recordings.opening import open_recording
from ddinv_ros.recordings.recording import Span
from ddinv_ros.recordings.replay import Replay
from ddinv_ros.watch.records import Settings
from test.helpers import bags, robot
from test.helpers.run import robot_model

mcap = pytest.importorskip('mcap.writer')

FAULTY = robot.drive(800, fault=('bias', 1, 0.8, slice(400, 560))).messages
HEALTHY = robot.drive(800).messages
MCAP_LAYOUTS = {
    'zstd chunks': {'chunk_size': 10_000},
    'one chunk with a checksum': {'compression': mcap.CompressionType.NONE},
    'no chunks': {'use_chunking': False},
    'no index': {'chunk_size': 10_000, 'use_statistics': False},
}
FORMATS = ['mcap', 'sqlite3', 'ros1', 'ros1 lz4', *MCAP_LAYOUTS]


def write_mcap(path, **options):
    with path.open('wb') as file:
        writer, channels = mcap.Writer(file, **options), {}
        writer.start('ros2')
        for message in FAULTY:
            kind, data = bags.serialised(message)
            if message.topic not in channels:
                text = bags.ROS2.generate_msgdef(kind, ros_version=2)[0]
                schema = writer.register_schema(kind, 'ros2msg', text.encode())
                channels[message.topic] = writer.register_channel(message.topic, 'cdr', schema)
            writer.add_message(channels[message.topic], message.received, data, 0)
        writer.finish()
    return path


@pytest.fixture(scope='module')
def intact(tmp_path_factory):
    """One file of each format, with no metadata.yaml to tell what is missing."""
    folder = tmp_path_factory.mktemp('intact')
    files = {name: write_mcap(folder / f'{name}.mcap', **o) for name, o in MCAP_LAYOUTS.items()}
    files['ros1'] = bags.write(folder / 'plain.bag', FAULTY, 'ros1')
    files['ros1 lz4'] = bags.write(folder / 'lz4.bag', FAULTY, 'ros1', 'LZ4')
    for name, storage, compression in (
        ('mcap', 'mcap', None),
        ('sqlite3', 'sqlite3', None),
        ('zstd file', 'mcap', 'FILE'),
    ):
        files[name] = next(bags.write(folder / name, FAULTY, storage, compression).glob(f'{name}*'))
    return files


def damaged(file, folder, place, size, fill=bytes):
    """Return a copy with a block overwritten, at a share of its length."""
    data = bytearray(file.read_bytes())
    start = int(place * len(data)) // 512 * 512
    size = min(size, len(data) - start)
    data[start : start + size] = fill(size)
    (copy := folder / f'damaged{file.suffix}').write_bytes(data)
    return copy


def read(path):
    """Return the set of messages, and the closed recording."""
    with open_recording(path) as bag:
        messages = bag.messages(bag.sources(robot.OUTPUTS, robot.INPUTS), Span())
        return {(source, *values, *times) for source, values, *times in messages}, bag


def replay(path, *span):
    with open_recording(path) as bag:
        run = Replay(robot_model(), bag, Settings(), Span(*span))
        list(run)
        return run.outcome


@pytest.fixture(scope='module')
def truth(intact):
    return read(intact['mcap'])[0]


@pytest.mark.parametrize('name', FORMATS)
def test_a_damaged_block_costs_only_its_neighbourhood(name, intact, truth, tmp_path):
    found, bag = read(damaged(intact[name], tmp_path, 0.5, 4096))
    assert found < truth
    assert len(found) > 0.88 * len(truth)
    assert bag.lost == pytest.approx(1 - len(found) / len(truth), abs=0.03)
    assert 'damaged' in bag.warnings[0]


@pytest.mark.parametrize('name', [*FORMATS, 'zstd file'])
def test_a_cut_off_file_gives_what_is_there_and_is_left_alone(name, intact, truth, tmp_path):
    data = intact[name].read_bytes()
    data = data[: int(0.7 * len(data))]
    (file := tmp_path / intact[name].name).write_bytes(data)
    found, bag = read(file)
    assert found < truth
    assert len(found) > 0.5 * len(truth)
    assert 'cut off' in bag.warnings[0]
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [data]


@settings(max_examples=14)
@given(
    name=st.sampled_from(FORMATS),
    place=st.floats(0, 0.99),
    size=st.sampled_from([512, 4096, 30_000, 150_000, 10**9]),
    fill=st.sampled_from(['zeros', 'ones', 'noise']),
)
@example(name='no chunks', place=0.45, size=10**9, fill='zeros')
@example(name='sqlite3', place=0.45, size=10**9, fill='noise')
@example(name='ros1', place=0, size=380_000, fill='ones')
def test_damage_never_hides_a_fault(tmp_path_factory, intact, name, place, size, fill):
    fills = {'zeros': bytes, 'ones': b'\xff'.__mul__, 'noise': np.random.default_rng(size).bytes}
    file = damaged(intact[name], tmp_path_factory.getbasetemp(), place, size, fills[fill])
    try:
        verdict = replay(file).verdict
    except DdinvError as error:
        verdict = f'refused: {error}'
    assert verdict != 'no fault'


def test_a_missing_file_counts_as_lost_unless_an_intact_part_is_chosen(tmp_path):
    bag = bags.write(tmp_path / 'bag', HEALTHY[:1500])
    whole = bags.write(tmp_path / 'whole', HEALTHY)
    metadata = (whole / 'metadata.yaml').read_text().replace('whole.mcap', 'bag.mcap')
    (bag / 'metadata.yaml').write_text(metadata)
    outcome = replay(bag)
    assert outcome.verdict == 'cannot tell: 38% of the recording was lost to damage'
    assert outcome.checked == pytest.approx(0.62, abs=0.03)
    assert replay(bag, 0, 4).verdict == 'no fault'


def test_a_topic_that_was_deleted_on_purpose_is_no_damage(tmp_path):
    bag = bags.write(tmp_path / 'bag', HEALTHY[:900])
    extra = robot.altered(HEALTHY[:900], lambda m: [m, m], robot.IMU)
    shutil.copy(bags.write(tmp_path / 'more' / 'bag', extra) / 'metadata.yaml', bag)
    assert replay(bag).verdict == 'no fault'


@pytest.mark.parametrize(
    ('topics', 'is_silent', 'reason', 'checked'),
    [
        (robot.IMU, lambda k: 250 <= k < 520, 'no data from /imu', 0.66),
        (robot.IMU, lambda k: k < 270, 'waiting for /imu', 0.66),
        (robot.TOPICS, lambda k: 250 <= k < 520, 'no data from /joint_states', 0.66),
        (robot.COMMANDS, lambda k: 250 <= k < 550, 'commands stopped on /cmd_vel', 0.62),
        (
            robot.IMU,
            lambda k: 60 <= k % 200 < 130,
            'gaps in the sensor data',
            0.6,
        ),  # Each warms up.
    ],
    ids=['a sensor', 'a late sensor', 'everything', 'the commands', 'many short gaps'],
)
def test_a_stream_that_failed_for_a_third_gives_no_pass(
    topics, is_silent, reason, checked, tmp_path
):
    outcome = replay(
        bags.write(tmp_path / 'bag', robot.altered(HEALTHY, lambda _: [], topics, is_silent))
    )
    assert outcome.verdict.startswith('cannot tell: ')
    assert reason in outcome.verdict
    assert outcome.checked == pytest.approx(checked, abs=0.1)


def test_a_short_gap_passes_and_is_placed(tmp_path):
    messages = robot.altered(HEALTHY, lambda _: [], robot.IMU, lambda k: 300 <= k < 350)
    outcome = replay(bags.write(tmp_path / 'bag', messages))
    assert outcome.verdict == 'no fault'
    assert 0.85 < outcome.checked < 0.94
    assert [gap[:2] for gap in outcome.gaps] == [pytest.approx((3, 3.5), abs=0.02)]


def test_a_clock_that_is_set_by_years_loses_nothing(tmp_path):
    def before_it_was_set(m):
        return [replace(m, stamp=m.stamp - 10**18, received=m.received - 10**18)]

    messages = robot.altered(HEALTHY[:1200], before_it_was_set, where=lambda k: k < 200)
    outcome = replay(bags.write(tmp_path / 'bag', messages))
    assert outcome.verdict == 'no fault'
    assert outcome.checked > 0.85
