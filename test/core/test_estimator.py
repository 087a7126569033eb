import numpy as np
import pytest

from ddinv_ros import DdinvError, Estimator
from test.helpers.models import DESIGNS, design


@pytest.mark.filterwarnings('ignore:invalid value')
@pytest.mark.parametrize('name', DESIGNS)
def test_streaming_equals_batch_also_around_missing_samples(name):
    model, y = design(name)
    y = y.copy()
    y[[2, 900], 0] = np.nan
    y[1500, -1] = np.inf
    estimator, blank = Estimator(model), np.full(len(model.inputs), np.nan)
    streamed = [estimator.step(sample) for sample in y][model.lookahead :]
    streamed = np.array([blank if estimate is None else estimate for estimate in streamed])
    batch = model.reconstruct(y)
    assert np.isfinite(batch[:, 0]).sum() == len(y) - 3 - 2 - 3 * (model.window - 1)
    np.testing.assert_allclose(streamed, batch[: len(streamed)], atol=1e-8)


def test_a_step_is_the_documented_formula_and_returns_a_fresh_array():
    model, y = design('recursive')
    guess = np.random.default_rng(0).normal(size=(model.past, 2))
    estimator = Estimator(model, guess)
    results = [estimator.step(sample.tolist()) for sample in y[: model.window]]
    assert results[:-1] == [None] * (model.past + model.lookahead)
    formula = model.M_u @ guess.ravel() + model.M_y @ y[: model.window].ravel() + model.offset
    assert results[-1] == pytest.approx(formula)
    results[-1][:] = 1e9
    assert estimator.step(y[model.window]) == pytest.approx(
        model.reconstruct(y, guess)[model.past + 1]
    )


def test_wrong_shapes_are_refused():
    model, y = design('recursive')
    for sample in (1.0, [1.0], [1.0, 2.0, 3.0]):
        with pytest.raises(DdinvError, match='pass 2, for y1, y2'):
            Estimator(model).step(sample)
    with pytest.raises(DdinvError, match='initial_inputs'):
        Estimator(model, np.zeros((1, 2)))
    with pytest.raises(DdinvError, match='rows of 2 values'):
        model.reconstruct(y.T)
    assert np.isnan(model.reconstruct(y[:3])).all()


def test_the_settling_time_holds():
    model, y = design('recursive')
    error = model.reconstruct(y, np.ones((model.past, 2))) - model.reconstruct(y)
    assert np.abs(error[model.past + model.settling_samples]).max() < 1e-4
