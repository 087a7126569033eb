"""Tables as loggers write them: with garbage, in any unit of time, and of any length."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddinv_ros import DdinvError
from ddinv_ros.recordings.opening import open_recording
from ddinv_ros.recordings.recording import Span

ROWS = 400
GARBAGE = [
    b'0,0,0',
    b'-0.12,253,7',
    b'2.7e154,-1e280,0',
    b'9000.5,1,1',
    b'Booting v1.2',
    b'ERR,ERR,ERR',
    b'3050.0,1,23050.02,1,2',
    b'\0\0\0\0\xff\xfe',
    b'30"5,\x93,1',
    b'3050.1',
]


def read(path, **options):
    """Return rows of (seconds, u, y), and the warnings."""
    with open_recording(path, **options) as table:
        messages = table.messages(table.sources(['u', 'y'], []), Span())
        return np.array([(time / 1e9, *values) for _, values, _, time in messages]), table.warnings


def write(folder, header, rows):
    path = folder / 'log.csv'
    path.write_text('\n'.join([header, *(','.join(map(str, row)) for row in rows)]) + '\n')
    return path


@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1, 200, ROWS]) | st.integers(0, ROWS), st.sampled_from(GARBAGE)
        ),
        min_size=1,
        max_size=6,
    )
)
def test_garbage_anywhere_is_left_out(tmp_path_factory, garbage):
    lines = [f'{3047 + k / 50:.2f},{k},{-k}'.encode() for k in range(ROWS)]
    for place, line in sorted(garbage, reverse=True):
        lines.insert(place, line)
    path = tmp_path_factory.getbasetemp() / 'garbage.csv'
    path.write_bytes(b'\n'.join([b'time,u,y', *lines]))
    rows, warnings = read(path)
    np.testing.assert_allclose(rows, np.outer(range(ROWS), [0.02, 1, -1]), atol=1e-9)
    assert warnings or all(place == 0 for place, _ in garbage)  # It may pass for a title.


def test_text_in_a_chosen_column_costs_its_row_and_in_another_nothing(tmp_path):
    rows = [[k / 50, k, -k, 0] for k in range(ROWS)]
    rows[7][1] = rows[9][3] = 'ovf'
    found, (warning,) = read(write(tmp_path, 'time,u,y,other', rows))
    assert list(found[:, 1]) == [k for k in range(ROWS) if k != 7]
    assert 'line 9' in warning


@pytest.mark.parametrize('jump', [-2, -100, 500])
@pytest.mark.parametrize('after', [25, 200, 375])
def test_a_lasting_jump_in_time_is_no_garbage(jump, after, tmp_path):
    rows = [(f'{200 + k / 50 + jump * (k >= after):.2f}', k, k) for k in range(ROWS)]
    found, warnings = read(write(tmp_path, 'time,u,y', rows))
    assert len(found) == ROWS
    assert (np.diff(found[:, 0]) > 0).all()
    assert len(warnings) == (jump < 0)


@pytest.mark.parametrize(
    ('header', 'first', 'step', 'seconds', 'is_guess'),
    [
        ('timestamp', 93_000_000, 4000, 0.004, False),
        ('timestamp', 1_700_000_000, 20_000, 0.02, False),
        ('timestamp', 1_700_000_000_000_000, 20_000, 0.02, False),
        ('TimeUS', 5_000_000, 500, 0.0005, False),
        ('time_boot_ms', 5000, 2000, 2, False),
        ('millis', 0, 20, 0.02, False),
        ('%time', 5 * 10**9, 10**7, 0.01, False),
        ('time', 0, 1, 1, False),
        ('time', 0.5, 1.001, 1.001, False),
        ('time', 1_700_000_000, 5, 5, False),
        ('time', 8000, 1, 0.001, True),
        ('time', 0, 20, 0.02, True),
        ('t', 0.25, 2.5, 0.0025, True),
        ('time', 0, 20_000, 0.02, True),
    ],
)
def test_the_unit_of_time_is_found_or_named(header, first, step, seconds, is_guess, tmp_path):
    rows = [(first + k * step, k, k) for k in range(50)]
    found, warnings = read(write(tmp_path, f'{header},u,y', rows))
    assert found[-1, 0] == pytest.approx(49 * seconds)
    assert ['name the column' in warning for warning in warnings] == [True] * is_guess


@pytest.mark.parametrize('option', ['rate', 'assumed_rate'])
def test_a_known_rate_settles_the_unit(option, tmp_path):
    path = write(tmp_path, 'time,u,y', [(5 * k, k, k) for k in range(50)])
    found, warnings = read(path, **{option: 0.2})
    assert found[1, 0] == 5
    assert not warnings


@pytest.mark.parametrize(
    ('labels', 'reason'),
    [
        ((0, 1), 'every time has two rows, told apart by the column I: keep'),
        (('left', 'mid', 'right'), 'every time has three rows, told apart by the column I: keep'),
        ((0, 0), 'every time has two rows, as from several sensors: keep'),
    ],
)
@pytest.mark.parametrize('rate', [None, 50])
def test_sensors_that_take_turns_are_named_as_that(labels, reason, rate, tmp_path):
    rows = [(f'{k / 50:.6f}', i, k, k + n) for k in range(99) for n, i in enumerate(labels)]
    with pytest.raises(DdinvError, match=reason):
        read(write(tmp_path, 'time,I,u,y', rows), rate=rate)


def test_a_wildcard_leaves_out_an_empty_column(tmp_path):
    path = write(tmp_path, 'time,y1,y2', [(k, k, 'nan') for k in range(9)])
    with open_recording(path) as table:
        assert table.expand('y*') == ['y1']
        assert table.warnings[0].endswith('always NaN: y2')
        with pytest.raises(DdinvError, match='y2 is always NaN'):
            table.sources(['y2'], [])


def test_a_long_table_is_read_whole_in_the_memory_of_a_short_one(tmp_path):
    def peak(count):
        filler = [0] * 17
        rows = ((f'{k / 100:.2f}', k, k, *filler) for k in range(count))
        path = write(tmp_path, 'time,u,y' + ',x' * len(filler), rows)
        tracemalloc.start()
        with open_recording(path) as table:
            messages = table.messages(table.sources(['u'], []), Span())
            assert sum(values == [time / 10**7] for _, values, _, time in messages) == count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(14_000) < 1.1 * peak(7_000)
