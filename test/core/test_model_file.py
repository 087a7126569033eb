import contextlib
import io
import json
import zipfile
from dataclasses import is_dataclass
from pathlib import Path

import numpy as np
import pytest

from ddinv_ros import DdinvError, Model
from ddinv_ros.core.calibration import MEAN, NEVER
from ddinv_ros.core.migration import RETIRED_KEYS
from ddinv_ros.watch.model_summary import model_json, model_text
from test.helpers.models import DESIGNS, design

FIXTURES = Path(__file__).parent.parent / 'fixtures'


def assert_same(first, second):
    for name in first.__dataclass_fields__:
        ours, theirs = getattr(first, name), getattr(second, name)
        if is_dataclass(ours):
            assert_same(ours, theirs)
        else:
            np.testing.assert_array_equal(np.ravel(ours), np.ravel(theirs), err_msg=name)


def reopened(version, name, folder):
    """Check a released file's estimates; return its model, its arrays and those saved anew."""
    path = FIXTURES / f'format_{version}_{name}.npz'
    model, expected = Model.load(path), np.load(FIXTURES / f'format_{version}_results.npz')
    np.testing.assert_allclose(
        model.reconstruct(expected[f'{name}_y']), expected[f'{name}_u'], atol=1e-7
    )
    model.save(folder / 'again.npz')
    assert_same(model, Model.load(folder / 'again.npz'))
    return model, dict(np.load(path)), np.load(folder / 'again.npz')


def assert_kept(old, new, inputs):
    """Check that a migration keeps every array but those that it turns into today's filters."""
    np.testing.assert_array_equal(new['calibration.noise'][:inputs], old['calibration.noise'])
    for key, array in old.items():
        if key in ('output_timing', 'usual_slips'):
            np.testing.assert_array_equal(new[f'streams.{key}'], array, key)
        elif key not in (*RETIRED_KEYS, 'calibration.thresholds', 'calibration.noise'):
            np.testing.assert_array_equal(new[key], array, key)


@pytest.fixture
def arrays(tmp_path):
    design('recursive')[0].save(tmp_path / 'good.npz')
    return dict(np.load(tmp_path / 'good.npz', allow_pickle=False))


@pytest.mark.parametrize('name', [*DESIGNS, 'diverging'])
def test_round_trip(name, tmp_path):
    model = design(name)[0]
    model.save(tmp_path / 'model')
    loaded = Model.load(tmp_path / 'model')
    assert_same(model, loaded)
    assert model_json(loaded) == model_json(model)


@pytest.mark.parametrize('name', ['exact', 'friction'])
def test_files_of_format_1_still_open_whole(name, tmp_path):
    model, old, again = reopened(1, name, tmp_path)
    assert (old.pop('format_version'), again['format_version']) == (1, 3)
    thresholds = old['calibration.thresholds']
    assert_kept(old, again, len(model.inputs))
    count, calibration = len(model.inputs), model.calibration
    on = thresholds[1:, :count] < NEVER
    assert on.any()
    assert (calibration.thresholds[:, MEAN, :count] < NEVER).tolist() == on.tolist()
    limits = np.where(on, calibration.thresholds[:, MEAN, :count], 0) * calibration.noise[:count]
    np.testing.assert_allclose(limits[on], thresholds[1:, :count][on])


@pytest.mark.parametrize('name', ['exact', 'friction'])
def test_files_of_format_1_promise_what_they_did(name):
    promised = json.loads((FIXTURES / 'format_1_promises.json').read_text())[name]
    accuracy = model_json(Model.load(FIXTURES / f'format_1_{name}.npz'))['accuracy']
    for now, then in zip(accuracy, promised, strict=True):
        assert {key: now[key] for key in then} == pytest.approx(then)
        assert not now['tried']


@pytest.mark.parametrize('name', ['base', 'arm'])
def test_files_of_format_2_still_open_whole(name, tmp_path):
    model, old, again = reopened(2, name, tmp_path)
    assert old.pop('format_version') == 2
    assert_kept(old, again, len(model.inputs))
    assert model.calibration.tolerance == 0


@pytest.mark.parametrize('name', ['base', 'arm'])
def test_files_of_format_3_still_open_whole(name, tmp_path):
    _, old, again = reopened(3, name, tmp_path)
    assert old.pop('format_version') == 3
    for key, array in old.items():
        np.testing.assert_array_equal(again[key], array, key)


def test_no_number_in_a_file_is_taken_on_trust(arrays, tmp_path):
    signed = ('M_', 'offset', 'input_constraint', 'zeros', 'mean', 'low', 'high', 'response')
    signed += (
        'inverse_gain',
        'forward',
        'readings',
        'neutral',
        'centre',
        'decoupling',
        'sample.',
        'whitening',
    )
    numbers = {key: array for key, array in arrays.items() if array.dtype.kind in 'fi'}
    accepted = []
    for key, array in numbers.items():
        for value in [np.nan] + [-1] * (not any(word in key for word in signed)):
            if array.size:
                np.savez(tmp_path / 'bad.npz', **{**arrays, key: np.full(array.shape, value)})
                with contextlib.suppress(DdinvError):
                    Model.load(tmp_path / 'bad.npz')
                    accepted.append((key, value))
    assert accepted == []


def test_a_bare_file_opens_and_its_stability_is_recomputed(tmp_path):
    np.savez(
        tmp_path / 'bare.npz', M_u=[[0, 1.5]], M_y=[[0, 0, 0, 2]], N=2.0, L=[1], spectral_radius=0.1
    )
    model = Model.load(tmp_path / 'bare.npz')
    assert (model.past, model.lookahead, model.spectral_radius) == (2, 1, 1.5)
    assert not model.stable
    assert model.reconstruct([0, 0, 0, 1, 0])[2:4, 0].tolist() == [2, 3]
    assert model_text(model).startswith('Not usable')
    model.save(tmp_path / 'again.npz')
    assert_same(model, Model.load(tmp_path / 'again.npz'))


@pytest.mark.parametrize(
    ('changes', 'message'),
    [
        ({'format_version': 99}, 'version 99 is newer.*upgrade'),
        ({'format_version': None}, 'lacks format_version'),
        ({'M_u': np.zeros((2, 3))}, r'M_u has shape \(2, 3\)'),
        ({'M_y': np.zeros(5)}, 'M_y has shape'),
        ({'offset': [np.nan, 0]}, 'offset holds NaN'),
        ({'inputs': np.array([print, 1], dtype=object)}, 'pickled'),
        ({'inputs': [1, 2]}, 'inputs holds int'),
        ({'N': 2.5}, 'N is not one whole number'),
        ({'N': -1}, 'outside the limit'),
        ({'L': 10**9}, 'outside the limit'),
        ({'rate': 0.0}, 'rate must be positive'),
        ({'filters.forward': np.zeros((2, 5))}, 'filters.forward has shape'),
        ({'calibration.promises.loss': [2, 0]}, 'at least 0 and at most 1'),
        ({'calibration.noise': None}, 'lacks calibration.noise'),
        ({'streams.usual_slips': [-1, 0]}, 'usual_slips must be at least 0'),
        (
            {'N': 3000, 'L': 0, 'M_u': np.ones((1, 3000)), 'M_y': np.ones((1, 3001))},
            'above the limit',
        ),
    ],
)
def test_a_wrong_array_is_refused_in_one_line(arrays, tmp_path, changes, message):
    np.savez(
        tmp_path / 'bad.npz', **{k: v for k, v in {**arrays, **changes}.items() if v is not None}
    )
    with pytest.raises(DdinvError, match=message) as refusal:
        Model.load(tmp_path / 'bad.npz')
    assert '\n' not in str(refusal.value)


def test_a_huge_declared_array_is_refused_before_it_is_allocated(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {'descr': '<f8', 'fortran_order': False, 'shape': (10**6, 10**6)}
    )
    with zipfile.ZipFile(tmp_path / 'huge.npz', 'w') as archive:
        archive.writestr('M_y.npy', header.getvalue())
    with pytest.raises(DdinvError, match='larger than the file'):
        Model.load(tmp_path / 'huge.npz')


@pytest.mark.usefixtures('arrays')
def test_damage_anywhere_is_refused_or_harmless(tmp_path):
    good, bad = (tmp_path / 'good.npz').read_bytes(), tmp_path / 'bad.npz'
    rng, refused = np.random.default_rng(0), 0
    for place in rng.integers(len(good), size=150):
        bad.write_bytes(good[:place] if place % 2 else good[:place] + b'\xff' + good[place + 1 :])
        try:
            assert_same(Model.load(bad), design('recursive')[0])
        except DdinvError:
            refused += 1
    assert refused > 100
    for path, reason in ((tmp_path / 'none.npz', 'does not exist'), (tmp_path, 'not a file')):
        with pytest.raises(DdinvError, match=reason):
            Model.load(path)


def test_an_interrupted_save_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupted(file, **_):
        file.write(b'half')
        raise KeyboardInterrupt

    path = tmp_path / 'model.npz'
    path.write_bytes(b'old')
    monkeypatch.setattr(np, 'savez', interrupted)
    with pytest.raises(KeyboardInterrupt):
        design('finite')[0].save(path)
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [
        ('model.npz', b'old')
    ]
