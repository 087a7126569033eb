"""The scores on real robots, with default options, by the shared scoring script."""

import runpy
import statistics

import pytest

pytest.importorskip('rosbags')


@pytest.fixture
def score(shared, ddinv):
    function = runpy.run_path(shared.parent / 'field_score.py')['score']

    def scored(name, command=lambda *words: ddinv(*words, '--json').json):
        function.__globals__['ddinv'] = command  # In this process, which spares the imports.
        return function(shared / name)

    return scored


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


def test_ur10e(score, ddinv):
    kinds, effects = [], []

    def noting(*words):
        facts = ddinv(*words, '--json').json
        kinds.extend(fault['kind'] for fault in facts.get('faults', ()))
        effects.extend(filter(None, facts.get('effectiveness', {}).values()))
        return facts

    result = score('ur10e', noting)
    assert (result['nrmse'] <= 0.15, result['false'] + result['false_beside_faults']) == (True, 0)
    assert (result['faults']['payload']['found'], result['faults']['push']['found'] >= 3) == (
        2,
        True,
    )
    assert (kinds[:2], set(kinds[2:])) == (['payload'] * 2, {'contact'})
    assert min(effect['high'] for effect in effects) > 0.5  # A push is no dead motor.
