"""Simulated machines that are not linear: friction, gravity, slow and poorly exciting motion."""

import numpy as np
from scipy import signal


class Arm:
    """Coupled joints with friction and gravity that follow a slow, smooth random path."""

    def __init__(self, rng, joints):
        coupling = 0.25 * rng.normal(size=(joints, joints))
        self.inertia = np.diag(rng.uniform(0.3, 1.5, joints)) + coupling @ coupling.T
        self.coulomb, self.viscous = rng.uniform(0.3, 1.5, (2, joints))
        self.gravity = rng.uniform(0, 4, joints) * (rng.random(joints) < 0.5)
        self.phase = rng.uniform(-1, 1, joints)

    def move(self, rng, samples=2500, period=0.004, swings=3):
        """Return (torques, [positions, velocities]) of one path that starts and ends at rest."""
        joints, progress = len(self.coulomb), np.linspace(0, 1, samples)[:, None]
        envelope = np.sin(np.pi * np.clip(1.2 * progress - 0.1, 0, 1)) ** 2
        angle = envelope * sum(
            rng.normal(size=joints) / 3 * np.cos(np.pi * k * progress) for k in range(swings)
        )
        speed = np.gradient(angle, period, axis=0)
        stiffening = 1 + 0.3 * np.sin(np.roll(angle, 1, axis=1))
        torque = (
            np.gradient(speed, period, axis=0) @ self.inertia * stiffening
            + self.coulomb * np.tanh(speed / 0.005)
            + self.viscous * speed
            + self.gravity * np.cos(angle + 0.5 * np.roll(angle, 1, axis=1) + self.phase)
        )
        ripple = 0.1 * self.coulomb * np.sin(300 * angle)
        sensors = [
            np.round(angle + 2e-5 * ripple, 5),
            speed + 1e-3 * rng.normal(size=speed.shape) + 0.01 * ripple,
        ]
        return torque + ripple + 0.03 * rng.normal(size=torque.shape), np.hstack(sensors)


class Rover:
    """A differential drive with a dead band, under sparse, stepped joystick commands."""

    def __init__(self, rng):
        self.lag, self.dead_band = rng.uniform(0.3, 0.85), rng.uniform(0, 0.02)

    def move(self, rng, samples=900):
        """Return ([speed, turn rate], [left wheel, right wheel, gyro])."""
        steps = (rng.random((samples, 2)) < 0.015) * rng.normal(size=(samples, 2))
        commands = np.clip(np.cumsum(steps, axis=0) * [0.06, 0.2], [-0.3, -1], [0.3, 1])
        wanted = commands @ np.array([[1, 1], [-0.1, 0.1]])
        wanted = np.sign(wanted) * np.maximum(np.abs(wanted) - self.dead_band, 0)
        wheels = signal.lfilter([0, 1 - self.lag], [1, -self.lag], wanted, axis=0)
        sensors = np.column_stack([wheels, 5 * (wheels[:, 1] - wheels[:, 0])])
        shaking = 0.2 + np.abs(wheels).sum(axis=1, keepdims=True) / 0.2
        return commands, sensors + shaking * [0.002, 0.002, 0.03] * rng.normal(size=sensors.shape)


class Base:
    """A mobile base behind a wireless link: joint saturation, slew limits, delay and stalls.

    Attributes:
        top: The speed and the turn rate at which a wheel saturates.
    """

    def __init__(self, rng, *, saturates=True, slews=True, stalls=True, heavy_tails=True):
        self.track = rng.uniform(0.2, 0.5)
        self.top = rng.uniform(0.3, 1.0) * np.array([1, 2 / self.track])
        self.reach = self.top * (rng.uniform(1.4, 2.0) if saturates else 0.45)
        self.slew = self.top * (rng.uniform(0.06, 0.25) if slews else np.inf)
        self.delay, self.lag = int(rng.integers(1, 4)), rng.uniform(0.1, 0.6)
        self.noise, self.stalls = rng.uniform(0.01, 0.05), 0.01 * stalls
        self.wander = 0.7 * stalls  # Samples by which the link's delay varies.
        self.freedom = 3 if heavy_tails else 1000

    def commands(self, rng, samples):
        """Return a joystick's steps, which often rest at zero."""
        values = rng.uniform(-1, 1, (samples, 2)) * (rng.random((samples, 2)) < 0.75) * self.reach
        changes = np.maximum.accumulate(
            (rng.random((samples, 2)) < 0.06) * np.arange(samples)[:, None]
        )
        return np.take_along_axis(values, changes, axis=0)

    def expected(self, commands):
        """Return what the healthy drive makes of them."""
        targets = commands / np.maximum(np.abs(commands) @ (1 / self.top), 1)[:, None]
        inputs = np.zeros((len(targets) + 1, 2))
        for row, target in enumerate(targets):
            inputs[row + 1] = inputs[row] + np.clip(target - inputs[row], -self.slew, self.slew)
        return inputs[1:]

    def with_dead_wheel(self, inputs):
        """Return the speed and turn rate that the right wheel alone gives."""
        right = inputs @ [1, self.track / 2]
        return np.column_stack([right / 2, right / self.track])

    def odometry(self, rng, applied):
        """Return the measured speed and turn rate, and which samples came late.

        Those lag behind, and the last of them catches up.
        """
        taps = np.append(np.zeros(self.delay), 1 - self.lag)
        speeds = signal.lfilter(taps, [1, -self.lag], applied, axis=0)
        rows = np.arange(len(speeds))
        drift = np.interp(rows, rows[::100], self.wander * rng.uniform(-1, 1, len(rows[::100])))
        speeds = np.column_stack([np.interp(rows - drift, rows, speed) for speed in speeds.T])
        shaking = 0.1 + np.abs(speeds) @ (1 / self.top)
        measured = speeds + self.noise * self.top * shaking[:, None] * rng.standard_t(
            self.freedom, speeds.shape
        )
        late = np.zeros(measured.shape, dtype=bool)
        for start in np.flatnonzero(rng.random(len(speeds) - 4) < self.stalls):
            stop = start + rng.integers(1, 4)
            measured[stop] += 0.7 * measured[start:stop].sum(axis=0)
            measured[start:stop] *= 0.3
            late[start : stop + 1] = True
        return measured, late
