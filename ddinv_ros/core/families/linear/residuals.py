"""The residual generator of linear models."""

from __future__ import annotations

import numpy as np

from ddinv_ros.core.arrays import Array, convolve, recurse, running_means, windows
from ddinv_ros.core.facts import RANGE_MARGIN
from ddinv_ros.core.families.interface import DEAD_ZONE, error_propagation, validity_of
from ddinv_ros.core.families.linear.filters import Filters
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.records import UNCOVERED, UNEXERCISED, UNKNOWN, Frame, Residuals

_LONGEST_ECHO = 256  # Samples for which an error in a reading is followed through a recursion.
_AROUND = 4  # Samples before the estimated one that a ratio's weights mostly rest on.
_NEAR_THE_EDGE = (0.4, 0.8), (0, 1)  # Shares of the range, and the weight of a limit at each.
_SHARED = 0.3  # Of the most that any input may be late by, in spreads.
_LAG = 3.0  # A robot may be late by this many times the tolerance, in units of `Filters.pace`.


class LinearResiduals:
    """Generates an inverse residual for each input, and a forward one for each predicted output.

    The inverse residuals are in the inputs' units, and so name an actuator and size its fault. The
    forward ones need no lookahead, and each shows its own sensor alone.

    Attributes:
        on_outputs: The weights of the inverse residuals on the outputs, (inputs, lags, outputs).
    """

    def __init__(self, model: Model) -> None:
        count, training = len(model.inputs), model.training
        spread = training.input_spread if training else np.ones(count)
        self.model, self._count = model, count
        self.filters = filters = model.filters or Filters.direct(
            spread, len(model.outputs), model.lookahead
        )
        self.spread, self.neutral = filters.spread, filters.neutral
        self.horizon = 1024
        self.checks_noise = (np.arange(len(self.spread)) >= count) & model.tells_sensors_apart
        self._noise = model.calibration.noise if model.calibration else self.spread
        self._drifts = training.output_drifts if training else np.zeros(len(model.outputs), bool)
        self._mean = training.input_mean if training else np.zeros(count)

        terms = model.terms
        weights = np.abs(model.M_terms.reshape(count, model.window, -1).sum(axis=1)) if terms else 0
        swing = weights * (terms.high - terms.low) * (terms.epsilon > 0)
        # How much each input's estimate rests on each ratio.
        self._reliance = np.minimum(swing / (4 * spread[:, None]), 1)

        self._own = filters.response * np.eye(count, filters.response.shape[2])[:, None]
        rest = filters.terms.extended(self.neutral[None])[0]
        self._at_rest = np.append(self._own.sum(axis=1) @ rest, filters.forward.sum(axis=1) @ rest)
        self.on_outputs = on_outputs = np.einsum(
            'ij,jkl->ikl', filters.inverse_gain, _unrolled(model)
        )
        on_commands = _stacked(filters.response, filters.forward)
        self._from_commands = error_propagation(on_commands)
        self._from_outputs = error_propagation(_stacked(on_outputs, filters.readings))
        self._depth = on_commands.shape[1]
        # A robot that is late also overshoots, for as long as its response lasts.
        self._spans = [int(filters.spans.max(initial=1)), self._depth]
        reach = max((int(c.spans[-1]) for c in (filters.commands, filters.sensors) if c), default=0)
        self._echo = max(on_outputs.shape[1], filters.readings.shape[1])
        self.history = 2 + max(self._depth, self._echo) + max(*self._spans, reach, _AROUND)

    def residuals(self, frame: Frame) -> Residuals:
        """Return the residuals of all samples but the first `history`."""
        filters, count = self.filters, len(frame.times) - self.history
        extended = filters.terms.extended(frame.commands)
        predicted = self._predicted(extended, count + max(self._spans) + 1)
        estimates = frame.estimates[-count:]
        measured = estimates @ filters.inverse_gain.T, _last(filters.readings, frame.outputs, count)
        value = np.hstack(measured) - predicted[-count:] - filters.offset
        value[np.isnan(estimates[:, 0])] = np.nan  # Calibration never saw a warm-up.
        own = _last(self._own, extended, count), predicted[-count:, self._count :]
        change = running_means(np.diff(predicted, axis=0) ** 2, self._spans, count).max(axis=1)

        lag = filters.pace * np.sqrt(np.maximum(change, 0))
        # Inputs may share their motors, so one that is late disturbs the others too.
        busiest = (lag / self.spread)[:, : self._count].max(axis=1, keepdims=True)
        lag = _LAG * np.maximum(lag, _SHARED * busiest * self.spread)

        growth = filters.motion(frame.commands, count) @ filters.growth.T
        noise = self._noise * np.sqrt(np.maximum(growth, 1))
        errors = {
            UNKNOWN: np.hypot(
                self._from_commands(
                    self._term_errors(frame.commands, frame.command_uncertainty), count
                ),
                self._from_outputs(frame.output_uncertainty, count),
            ),
            UNCOVERED: self._uncovered(frame, extended, count),
            UNEXERCISED: self._unexercised(frame, count),
        }
        error = np.sqrt(sum((part**2 for part in errors.values()), 0 * noise))
        return Residuals(
            value,
            np.hstack(own) - self._at_rest,
            np.hypot(noise, errors[UNKNOWN]),
            DEAD_ZONE * error,
            lag,
            validity_of(value, noise, self.spread, errors),
        )

    def effect(self, commands: Array, channel: int, fault: Array) -> Array:
        """Return what the residuals gain if one actuator adds `fault` to what it should apply.

        The shapes are (history + samples, inputs) and (history + samples,), and (samples, R).
        """
        terms, count = self.filters.terms, len(commands) - self.history
        applied = commands + np.outer(fault, np.arange(self._count) == channel)
        change = np.nan_to_num(terms.extended(applied) - terms.extended(commands))
        moved = [channel, *range(self._count + len(terms.loads), change.shape[1])]
        filters = self.filters.response, self.filters.forward
        return np.hstack([_last(w[..., moved], change[:, moved], count) for w in filters])

    def outside(self, outputs: Array) -> Array:
        """Mark the values outside their training range, shape (samples - 1, outputs)."""
        if (training := self.model.training) is None:
            return np.zeros(outputs[1:].shape, dtype=bool)
        values, margin = (
            self.levels(outputs),
            RANGE_MARGIN * (training.output_high - training.output_low),
        )
        return np.asarray(
            (values < training.output_low - margin) | (values > training.output_high + margin)
        )

    def levels(self, outputs: Array) -> Array:
        """Return each output, or its step if it drifts, shape (samples - 1, outputs)."""
        return np.where(self._drifts, outputs[1:] - outputs[:-1], outputs[1:])

    def _predicted(self, extended: Array, count: int) -> Array:
        filters = self.filters.response, self.filters.forward
        return np.hstack([_last(weights, extended, count) for weights in filters])

    def _term_errors(self, commands: Array, errors: Array) -> Array:
        """Return the likely errors of the extended inputs, given those of the commands."""
        terms = self.filters.terms
        if not (errors > 0).any() or terms.extended(commands[:1]).shape[1] == self._count:
            return np.pad(errors, [(0, 0), (0, self.filters.forward.shape[2] - self._count)])
        outwards = commands + np.copysign(errors, commands)
        return np.asarray(np.abs(terms.extended(outwards) - terms.extended(commands)))

    def _uncovered(self, frame: Frame, extended: Array, count: int) -> Array | float:
        """Return the likely error from going beyond training: the part beyond may do anything."""
        commands, sensors, rows = self.filters.commands, self.filters.sensors, count + self._depth
        if commands is None:
            return 0.0
        recent = frame.commands[-rows:]
        excess = self._term_errors(recent, commands.beyond(frame.commands, rows))
        wheels = slice(self._count, self._count + len(self.filters.terms.loads))
        excess[:, wheels] = np.abs(extended[-rows:, wheels])
        errors = np.zeros((count, len(self.spread))) + self._from_commands(excess, count)
        # An actuator may saturate anywhere beyond what it was asked in training.
        excess = self._term_errors(
            recent, np.fmax(recent - commands.high, commands.low - recent).clip(0)
        )
        if isinstance(saturated := self._from_commands(excess, count), np.ndarray):
            # But only one that does about as much as it ever did. So a gross fault cannot hide.
            done = np.nan_to_num(frame.estimates[-count:] - commands.centre)
            reach = np.where(
                done > 0, commands.high - commands.centre, commands.centre - commands.low
            )
            saturated[:, : self._count] *= np.interp(
                np.abs(done) / (reach + 1e-100), *_NEAR_THE_EDGE
            )
            errors = np.maximum(errors, saturated)
        if sensors:  # Only the estimate rests on them. A lone wild reading is outside too.
            excess = sensors.beyond(self.levels(frame.outputs), count + self._echo)
            if np.ndim(unsure := self._from_outputs(excess, count)):
                errors[:, : self._count] = np.maximum(errors, unsure)[:, : self._count]
        return errors / DEAD_ZONE

    def _unexercised(self, frame: Frame, count: int) -> Array | float:
        """Return the likely error of an estimate that rests on a ratio a / b, where b is near 0.

        A car's steering is such a one: its turn rate over its speed.
        """
        if not self._reliance.any():
            return 0.0
        terms, depth = self.model.terms, self.model.lookahead + _AROUND
        squares = frame.outputs[1 - count - depth :, terms.partner] ** 2
        faded = terms.epsilon / np.fmax(squares + terms.epsilon, 1e-300)
        lately = windows(faded, depth).reshape(count, depth, -1).max(axis=1)
        asked = np.fmax(np.abs(frame.commands[-count:] - self._mean), self.spread[: self._count])
        errors = np.fmin((lately[:, None] * self._reliance).max(axis=2), 1) * asked
        return np.pad(errors / DEAD_ZONE, [(0, 0), (0, len(self.spread) - self._count)])


def _last(weights: Array, signal: Array, count: int) -> Array:
    """Apply (rows, lags, channels) weights to the last `count` windows of a signal."""
    if not len(weights):
        return np.zeros((count, 0))
    return convolve(weights.reshape(len(weights), -1), signal[1 - count - weights.shape[1] :])


def _stacked(inverse: Array, forward: Array) -> Array:
    """Join two (rows, lags, channels) filters that both end at the present."""
    depth = max(inverse.shape[1], forward.shape[1])
    return np.concatenate(
        [np.pad(part, [(0, 0), (depth - part.shape[1], 0), (0, 0)]) for part in (inverse, forward)]
    )


def _unrolled(model: Model) -> Array:
    """Return the (inputs, lags, outputs) weights of the estimator without its feedback."""
    count = len(model.inputs)
    echo = min(model.settling_samples or 0, _LONGEST_ECHO)
    taps = model.M_y.reshape(count, model.window, -1)[:, ::-1]
    drives = np.pad(taps, [(0, 0), (0, echo), (0, 0)]).transpose(2, 1, 0)
    responses = [recurse(model.M_u, drive, np.zeros((model.past, count))) for drive in drives]
    return np.array(responses).transpose(2, 1, 0)[:, ::-1]
