"""Random plants, and what theory says about them given their true matrices."""

import numpy as np
from scipy import linalg, signal

from ddinv_ros.demo.plants import LinearPlant
from test.helpers.scenarios import quiet_fit


def random_plant(rng, inputs=None, outputs=None, feedthrough=False):
    """Draw a stable plant whose zeros are at least 0.02 off the unit circle."""
    inputs = inputs or int(rng.integers(1, 4))
    outputs = outputs or inputs
    while True:
        states = int(rng.integers(outputs, outputs + 5))
        a = rng.normal(size=(states, states))
        a *= rng.uniform(0.3, 0.95) / np.abs(np.linalg.eigvals(a)).max()
        b, c = rng.normal(size=(states, inputs)), rng.normal(size=(outputs, states))
        plant = LinearPlant(a, b, c, feedthrough * rng.normal(size=(outputs, inputs)))
        if (np.abs(np.abs(true_zeros(plant)) - 1) >= 0.02).all():
            return plant


def true_zeros(plant):
    """Return the finite eigenvalues of the system pencil; a random tall plant has none."""
    if plant.D.shape[0] != plant.D.shape[1]:
        return np.zeros(0)
    pencil = np.block([[plant.A, plant.B], [plant.C, plant.D]])
    values = linalg.eigvals(pencil, linalg.block_diag(np.eye(len(plant.A)), 0 * plant.D))
    return values[np.abs(values) < 1e7]


def coloured(rng, samples, channels, pole=0.0):
    """Return first-order noise of unit variance."""
    white = rng.normal(size=(samples, channels))
    return signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], white, axis=0)


def experiment(plant, rng, samples, noise=0.0, pole=0.0):
    """Return (u, y), with white noise of this standard deviation on the outputs."""
    u = coloured(rng, samples, plant.B.shape[1], pole)
    y = plant.simulate(u)
    return u, y + noise * rng.normal(size=y.shape)


def output_spread(plant, pole=0.0):
    return experiment(plant, np.random.default_rng(0), 5000, pole=pole)[1].std(axis=0)


def model_based_inverse(plant, y, lookahead):
    """Run the paper's model-based inverse from the true initial state, which is rest."""
    a, b, c, d = plant
    observability, markov = c, d
    for _ in range(lookahead):
        markov = np.block([[d, np.zeros((len(d), markov.shape[1]))], [observability @ b, markov]])
        observability = np.vstack([c, observability @ a])
    selector = np.eye(b.shape[1], markov.shape[1]) @ np.linalg.pinv(markov, rcond=1e-10)
    state, inputs = np.zeros(len(a)), []
    for k in range(len(y) - lookahead):
        inputs.append(selector @ (y[k : k + lookahead + 1].ravel() - observability @ state))
        state = a @ state + b @ inputs[-1]
    return np.array(inputs)


def kalman_smoother(plant, y, lookahead, noise_covariance, input_model, process_noise=None):
    """Estimate u with a steady-state fixed-lag smoother; `input_model` is (F, Q) of u's AR(1)."""
    a, b, c, d = plant
    transition, drive = input_model
    states, inputs = b.shape
    a = np.block([[a, b], [np.zeros((inputs, states)), transition]])
    c = np.hstack([c, d])
    q = linalg.block_diag(
        np.zeros((states, states)) if process_noise is None else process_noise, drive
    )
    covariance = linalg.solve_discrete_are(a.T, c.T, q, noise_covariance)
    weight = c.T @ np.linalg.inv(c @ covariance @ c.T + noise_covariance)
    gain = a @ covariance @ weight
    closed = a - gain @ c
    predicted = LinearPlant(closed, gain, np.eye(len(a)), np.zeros_like(gain)).simulate(y)
    innovations = y - predicted @ c.T
    rows = len(y) - lookahead
    estimates = np.full((len(y), inputs), np.nan)
    estimates[:rows] = predicted[:rows, states:]
    cross = covariance[states:]
    for lag in range(lookahead + 1):
        estimates[:rows] += innovations[lag : lag + rows] @ (cross @ weight).T
        cross = cross @ closed.T
    return estimates


def nrmse(estimates, u, skipped=0, lookahead=0):
    rows = slice(skipped, len(u) - lookahead)
    error = np.sqrt(np.mean((estimates[rows] - u[rows]) ** 2, axis=0))
    return float(np.mean(error / u[rows].std(axis=0)))


def against_kalman(plant, rng, level, pole):
    """Fit 10,000 noisy samples. Returns the error over the smoother's, and predicted over true."""
    noise, identity = level * output_spread(plant, pole), np.eye(plant.B.shape[1])
    model = quiet_fit(*experiment(plant, rng, 10_000, noise, pole), lookahead=20)
    u, y = experiment(plant, rng, 10_000, noise, pole)
    best = kalman_smoother(
        plant, y, 20, np.diag(noise**2), (pole * identity, (1 - pole**2) * identity)
    )
    estimates = model.reconstruct(y)
    actual = np.sqrt(np.mean((estimates - u)[500:-20] ** 2, axis=0))
    return nrmse(estimates, u, 500, 20) / nrmse(best, u, 500, 20), model.training.error / actual
