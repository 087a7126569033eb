"""`ddinv evaluate`, and label files."""

import math
from pathlib import Path

import numpy as np
import pytest

from ddinv_ros import DdinvError, Model
from ddinv_ros.recordings.evaluation import poisson_rate
from ddinv_ros.recordings.labels import read_labels
from test.helpers import stops
from test.helpers.robot import INPUTS
from test.helpers.run import robot_model
from test.helpers.stops import commands, during

HEADER = 'recording,start,end,label,channel\n'


def biased(path, samples, *spans):
    told = commands(samples)
    return stops.write(path, told, told + np.outer(during(samples, *spans), [0, 0.8]))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_finds_misses_and_false_alarms_agree_with_replay(ddinv, folder):
    robot_model().save('m.npz')
    biased(folder / 'a.csv', 1801, (2, 4), (8, 10), (14, 16))
    stops.write(folder / 'b.csv', commands(601), commands(601))
    (folder / 'c.csv').write_text('nothing')
    rows = f'a.csv,2,4,fault,{INPUTS[0]}\n{folder}/a.csv,8,10,ignore\n\nb,5,,Fault,\n'
    (folder / 'labels.csv').write_text(HEADER + rows)
    command = 'evaluate', 'm.npz', 'a.csv', 'b.csv', 'c.csv', '--labels', 'labels.csv', '--json'
    result = ddinv(*command, status=2)
    facts = result.json
    assert 'c.csv was left out' in result.err
    counts = {key: facts[key] for key in ('found', 'named', 'missed', 'false_alarms')}
    assert counts == {'found': 1, 'named': 0, 'missed': 1, 'false_alarms': 1}
    assert facts['hours'] * 3600 == pytest.approx(24 - 5)
    assert facts['false_per_hour']['value'] == pytest.approx(3600 / 19)
    assert 0 < facts['hours_unwatched'] * 3600 < 2
    assert 6 < facts['hours_in_alarm'] * 3600 < 14
    assert facts['recordings'][0]['false_alarms'][0]['start'] == pytest.approx(14.1, abs=0.1)
    assert facts['recordings'][1]['labels'][0]['delay'] is None
    assert facts['recommended'] == 1
    dull = facts['sweep'][0]
    alone = ddinv('replay', 'm.npz', 'a.csv', '--sensitivity', dull['sensitivity'], '--json').json
    assert dull['delay']['median'] == pytest.approx(alone['faults'][0]['start'] - 2)


def test_no_alarm_still_gives_an_interval(ddinv, folder):
    robot_model().save('m.npz')
    stops.write(folder / 'a.csv', commands(361), commands(361))
    out = ddinv('evaluate', 'm.npz', 'a.csv').out
    assert '0 (0 to 3.69e+03)' in out
    assert 'No fault is labelled' in out


def test_the_interval_is_garwoods():
    assert poisson_rate(0, 2) == pytest.approx({'value': 0, 'low': 0, 'high': 1.844}, abs=1e-3)
    assert poisson_rate(10, 1) == pytest.approx({'value': 10, 'low': 4.795, 'high': 18.39}, 1e-3)
    assert poisson_rate(1, 0)['value'] is None


@pytest.mark.parametrize(
    ('text', 'reason'),
    [
        ('', 'line 1: the header lacks recording, start, end, label'),
        ('recording,start,label\n', 'line 1: the header lacks end'),
        (HEADER + 'one,1,2,fault\none,1,2\n', 'line 3: it has 3 cells'),
        (HEADER + 'one,1,5,2,5,fault,x\n', 'line 2: it has 7 cells'),
        (HEADER + 'one,0:30,60,fault\n', "line 2: the start is '0:30'"),
        (HEADER + 'one,-1,60,fault\n', "line 2: the start is '-1'"),
        (HEADER + 'one,1,nan,fault\n', "line 2: the end is 'nan'"),
        (HEADER + '\none,5,2,fault\n', 'line 3: the end is 2'),
        (HEADER + 'one,1,2,broken\n', "line 2: the label is 'broken'"),
        (HEADER + 'onr,1,2,fault\n', 'line 2: there is no recording onr'),
        (HEADER + ',1,2,fault\n', 'line 2: it names no recording'),
        (HEADER + '.,1,2,fault\n', 'line 2: it names no recording'),
        (HEADER + 'run,1,2,fault\n', 'line 2: run may be'),
        (HEADER + '"one,1,2,fault\n', 'line 2: unexpected end of data'),
    ],
)
def test_a_bad_label_file_gets_its_line_and_the_cause(text, reason, folder):
    (folder / 'labels.csv').write_text(text)
    with pytest.raises(DdinvError, match=f'labels.csv, {reason}'):
        read_labels(Path('labels.csv'), [Path('one'), Path('a/run'), Path('b/run')])


def test_one_label_file_serves_any_of_its_recordings(folder):
    (folder / 'fleet' / 'a' / 'other').mkdir(parents=True)
    rows = 'other,1,2,fault\nb/run,,,ignore\n'
    (folder / 'labels.csv').write_text('\ufeff' + HEADER + rows, encoding='utf-8')
    first, (second,) = read_labels(Path('labels.csv'), [Path('fleet/a/run'), Path('fleet/b/run')])
    assert first == []
    assert second[:3] == (0, math.inf, 'ignore')


@pytest.mark.parametrize(('separator', 'mark'), [(';', ','), (';', '.'), ('\t', '.')])
def test_a_spreadsheets_label_file_reads_the_same(separator, mark, tmp_path):
    text = 'recording,start,end,label\nrun,1.5,2.25,fault\n'
    (tmp_path / 'labels.csv').write_text(text.replace(',', separator).replace('.', mark))
    ((label,),) = read_labels(tmp_path / 'labels.csv', [Path('run')])
    assert (label.start, label.end) == (1.5, 2.25)


def test_fit_leaves_the_labelled_stretches_out(ddinv, folder):
    biased(folder / 'a.csv', 2000, (8, 12))
    fit = 'fit', 'a.csv', *stops.CHANNELS, '-o', 'm.npz', '--labels', 'labels.csv'
    (folder / 'labels.csv').write_text(HEADER + 'a.csv,8000,12000,fault\n')
    assert 'line 2: the start is 8000, but a.csv lasts 19.99 s' in ddinv(*fit, status=2).err
    (folder / 'labels.csv').write_text(HEADER + 'a.csv,8,12,fault\n')
    result = ddinv(*fit)
    assert Model.load('m.npz').training.error.max() < 0.03
    assert result.out.startswith('Ready: ')
    assert len((result.out + result.err).splitlines()) <= 20
    assert 'zeros' not in result.out
    assert 'zeros' in ddinv('info', 'm.npz').out
