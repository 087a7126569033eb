"""The fault signatures of linear models: actuators, a wheel's motor, slip, and a sensor.

Each takes the fault's course from the residual that shows it directly, works out what that would
do to the others, and costs what it leaves unexplained.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.families.linear.residuals import LinearResiduals
from ddinv_ros.core.monitor.detect import beyond
from ddinv_ros.core.monitor.isolate import (
    DECISIVE,
    Along,
    Effect,
    EventWindow,
    Hypothesis,
    Line,
    Shape,
    effect_of,
)
from ddinv_ros.core.monitor.records import Diagnosis

# By how much more than one actuator's a hypothesis must explain.
_WHEEL, _SLIP, _FROZEN, _SENSOR, _SEVERAL = 1.3, 1.6, 1.5, 2.5, 3.0
# What even the true cause leaves, in thresholds² and as a share of the whole.
_NOISE, _MODEL_ERROR = 0.3, 0.01
_AS_LOUD = 0.75
_NOISIER = 4.0  # The variance of a reading's steps, over that of the healthy reading.
_MOST_FITTED = 4  # Inputs.
_FROZEN_SAMPLES = 8
_JOINT = re.compile(r'\[(?!\d+\])(.+)\]')


class _Signature:
    """What the signatures share. A column counts the inverse residuals first, then the forward."""

    def __init__(self, generator: LinearResiduals) -> None:
        model, filters, self._generator = generator.model, generator.filters, generator
        self._count, self._lookahead = len(model.inputs), model.lookahead
        self._names = (*model.inputs, *(model.outputs[output] for output in filters.predicted))
        self._forward = np.arange(len(self._names)) >= self._count
        self._wheels = np.append(np.zeros(self._count, dtype=bool), filters.wheels)
        # The steady response of each forward residual to each input, shape (R, inputs).
        self._gains = np.pad(
            filters.forward[..., : self._count].sum(axis=1), [(self._count, 0), (0, 0)]
        )

    def _loudest(self, levels: Array, among: Array) -> tuple[int, tuple[str, ...]]:
        """Return the loudest of the columns in a mask, and the names of those nearly as loud."""
        levels = np.where(among, np.maximum(levels, 0), -1)
        best = int(levels.argmax())
        rivals = np.flatnonzero(levels > _AS_LOUD * levels[best])
        return best, tuple(self._names[column] for column in rivals if column != best)

    def _cost(self, recent: EventWindow, explained: Array) -> float:
        """Return Σ level² of what (samples, R) values leave, but for the last `lookahead`."""
        left = recent.residuals.value - explained
        left[len(left) - min(self._lookahead, len(left) // 2) :] = 0
        return float(
            (recent.levels(left) ** 2).sum() + _MODEL_ERROR * (recent.loudness**2).sum() + _NOISE
        )

    def _inputs_moved(self, change: Array) -> tuple[str, ...]:
        """Name the inputs that a (inputs,) change involves, the most changed first."""
        shares = np.abs(change) / self._generator.spread[: self._count]
        return tuple(self._names[i] for i in np.argsort(-shares) if shares[i] >= 0.2 * shares.max())

    def _of_forward(
        self,
        recent: EventWindow,
        shape: Shape,
        diagnosis: Diagnosis,
        prior: float,
        spread: Callable[[Array], Array],
    ) -> Hypothesis:
        """Return a hypothesis that leaves the inverse residuals free, as a wrong estimate may.

        `spread` turns (samples, R) residuals into the part of them that this cause explains.
        """
        explained = np.where(
            self._forward, spread(np.nan_to_num(recent.residuals.value)), recent.residuals.value
        )

        def along(line: Line, later: EventWindow) -> Array:
            own = np.zeros(later.residuals.value.shape)
            own[:, shape.column] = line.at(later.residuals.expected[:, shape.column])
            return spread(own)

        def effect(later: EventWindow) -> Effect:
            known = effect_of(shape, later, along, self._forward)
            free = np.abs(np.nan_to_num(later.residuals.value)) * ~self._forward
            return known._replace(error=known.error + free)

        return Hypothesis(diagnosis, prior * self._cost(recent, explained), effect, False)


class ActuatorSignature(_Signature):
    """One input does not do as it is told; or, if `several`, all those in alarm."""

    def __init__(self, generator: LinearResiduals, *, several: bool = False) -> None:
        super().__init__(generator)
        self._several, self._followers = several, self._count + generator.filters.followers
        weights = np.linalg.norm(generator.filters.forward[..., : self._count], axis=1)
        reach = weights * generator.spread[: self._count] / generator.spread[self._count :, None]
        self._reach = reach / np.maximum(reach.max(axis=1, keepdims=True, initial=0), 1e-300)

    def score(self, recent: EventWindow) -> Hypothesis | None:
        """Return the input whose fault explains the residuals best."""
        inverse, forward = np.split(recent.loudness, [self._count])
        hint = (forward[:, None] * self._reach).max(axis=0, initial=0)
        evidence = inverse + 0.3 * hint / max(hint.max(), 1)
        if len(self._followers):
            # A gait ties the commands together, so the estimate of one leans on other joints.
            scaled = (
                beyond(recent.residuals.value, recent.residuals.dead_zone)
                / recent.residuals.deviation
            )
            evidence = np.sqrt(np.abs(np.nan_to_num(scaled[:, self._followers])).mean(axis=0))
        likeliest = np.argsort(-evidence)[:_MOST_FITTED].tolist()
        # A closed loop misleads the forward fit.
        if inverse.max() > min(forward.max(initial=0), 1):
            likeliest = [i for i in likeliest if evidence[i] >= evidence.max() / 2]
        fitted = {i: Shape.of(recent, i, self._lookahead, self._along(i)) for i in likeliest}
        likelihood = np.array(
            [fitted[i].evidence if i in fitted else 0 for i in range(self._count)]
        )
        if likelihood.max() > likelihood[likeliest[0]] + DECISIVE and not len(self._followers):
            evidence = likelihood
        best, rivals = self._loudest(np.append(evidence, 0 * forward), ~self._forward)
        if len(self._followers) and not _JOINT.search(self._names[best]):  # These name the joints.
            rivals = tuple(self._names[self._followers[self._names.index(name)]] for name in rivals)
        detectable = (
            self._generator.model.calibration and self._generator.model.calibration.detectable
        )
        if detectable and detectable.blind[best]:  # The model hardly knows what this input does.
            rivals = self._names[: self._count]
        others = [i for i in np.argsort(-inverse).tolist() if inverse[i] > 1 and i != best]
        if self._several and not others:
            return None
        shapes = [fitted[best]]
        if self._several:  # The other residuals then hold several faults at once.
            shapes = [Shape.of(recent, i, self._lookahead) for i in (best, *others)]
        explained = sum(self._measured(recent, shape) for shape in shapes)
        diagnosis = shapes[0].diagnosis(self._names[best], self._generator.neutral[best])
        channels = [self._names[shape.column] for shape in shapes]
        if inverse.max() < 1 < recent.age / (self._lookahead + _FROZEN_SAMPLES):
            # No input explains what the outputs do, as when an engine without a command fails.
            channels += [self._names[self._count + j] for j in np.flatnonzero(forward > 1)]
        diagnosis = diagnosis._replace(
            channels=tuple(channels), alternatives=rivals, part=self._part(best)
        )

        def effect(later: EventWindow) -> Effect:
            values, errors, shows = zip(
                *(effect_of(s, later, self._along(s.column), self._forward | True) for s in shapes),
                strict=True,
            )
            return Effect(np.sum(values, axis=0), np.sum(errors, axis=0), shows[0])

        cost = self._cost(recent, np.asarray(explained)) * (_SEVERAL if self._several else 1)
        return Hypothesis(diagnosis, cost, effect)

    def _along(self, column: int) -> Along:
        def along(line: Line, recent: EventWindow) -> Array:
            commands = recent.frame.commands
            fault = line.at(commands[:, column] - self._generator.neutral[column])
            return self._generator.effect(commands, column, fault)

        return along

    def _measured(self, recent: EventWindow, shape: Shape) -> Array:
        """Return the effect of the fault as the input's own residual shows it, (samples, R)."""
        commands, own = recent.frame.commands, recent.residuals.value[:, shape.column]
        fault = shape.lines[0].at(commands[:, shape.column] - self._generator.neutral[shape.column])
        seen = slice(len(fault) - len(own) - self._lookahead, len(fault) - self._lookahead)
        fault[seen] = np.where(np.isnan(own), fault[seen], own)
        effect = self._generator.effect(commands, shape.column, fault)
        effect[:, shape.column] = own
        return effect

    def _part(self, column: int) -> str | None:
        """Return the joint in the name of an input, or of the output that follows it."""
        names = [self._names[column], *(self._names[own] for own in self._followers[column:][:1])]
        return next((found[1] for found in map(_JOINT.search, names) if found), None)


class WheelSignature(_Signature):
    """One wheel departs from its expected speed, and the body follows the wheels: its motor."""

    def score(self, recent: EventWindow) -> Hypothesis | None:
        """Return the wheel whose forward residual is loudest."""
        named = self._wheels & [
            bool(_JOINT.search(name) or ':' not in name) for name in self._names
        ]
        if not named.any() or recent.age < self._lookahead + _FROZEN_SAMPLES:
            return None
        wheel, _ = self._loudest(recent.loudness, named)
        motion = np.linalg.pinv(self._gains * named[:, None])[:, wheel]
        direction = np.where(named, np.arange(len(named)) == wheel, self._gains @ motion)
        shape, inputs = Shape.of(recent, wheel, 0), self._inputs_moved(motion)
        joint = _JOINT.search(self._names[wheel])
        diagnosis = shape.diagnosis(inputs[0])._replace(
            channels=inputs,
            part=joint[1] if joint else self._names[wheel],
            # With no other measure of motion, a wheel's encoder cannot be told from its motor.
            alternatives=() if (self._forward & ~self._wheels).any() else (self._names[wheel],),
        )
        return self._of_forward(
            recent, shape, diagnosis, _WHEEL, lambda r: r[:, [wheel]] * direction
        )


class SlipSignature(_Signature):
    """The wheels obey, and the body does not."""

    def score(self, recent: EventWindow) -> Hypothesis | None:
        """Return the motion of the body that its sensors show in place of the expected one."""
        body, spread = self._forward & ~self._wheels, self._generator.spread
        if (
            not (self._wheels.any() and body.any())
            or recent.age < self._lookahead + _FROZEN_SAMPLES
        ):
            return None
        gains = self._gains * (body / spread)[:, None]
        to_motion = np.linalg.pinv(gains * spread[: self._count], 0.1) * spread[: self._count, None]
        projection = (self._gains * body[:, None]) @ to_motion * (body / spread)
        column, _ = self._loudest(recent.loudness, body)
        shape = Shape.of(recent, column, 0)
        turning = (
            np.abs(np.nan_to_num(recent.residuals.expected))[:, self._wheels] / spread[self._wheels]
        )
        if shape.mean is None or turning.max() < 0.1:
            return None
        inputs = self._inputs_moved(to_motion[:, column])
        gain = float(self._gains[column, self._names.index(inputs[0])]) or 1.0
        *_, told, does = shape.diagnosis('')
        diagnosis = Diagnosis(inputs[0], 'slip', shape.mean / gain, inputs)
        diagnosis = diagnosis._replace(told=(told or 0) / gain, does=(does or 0) / gain)
        # An offset that does not follow the wheels is more likely the sensor's own.
        prior = _SEVERAL if _kinds(shape.lines) == ['bias'] else _SLIP
        return self._of_forward(recent, shape, diagnosis, prior, lambda r: r @ projection.T)


class SensorSignature(_Signature):
    """One sensor departs, and but for it the others agree with the commands."""

    def score(self, recent: EventWindow) -> Hypothesis | None:
        """Return the sensor whose forward residual is loudest."""
        generator, model = self._generator, self._generator.model
        # Without spare outputs, some actuator fault mimics any sensor fault.
        if not model.tells_sensors_apart or recent.age < self._lookahead + _FROZEN_SAMPLES:
            return None
        column, _ = self._loudest(recent.loudness, self._forward)
        row, name = column - self._count, self._names[column]
        weights = generator.filters.readings[..., generator.filters.predicted[row]]
        direction = np.append(np.zeros(self._count), weights[:, -1] / weights[row, -1])
        shape, own = Shape.of(recent, column, 0), recent.residuals.value[:, column]
        readings = recent.frame.outputs[:, model.outputs.index(name)]
        own, gain = own[np.isfinite(own)], float(weights[row].sum() or weights[row, -1])
        # The steps of white noise have twice its variance, and those of a bias have none.
        healthy = np.nansum(recent.residuals.deviation[:, column] ** 2)
        is_noisy = (np.diff(own) ** 2).sum() > max((own**2).sum(), _NOISIER * healthy)
        kind, size = 'sensor_unknown', (shape.mean or 0.0) / gain
        if np.ptp(readings[-_FROZEN_SAMPLES:]) == 0 and _kinds(shape.lines) != ['bias']:
            kind, size = 'sensor_frozen', float(readings[-1])
        elif is_noisy:
            kind, size = 'sensor_noise', float(own.std() / np.linalg.norm(weights[row]))
            shape = Shape(column, [Line('noise', size)])
        elif 'bias' in _kinds(shape.lines):
            kind = 'sensor_bias'
        joint = _JOINT.search(name)
        # A servo that does not get where it was told reads just like one whose sensor is off.
        servos = np.flatnonzero(generator.filters.followers == row)
        rivals = tuple(model.inputs[servo] for servo in servos)
        diagnosis = Diagnosis(name, kind, size, (name,), rivals, joint[1] if joint else None)
        prior = _FROZEN if kind in ('sensor_frozen', 'sensor_noise') else _SENSOR
        return self._of_forward(
            recent, shape, diagnosis, prior, lambda r: r[:, [column]] * direction
        )


def _kinds(lines: Sequence[Line]) -> list[str]:
    return [line.kind for line in lines]
