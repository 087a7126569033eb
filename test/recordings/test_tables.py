import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from ddinv_ros import DdinvError
from ddinv_ros.recordings.opening import open_recording
from ddinv_ros.recordings.recording import Span

VALUES = np.round(np.random.default_rng(0).normal(size=(30, 2)), 5)
NAMES = ['u1', 'Dreh zahl']


def table(time=lambda k: f'{k / 100:.2f}', header='time,u1,Dreh zahl'):
    return '\n'.join([header, *(f'{time(k)},{u},{y}' for k, (u, y) in enumerate(VALUES))]) + '\n'


def read(tmp_path, content, names=NAMES, rate=None):
    """Return {channel: [(time, value)]}."""
    path = tmp_path / 'table.csv'
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    recording = open_recording(path, rate=rate)
    sources = recording.sources(names, [])
    found = {name: [] for name in names}
    for number, values, _, time in recording.messages(sources, Span()):
        for name, value in zip(sources[number].channels, values, strict=True):
            found[name].append((time, value))
    return found


def iso(k, form):
    return (datetime(2026, 3, 1, 23, 59, 59, 900_000) + timedelta(milliseconds=10 * k)).strftime(
        form
    )


CLEAN = table()
EXPECTED = {
    name: [(k * 10**7, v) for k, v in enumerate(VALUES[:, i])] for i, name in enumerate(NAMES)
}
FORMS = {
    'clean': CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ('utf-8-sig', 'utf-16', 'utf-16-be', 'utf-32')
    },
    'code page': ('Messung für Prüfstand\n' + CLEAN).encode('cp1252'),
    'windows lines': CLEAN.replace('\n', '\r\n'),
    'old mac lines': CLEAN.replace('\n', '\r'),
    'semicolons': CLEAN.replace(',', ';').replace('.', ','),
    'tabs': CLEAN.replace(',', '\t'),
    'tabs and decimal commas': CLEAN.replace(',', '\t').replace('.', ','),
    'quoted decimal commas': re.sub(r'(-?\d+)\.(\d+)', r'"\1,\2"', CLEAN),
    'title': 'Run 7, rig B, 2026, good, final\n\n' + CLEAN,
    'separator hint': 'sep=;\n' + CLEAN.replace(',', ';'),
    'units': table(header='time,u1,Dreh zahl\ns,V,rad/s'),
    'blank rows': CLEAN.replace('\n', '\n\n,,\n'),
    'trailing separators': CLEAN.replace('\n', ',\n'),
    'header case and spaces': table(header=' TIME , U1,dreh  Zahl '),
    'numpy header': table(header='# time,u1,Dreh zahl'),
    'text column': CLEAN.replace('\n', ',note\n'),
    'epoch seconds': table(lambda k: f'{1_700_000_000 + k // 100}.{k % 100:02}'),
    'epoch nanoseconds': table(lambda k: 1_700_000_000_123_456_789 + k * 10**7),
    'epoch milliseconds': table(lambda k: 1_700_000_000_000 + 10 * k),
    'nanoseconds from 0': table(lambda k: k * 10**7),
    'unit in the header': table(lambda k: 10 * k, 'Time (ms),u1,Dreh zahl'),
    'iso': table(lambda k: iso(k, '%Y-%m-%dT%H:%M:%S.%fZ')),
    'iso with a space and a zone': table(lambda k: iso(k, '%Y-%m-%d %H:%M:%S.%f+01:00')),
    'row without a time': CLEAN + 'NaN,1,2\n,3,4\n',
    'last row cut off': CLEAN + '0.30,0.1',
}


@pytest.mark.parametrize('form', FORMS)
def test_every_form_gives_the_clean_result(form, tmp_path):
    assert read(tmp_path, FORMS[form]) == EXPECTED


def test_rate_stands_in_for_the_time_column(tmp_path):
    content = re.sub(r'(?m)^[^,]*,', '', CLEAN)
    assert read(tmp_path, content, rate=100) == EXPECTED
    with pytest.raises(DdinvError, match=r'no time column.*--rate'):
        read(tmp_path, content)


def test_a_rounded_time_column_is_made_uniform_but_a_lost_row_stays_lost(tmp_path):
    times = [time for time, _ in read(tmp_path, table(lambda k: f'{k / 6400:.5f}'))['u1']]
    assert np.ptp(np.diff(times)) <= 1
    assert (
        read(tmp_path, CLEAN.replace(CLEAN.split('\n')[16], ''))['u1']
        == EXPECTED['u1'][:15] + EXPECTED['u1'][16:]
    )


def test_empty_cells_and_plotjugglers_sparse_table(tmp_path):
    content = '__time,/imu/angular_velocity/z,/joint_states/left/velocity\n'
    content += '1.0,5,\n1.0,,6\n1.5,,7\n2.0,8,NA\n'
    names = ['/imu:angular_velocity.z', '/joint_states:velocity[left]']
    assert list(read(tmp_path, content, names).values()) == [
        [(0, 5), (10**9, 8)],
        [(0, 6), (5 * 10**8, 7)],
    ]


@pytest.mark.parametrize(
    ('content', 'message'),
    [
        ('', 'no row of column names'),
        (CLEAN.partition('\n')[2], 'no row of column names'),
        (b'PK\x03\x04 workbook', 'save it as CSV'),
        (bytes(range(256)), 'neither text nor a bag'),
        (CLEAN + '0.30,broken,1\n', "u1, line 32: 'broken' is not a number"),
        (CLEAN + '0.30,1_0,1\n', "'1_0' is not a number"),
        (CLEAN + '0.30,"1,234",1\n', 'line 32.*decimal mark or a thousands separator'),
        (CLEAN + '0.30,1,5,1\n', 'line 32: 4 cells under 3 column names'),
        (table(header='time,u1,u1'), 'no column Dreh zahl|2 columns named u1'),
        (table(header='time,u2,Dreh zahl'), 'no column u1; the nearest are u2'),
        (table(lambda k: f'01/02/2026 10:00:{k:02}'), 'line 2 is neither a number nor an ISO date'),
        (table(lambda k: k // 10), 'same time'),
        (table(lambda k: 1 - k / 100), 'oldest first'),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused_with_the_cause(content, message, tmp_path):
    with pytest.raises(DdinvError, match=message):
        read(tmp_path, content)
