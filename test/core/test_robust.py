import re
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from ddinv_ros import Estimator, FitWarning, Model, fit
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.design.hankel import Hankel
from ddinv_ros.core.design.screening import screen
from ddinv_ros.core.families.linear.robust import design_robust
from ddinv_ros.demo.plants import PAPER_EXAMPLES, LinearPlant
from test.helpers.machines import Arm, Rover
from test.helpers.oracles import against_kalman, experiment, nrmse, random_plant
from test.helpers.scenarios import quiet_fit

STABLE = PAPER_EXAMPLES['stable']


@pytest.mark.parametrize('case', range(0, 18, 2))
def test_error_is_near_the_kalman_smoothers_and_as_predicted(case):
    rng = np.random.default_rng(case)
    plant = [*PAPER_EXAMPLES.values()][case % 3] if case < 9 else random_plant(rng)
    ratio, predicted = against_kalman(
        plant, rng, (0.001, 0.01, 0.1)[case // 3 % 3], case // 2 % 2 * 0.9
    )
    assert ratio < 1.1
    assert predicted == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize('method', ['auto', 'robust'])
def test_lookahead_inverts_an_unstable_zero(method):
    rng = np.random.default_rng(0)
    model = fit(*experiment(PAPER_EXAMPLES['unstable'], rng, 4000), method)
    u, y = experiment(PAPER_EXAMPLES['unstable'], rng, 1000)
    assert model.stable
    assert model.zeros == pytest.approx([1.25])
    assert nrmse(model.reconstruct(y), u, 310, model.lookahead) < 0.005


def test_the_shortest_good_lookahead_is_chosen():
    model = fit(*experiment(PAPER_EXAMPLES['none'], np.random.default_rng(0), 4000, noise=0.001))
    errors = dict(model.training.tradeoff.tolist())
    assert model.lookahead == 3
    assert errors[2] > 10 * errors[3]


def test_the_recursion_wins_where_a_slow_zero_outlasts_the_record():
    plant = LinearPlant(np.array([[0.5]]), np.eye(1), np.array([[-0.48]]), np.eye(1))
    model = quiet_fit(*experiment(plant, np.random.default_rng(0), 900, noise=1e-4), lookahead=1)
    assert model.method == 'exact'
    assert model.stable


def test_friction_terms_help_and_a_far_position_does_no_harm():
    rng = np.random.default_rng(0)
    arm = Arm(rng, 1)
    arm.gravity[:] = 0
    runs = [arm.move(rng, swings=8) for _ in range(3)]
    u, y = arm.move(rng, swings=8)
    auto, linear = (
        quiet_fit(*map(list, zip(*runs, strict=True)), m, lookahead=10) for m in ('auto', 'robust')
    )
    assert len(auto.terms) > len(linear.terms)
    error = nrmse(auto.reconstruct(y), u, 310, 10)
    assert error < 0.6 * nrmse(linear.reconstruct(y), u, 310, 10)
    assert nrmse(auto.reconstruct(y + np.array([1000, 0])), u, 310, 10) < 1.5 * error


def test_a_position_that_helps_is_held_to_the_range_seen():
    rng = np.random.default_rng(1)
    arm = Arm(rng, 1)
    arm.gravity[:] = 0
    moves = [arm.move(rng, swings=5) for _ in range(5)]
    *runs, (u, y) = [(torque + 3 * sensors[:, :1], sensors) for torque, sensors in moves]
    model = quiet_fit(*map(list, zip(*runs, strict=True)), lookahead=10)
    assert nrmse(model.reconstruct(y), u, 310, 10) < 0.4
    far, farther = (model.reconstruct(y + np.array([shift, 0]))[310:-10] for shift in (100, 10_000))
    assert far == pytest.approx(farther, abs=1e-3)


def test_a_static_gain_extrapolates():
    rng = np.random.default_rng(0)
    rover = Rover(rng)
    model = quiet_fit(*rover.move(rng, 3000), 'robust', lookahead=5)
    assert model.reconstruct(np.tile([2.0, 2.0, 0.0], (400, 1)))[350, 0] == pytest.approx(
        2, rel=0.25
    )


def drive_a_car(seed, top_speed):
    """Return [steering, speed] commands and [speed, turn rate] readings, forwards and back."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform([-0.4, 0.3], [0.4, top_speed], (60, 2)), 40, axis=0)
    u[:, 1] *= np.repeat(rng.choice([-1, 1], 20), 120)
    steering, speed = lfilter([0, 0.5], [1, -0.5], u, axis=0).T
    return u, np.column_stack([speed, 2 * steering * speed]) + 0.003 * rng.normal(size=u.shape)


def test_a_cars_steering_is_its_turn_rate_over_its_speed(tmp_path):
    quiet_fit(*drive_a_car(0, 2), outputs=['speed', 'turn']).save(tmp_path / 'car.npz')
    model = Model.load(tmp_path / 'car.npz')
    ratio = model.terms.names(model.outputs).index('turn over speed')
    steering, throttle = model.M_terms[:, ratio :: len(model.terms)]
    assert steering.any()
    assert not throttle.any()

    u, y = drive_a_car(1, 4)
    estimates, estimator = model.reconstruct(y), Estimator(model)
    assert nrmse(estimates, u, 310, model.lookahead) < 0.1
    streamed = [estimator.step(sample) for sample in y[:400]]
    assert streamed[-1] == pytest.approx(estimates[399 - model.lookahead])
    assert np.abs(model.reconstruct(np.tile([0, 0.01], (400, 1)))[350, 0]) < 0.05


def test_screening_names_the_candidates_of_each_target_and_no_others():
    rng = np.random.default_rng(0)
    signals = lfilter([1], [1, -0.9], rng.normal(size=(3000, 3)), axis=0)
    a, b, c = signals.T
    candidates = np.column_stack([a * b, a * c, 1e6 * b * c, a * np.abs(a), 0 * a])
    targets = np.column_stack([a + b * c, a - b, 3 * a * np.abs(a) + a * b])
    targets += rng.normal(size=targets.shape)
    signals[1000] = np.nan
    assert screen(signals, targets, candidates) == [[2], [], [3, 0]]


@pytest.mark.parametrize('coupled', [False, True])
def test_each_input_of_a_wide_robot_uses_the_outputs_that_it_needs(coupled):
    rng = np.random.default_rng(0)
    sources = lfilter([1], [1, -0.98], rng.normal(size=(2000, 14)), axis=0)
    y = sources @ (np.linalg.qr(rng.normal(size=(14, 14)))[0] if coupled else np.eye(14))
    y += 0.02 * rng.normal(size=y.shape)
    model = quiet_fit(sources[:, :2], y, 'robust', past=2, lookahead=1)
    used = model.M_y.reshape(2, model.window, 14).any(axis=1)
    assert np.array_equal(used, np.eye(2, 14, dtype=bool) | coupled)
    assert (model.training.error < 0.01 * sources.std()).all()


def test_a_recording_is_estimated_by_a_fit_that_never_saw_it():
    rng = np.random.default_rng(0)
    runs = [np.hstack(experiment(STABLE, rng, 600, 0.01)) for _ in range(3)]
    runs[1][:, 0] += 2
    runs[2][300] = np.nan
    data = Experiments.of(runs, 'ab', 'cd')
    candidate = design_robust(data, 10, 3, lambda stage, done: None)
    estimates = candidate.estimates(data, clean=False)
    assert [set(folds) for folds in candidate.hankel.row_folds(0)] == [{0}, {1}, {2}]
    assert np.nanmean(runs[1][:, 0] - estimates[1][:, 0]) == pytest.approx(2, abs=0.1)
    assert np.isnan(estimates[2][:, 0]).nonzero()[0].tolist() == [
        *range(10),
        *range(297, 311),
        *range(597, 600),
    ]


@pytest.mark.parametrize('lengths', [(100, 100), (1000, 100, 100), (100, 100, 2)])
def test_too_few_or_uneven_recordings_are_held_out_in_stretches(lengths):
    hankel = Hankel([np.ones((length, 1)) for length in lengths], 5, whole=True)
    assert set(hankel.row_folds(2)[0]) == set(range(5))


@cache
def unspoilt_error(noise):
    return fit(
        *experiment(STABLE, np.random.default_rng(0), 6000, noise), lookahead=5
    ).training.error


@pytest.mark.parametrize('height', [8, 1e3, 1e30])
@pytest.mark.parametrize('noise', [0, 0.02])
def test_outliers_and_gaps_do_not_spoil_the_fit(noise, height):
    rng = np.random.default_rng(0)
    u, y = experiment(STABLE, rng, 6000, noise)
    y[[300, 1500, 2200, 4100], [0, 1, 0, 1]] += height * y.std()
    u[3500, 0] -= height
    y[[700, 701, 5000]] = np.nan
    y[2600:2700, 0] = np.inf
    with pytest.warns(FitWarning, match='outlying'):
        model = fit(u, y, lookahead=5)
    u, y = experiment(STABLE, rng, 3000, noise)
    assert nrmse(model.reconstruct(y), u, 310, 5) < 1.15 * unspoilt_error(noise).mean() + 1e-9


def test_steps_and_pulses_of_a_command_are_no_outliers():
    u = np.repeat(np.random.default_rng(0).normal(size=(60, 2)), 50, axis=0)
    u[[425, 1825]] += 6
    y = STABLE.simulate(u) + 0.01 * np.random.default_rng(1).normal(size=u.shape)
    assert fit(u, y, lookahead=5).training.warnings == ()


@pytest.mark.parametrize(
    ('plant', 'gain', 'pole', 'lookahead', 'cause'),
    [
        ('none', 1, 0, 1, 'too short a lookahead; try 3'),
        ('stable', [1, 1e-3], 0, 5, 'input u2 cannot .* too few sensors'),
        ('stable', [1, 1e-5], 0.998, 5, 'input u2 cannot .* little excitation; record it moving'),
    ],
)
def test_a_useless_input_is_named_with_its_cause(plant, gain, pole, lookahead, cause):
    plant = PAPER_EXAMPLES[plant]._replace(B=PAPER_EXAMPLES[plant].B * gain)
    u, y = experiment(plant, np.random.default_rng(0), 3000, 0.05, pole)
    with pytest.warns(FitWarning) as said:
        fit(u, y, lookahead=lookahead)
    assert any(re.search(cause, str(warning.message)) for warning in said)


def test_progress_runs_from_0_to_1_and_the_data_is_left_alone():
    u, y = experiment(STABLE, np.random.default_rng(0), 1000, 0.1)
    y[500] = 1e6
    before, shares = y.copy(), []
    quiet_fit(u, y, progress=lambda stage, done: shares.append(done))
    assert shares == sorted(shares)
    assert shares[0] == 0
    assert shares[-1] == 1
    assert (y == before).all()


def test_auto_gives_a_stable_model_or_a_clear_error_on_any_short_record():
    from ddinv_ros import DdinvError

    for seed in range(60):
        rng = np.random.default_rng(seed)
        plant = random_plant(rng, 1 + seed % 2, 1 + seed % 2 + seed % 3)
        u, y = experiment(
            plant, rng, int(rng.integers(15, 260)), rng.choice([0, 0.01, 1]), rng.choice([0, 0.99])
        )
        y[rng.random(len(y)) < rng.choice([0, 0.1])] = np.nan
        try:
            assert quiet_fit(u, y, lookahead=[None, 0, 8][seed % 3]).stable
        except DdinvError as error:
            assert 'too little data' in str(error)  # noqa: PT017
