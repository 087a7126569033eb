"""The scores on real robots, with default options, by the shared scoring script."""

import runpy
import statistics

import pytest

pytest.importorskip('rosbags')


@pytest.fixture
def score(shared, ddinv):
    function = runpy.run_path(shared.parent / 'field_score.py')['score']
    function.__globals__['ddinv'] = lambda *words: ddinv(*words, '--json').json  # In this process.
    return lambda name: function(shared / name)


def found(result):
    return sum(tally['found'] for tally in result['faults'].values())


def test_neato(score):
    result = score('neato')
    assert found(result) >= 23
    assert statistics.median(result['faults']['stalled']['delays']) <= 1
    assert result['faults']['half_speed']['named'] >= 7
    assert result['false'] + result['false_beside_faults'] == 0
    assert (result['cannot_tell'] <= 1, result['nrmse'] <= 0.5) == (True, True)


def test_alfa(score):
    result = score('alfa')
    assert found(result) >= 6
    assert result['false'] + result['false_beside_faults'] <= 2
