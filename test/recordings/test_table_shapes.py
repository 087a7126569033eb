"""Recordings that are more than one plain table: a folder, a long table, and episodes."""

import re

import numpy as np
import pytest

from ddinv_ros import DdinvError
from ddinv_ros.recordings.opening import open_recording
from ddinv_ros.recordings.recording import Span
from ddinv_ros.recordings.replay import Replay
from ddinv_ros.watch.records import Settings
from test.helpers import robot
from test.helpers.run import robot_model

ROWS = range(50)
DIALECTS = {
    'plain': str,
    'semicolons and decimal commas': lambda t: re.sub(r'(\d)\.(\d)', r'\1,\2', t.replace(',', ';')),
    'tabs and windows lines': lambda t: t.replace(',', '\t').replace('\n', '\r\n'),
    'quoted decimal commas and mac lines': lambda t: re.sub(
        r'(-?\d+)\.(\d+)', r'"\1,\2"', t
    ).replace('\n', '\r'),
}


def write(path, header, rows, dialect='plain'):
    text = '\n'.join([header, *(','.join(map(str, row)) for row in rows), ''])
    path.write_bytes(DIALECTS[dialect](text).encode())
    return path


def read(path, *names):
    """Return each channel's rows of (value, stamp, receive time in ms)."""
    with open_recording(path) as table:
        sources = table.sources([c for name in names for c in table.expand(name)], [])
        messages = list(table.messages(sources, Span()))
    assert [message[3] for message in messages] == sorted(message[3] for message in messages)
    return [
        [(values[place], stamp, time / 1e6) for n, values, stamp, time in messages if n == number]
        for number, source in enumerate(sources)
        for place in range(len(source.channels))
    ]


def flight(folder, name='log_7', dialect='plain'):
    """Write what ulog2csv does. The slow topic's microseconds alone would pass for nanoseconds."""
    for topic, header, rows in (
        ('motors_0', 'timestamp,control[0]', [(93_001_000 + k * 2_000_000, k / 4) for k in (0, 1)]),
        ('rates_0', 'timestamp,xyz[0],xyz[1]', [(93_000_000 + k * 20_000, k / 2, 1) for k in ROWS]),
        ('torque_0', 'timestamp,xyz[0],xyz[1]', [(93_000_000 + k * 20_000, 0, 0) for k in ROWS]),
        ('home_0', 'timestamp,alt', [(5_000_000, 488)]),
        ('notes', 'nothing', []),
    ):
        write(folder / f'{name}_{topic}.csv', header, rows, dialect)
    return folder


@pytest.mark.parametrize('dialect', DIALECTS)
def test_a_folder_has_one_time_axis(dialect, tmp_path):
    rates, motors = read(flight(tmp_path, dialect=dialect), 'rates_0/xyz[0]', 'control[*]')
    assert rates == [(k / 2, 0, 20 * k) for k in ROWS]
    assert motors == [(0, 0, 1), (0.25, 0, 2001)]


@pytest.mark.parametrize('name', ['log_7', 'log_8_2026-03-01'])
def test_channels_keep_their_names_from_one_flight_to_the_next(name, tmp_path):
    with open_recording(flight(tmp_path, name)) as folder:
        assert folder.expand('rates_0/xyz[*]') == ['rates_0/xyz[0]', 'rates_0/xyz[1]']
        assert folder.offers(f'{name}_rates_0/xyz[0]')
        assert not folder.offers('ates_0/xyz[0]')
        assert 'notes.csv has no row of column names' in folder.warnings[0]


@pytest.mark.parametrize('name', ['xyz[0]', 'xyz[*]'])
def test_a_name_that_several_files_have_is_refused(name, tmp_path):
    with pytest.raises(DdinvError, match=r'one of rates_0/xyz\[0\], torque_0/xyz\[0\]'):
        read(flight(tmp_path), name)


def test_a_ros_channel_finds_its_file_and_never_another_with_that_ending(tmp_path):
    for topic in ('cmd_vel', 'odom'):
        write(tmp_path / f'{topic}.csv', '%time,field.linear.x', [(k * 10**7, k) for k in ROWS])
    assert read(tmp_path, '/cmd_vel:linear.x') == [[(k, 0, 10 * k) for k in ROWS]]
    with pytest.raises(DdinvError, match='has no column'):
        read(tmp_path, '/vel:linear.x')


@pytest.mark.parametrize('later', [0, 3600])
def test_a_folder_of_separate_runs_is_refused(later, tmp_path):
    for name, start in (('train', 0), ('test', later)):
        write(tmp_path / f'{name}.csv', 'time,u,y', [(start + k / 50, k, k) for k in ROWS])
    with pytest.raises(DdinvError, match=r'several recordings .*: name each one'):
        open_recording(tmp_path)


@pytest.mark.parametrize('dialect', DIALECTS)
@pytest.mark.parametrize('order', [3, 0], ids=['by series', 'by time'])
def test_a_long_table_has_a_channel_for_each_series(order, dialect, tmp_path):
    rows = [(k / 4, 1750 + k / 4, '', '/cmd_vel.linear.x', k / 2) for k in ROWS]
    rows += [(k / 4, 1750.125 + k / 4, 9 + k / 4, '/odom.twist.x', -k / 2) for k in ROWS]
    header = 'elapsed time,receive time,header.stamp,topic,value'
    path = write(tmp_path / 'plot.csv', header, sorted(rows, key=lambda row: row[order]), dialect)
    commands, speeds = read(path, '/cmd_vel:linear.x', '/odom.twist.x')
    assert commands == [(k / 2, 0, 250 * k) for k in ROWS]
    assert speeds == [(-k / 2, (9 + k / 4) * 1e9, 250 * k + 125) for k in ROWS]


def test_a_sliced_array_in_a_long_table_gives_its_elements(tmp_path):
    rows = [(k / 4, '/j.velocity[:]', sign * k) for k in ROWS for sign in (1, -1)]
    first, second = read(write(tmp_path / 'plot.csv', 'time,topic,value', rows), '/j:velocity[*]')
    assert first == [(k, 0, 250 * k) for k in ROWS]
    assert second == [(-k, 0, 250 * k) for k in ROWS]


@pytest.mark.parametrize('dialect', list(DIALECTS)[:2])
def test_a_fault_in_a_table_of_episodes_says_where_it_is(dialect, tmp_path):
    rows = []
    for seed, fault in enumerate([None, None, ('bias', 1, 0.8, slice(100, None))]):
        _, u, y = robot.drive(200, seed, fault)
        rows += np.column_stack([np.arange(200) / 100, u, y]).round(6).tolist()
    header = ','.join(['time', *robot.INPUTS, *robot.OUTPUTS])
    with open_recording(write(tmp_path / 'episodes.csv', header, rows, dialect)) as table:
        run = Replay(robot_model(), table, Settings(), Span())
        list(run)
    (fault,) = run.outcome.faults
    assert 5 <= fault.start < 5.2
    assert re.fullmatch(r'1\.\d\d s into episode 3, .* line 402', run.outcome.place(fault.start))
    assert run.outcome.flaws['time jumps'] == 2


@pytest.mark.parametrize(
    ('name', 'content', 'hint'),
    [
        ('a.ulg', b'ULog\x01\x12\x35\x01' + bytes(99), 'PX4 ULog.*ulog2csv'),
        ('renamed', b'ULog\x01\x12\x35\x01', 'PX4 ULog'),
        ('00000042.BIN', b'\xa3\x95\x80\x80YFMT', 'ArduPilot.*mavlogdump'),
    ],
)
def test_a_flight_log_gets_its_converter(name, content, hint, tmp_path):
    (tmp_path / name).write_bytes(content)
    for path in (tmp_path / name, tmp_path):
        with pytest.raises(DdinvError, match=hint):
            open_recording(path)
