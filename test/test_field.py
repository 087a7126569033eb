"""The scores on real robots, with default options, by the shared scoring script."""

import runpy
import statistics

import pytest

pytest.importorskip('rosbags')
pytestmark = pytest.mark.score


@pytest.fixture
def score(shared, ddinv):
    function = runpy.run_path(shared.parent / 'field_score.py')['score']

    def scored(name, command=lambda *words: ddinv(*words, '--json').json):
        function.__globals__['ddinv'] = command  # In this process, which spares the imports.
        return function(shared / name)

    return scored


def found(result):
    return sum(tally['found'] for tally in result['faults'].values())


def named(result):
    return sum(tally['named'] for tally in result['faults'].values())


def false_alarms(result):
    return result['false'] + result['false_beside_faults']


# Found, named and false alarms, as the README and docs/benchmarks.md give them.
CLAIMED = {
    'alfa': (6, 6, 1),
    'armpi': (79, 77, 0),
    'crazypad': (40, 23, 0),
    'daredevil': (12, 12, 0),
    'haizhe': (0, 0, 0),
    'impact': (8, 8, 0),
    'indy': (12, 12, 0),
    'warthog': (20, 20, 3),
}


def test_the_claimed_scores_meet_the_pooled_target():
    finds, names, false = map(sum, zip(*CLAIMED.values(), strict=True))
    assert finds >= 150
    assert names >= 140
    assert false <= 5


@pytest.mark.parametrize('name', CLAIMED)
def test_each_robot_scores_as_claimed(score, name):
    result, (finds, names, false) = score(name), CLAIMED[name]
    assert found(result) >= finds
    assert named(result) >= names
    assert false_alarms(result) <= false


def test_neato(score):
    result = score('neato')
    assert named(result) == 24
    assert statistics.median(result['faults']['stalled']['delays']) <= 1.5
    assert false_alarms(result) == 0
    assert result['cannot_tell'] <= 1
    assert result['nrmse'] <= 0.5


def test_ur10e(score, ddinv):
    kinds, effects = [], []

    def noting(*words):
        facts = ddinv(*words, '--json').json
        kinds.extend(fault['kind'] for fault in facts.get('faults', ()))
        effects.extend(filter(None, facts.get('effectiveness', {}).values()))
        return facts

    result = score('ur10e', noting)
    assert result['nrmse'] <= 0.15
    assert false_alarms(result) == 0
    assert named(result) == 6
    assert kinds[:2] == ['payload'] * 2
    assert set(kinds[2:]) == {'contact'}
    assert min(effect['high'] for effect in effects) > 0.5  # A push is no dead motor.
