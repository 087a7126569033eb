import numpy as np
import pytest

from ddinv_ros import DdinvError, Estimator, FitWarning, fit
from ddinv_ros.core.design.hankel import Hankel
from ddinv_ros.demo.plants import PAPER_EXAMPLES, LinearPlant
from ddinv_ros.watch.model_summary import stability_facts, verdict
from test.helpers.oracles import experiment, model_based_inverse, random_plant, true_zeros
from test.helpers.scenarios import quiet_fit

TABLE = {
    'stable': ([0.7, 0.8], 1, 0.8, 'converges'),
    'none': ([], 3, 0.0, 'exact at once'),
    'unstable': ([1.25], 2, 1.25, 'diverges'),
}


def recorded(plant, seed=0, samples=500):
    return experiment(plant, np.random.default_rng(seed), samples)


def siso(zeros, poles):
    from scipy.signal import zpk2ss

    return LinearPlant(*map(np.array, zpk2ss(zeros, poles, 1.0)))


@pytest.mark.parametrize('scale', [1, 1e-6, 1e6])
@pytest.mark.parametrize('name', TABLE)
def test_the_papers_examples(name, scale):
    zeros, lookahead, radius, outcome = TABLE[name]
    u, y = recorded(PAPER_EXAMPLES[name])
    model = quiet_fit(u, scale * y, 'exact', past=10)
    assert model.zeros == pytest.approx(zeros, abs=1e-7)
    assert model.lookahead == lookahead
    assert model.plant.order == 4
    assert verdict(model) == outcome
    assert model.spectral_radius == pytest.approx(radius, abs=1e-7)
    assert model.M_u.any() == (name != 'none')

    u, y = recorded(PAPER_EXAMPLES[name], 1, 200)
    wrong = np.full((10, 2), 5.0)
    error = np.abs(model.reconstruct(scale * y, wrong) - u).max(axis=1)
    residual = model.consistency_residual(scale * y, wrong)
    assert {'stable': error[190] < 1e-12, 'none': error[10] < 1e-12, 'unstable': error[190] > 1e6}[
        name
    ]
    assert residual[10] > 1
    assert residual[75] < 1e-5


def test_the_verdict_agrees_with_the_true_zeros_of_random_plants():
    for seed in range(60):
        plant = random_plant(np.random.default_rng(seed), feedthrough=seed % 4 == 0)
        model, zeros = quiet_fit(*recorded(plant, seed), 'exact'), true_zeros(plant)
        assert model.stable == (np.abs(zeros) < 1).all(), seed
        assert np.sort(np.abs(model.zeros)) == pytest.approx(
            np.sort(np.abs(zeros)), rel=1e-3, abs=1e-4
        )


SPECIAL = {
    'tall': (random_plant(np.random.default_rng(1), 2, 4), 'exact at once', 1),
    'feedthrough': (siso([0.5, -0.4], [0.9, 0.2]), 'converges', 0),
    'integrator': (siso([0.3], [1, 0.5]), 'converges', 1),
    'double integrator': (siso([], [1, 1]), 'exact at once', 2),
    'zeros at the origin': (siso([0, 0], [0.5, 0.6, -0.7]), 'exact at once', 1),
    'long delay': (siso([0.5], [0.8, *[0] * 12]), 'converges', 12),
    'static': (
        LinearPlant(np.zeros((1, 1)), np.zeros((1, 1)), np.zeros((1, 1)), 2 * np.eye(1)),
        'exact at once',
        0,
    ),
}


@pytest.mark.parametrize('method', ['exact', 'auto'])
@pytest.mark.parametrize('name', SPECIAL)
def test_special_plants(name, method):
    plant, outcome, delay = SPECIAL[name]
    model = fit(*recorded(plant, samples=1000), method)
    assert model.method == 'exact'
    assert verdict(model) == outcome
    assert model.lookahead == delay
    u, y = recorded(plant, 1, 300)
    assert model.reconstruct(y)[100:280] == pytest.approx(u[100:280], abs=1e-6)


@pytest.mark.parametrize('name', TABLE)
def test_a_true_start_matches_the_model_based_inverse(name):
    plant = PAPER_EXAMPLES[name]
    model = quiet_fit(*recorded(plant), 'exact', past=10)
    u, y = recorded(plant, 1, 50)
    estimator = Estimator(model, initial_inputs=u[:10])
    estimates = [estimator.step(sample) for sample in y][10 + model.lookahead :]
    assert np.array(estimates) == pytest.approx(
        model_based_inverse(plant, y, model.lookahead)[10:], abs=1e-7
    )


def test_units_and_operating_points_do_not_matter():
    def disguised(u, y):
        return u * [1e4, 1e-3] + [3e5, -2], y * [1e-7, 1e3] + [4e-5, 7e4]

    model = fit(*disguised(*recorded(PAPER_EXAMPLES['stable'])), 'exact')
    u, y = disguised(*recorded(PAPER_EXAMPLES['stable'], 1))
    assert model.zeros == pytest.approx([0.7, 0.8], abs=1e-6)
    assert model.reconstruct(y)[200:400] == pytest.approx(u[200:400], rel=1e-9)


def test_experiments_that_are_each_too_short_add_up():
    runs = [recorded(PAPER_EXAMPLES['stable'], seed, 30) for seed in range(20)]
    model = quiet_fit([u for u, _ in runs], [y for _, y in runs], 'exact')
    assert model.zeros == pytest.approx([0.7, 0.8], abs=1e-6)


def test_rounded_data_is_still_clean():
    u, y = recorded(PAPER_EXAMPLES['stable'], samples=2000)
    model = fit(u.astype(np.float32), y.astype(np.float32))
    assert model.method == 'exact'
    assert model.zeros == pytest.approx([0.7, 0.8], abs=1e-3)


def test_noisy_data_certifies_the_estimator_only():
    u, y = experiment(PAPER_EXAMPLES['unstable'], np.random.default_rng(0), 3000, noise=0.8)
    model = quiet_fit(u, y, 'exact', past=10, lookahead=2)
    assert model.stable
    assert not model.plant.clean
    assert model.plant.invertible is None
    assert len(model.zeros) == 0
    assert 'estimator only' in stability_facts(model)['certifies']
    assert quiet_fit(u, y, 'exact').lookahead >= 1


@pytest.mark.parametrize('noise', [1e-7, 1e-2])
def test_the_factor_of_noisy_data_is_as_precise_as_a_qr(noise):
    data = np.hstack(experiment(PAPER_EXAMPLES['stable'], np.random.default_rng(0), 2000, noise))
    hankel = Hankel([data / data.std(axis=0)], 12)
    fast, careful = (hankel.factor(hankel.fold(1), noisy=noisy) for noisy in (True, False))
    np.testing.assert_allclose(np.abs(np.diag(fast)), np.abs(np.diag(careful)), rtol=1e-7)


def test_a_diverging_model_comes_with_a_warning():
    with pytest.warns(FitWarning, match='diverges'):
        fit(*recorded(PAPER_EXAMPLES['unstable']), 'exact')


def _copy_column(signal):
    return np.column_stack([signal[:, 0], 1 - 2 * signal[:, 0]])


def _through_one_actuator(u):
    return PAPER_EXAMPLES['stable'].simulate(u @ np.ones((2, 2)))


def _with_a_sine(u):
    u = np.column_stack([u[:, 0], np.sin(0.3 * np.arange(len(u)))])
    return u, PAPER_EXAMPLES['stable'].simulate(u)


@pytest.mark.parametrize(
    ('spoil', 'options', 'message'),
    [
        (lambda u, y: (u[:10], y[:10]), {}, 'too little data.*record'),
        (lambda u, y: (u[:60], y[:60]), {'past': 30}, 'too little data.*record at least'),
        (lambda u, y: (u * [1, 0], y), {}, 'input u2 is constant: record'),
        (lambda u, y: (_copy_column(u), y), {}, 'input u2 duplicates u1: record'),
        (lambda u, y: (u, y * [0, 1]), {}, 'output y1 is constant: record'),
        (lambda u, y: (u, _copy_column(y)), {}, 'output y2 duplicates y1'),
        (lambda u, y: (u, y[:, 0]), {}, r'more inputs \(u1, u2\).*one sensor for each'),
        (lambda u, y: _with_a_sine(u), {}, 'poor excitation: input u2.*record'),
        (lambda u, y: (u, _through_one_actuator(u)), {}, 'cannot be inverted.*u1, u2; record'),
        (lambda u, y: (u, y), {'lookahead': 0}, 'give at least 1'),
        (lambda u, y: (u, y), {'past': 0}, 'past 0 is too short'),
        (lambda u, y: (u, y), {'past': 2.5}, 'whole number'),
        (lambda u, y: (u, y), {'past': 10**6}, 'outside the limit'),
        (lambda u, y: (u[1:], y), {}, 'equal length'),
        (lambda u, y: (u.T, y.T), {}, r'one row for each sample'),
        (lambda u, y: ('text', y), {}, 'not numeric'),
    ],
)
def test_unusable_data_is_refused_with_the_cause(spoil, options, message):
    with pytest.raises(DdinvError, match=message):
        fit(*spoil(*recorded(PAPER_EXAMPLES['stable'])), 'exact', **options)


@pytest.mark.parametrize(
    ('spoil', 'message'),
    [
        (lambda u, y: _with_a_sine(u), 'poor excitation: input u2'),
        (lambda u, y: (u, _through_one_actuator(u)), 'cannot be inverted'),
        (lambda u, y: (u, np.column_stack([y, np.ones(len(y))])), 'output y3 is constant'),
        (lambda u, y: (u, np.column_stack([y, y[:, 0]])), 'output y3 duplicates y1'),
    ],
)
def test_auto_warns_where_it_can_go_on(spoil, message):
    model = quiet_fit(*spoil(*recorded(PAPER_EXAMPLES['stable'])))
    assert model.stable
    assert any(message in line for line in model.training.warnings)
