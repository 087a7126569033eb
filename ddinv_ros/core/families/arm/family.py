"""The arm family: its residuals are the external joint torques, and each encoder's plausibility."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ddinv_ros.core.arrays import Array, rms, windows
from ddinv_ros.core.calibration import Calibration, encoder_noise
from ddinv_ros.core.design.experiments import Experiments
from ddinv_ros.core.design.repair import with_gaps_filled
from ddinv_ros.core.errors import FitError
from ddinv_ros.core.families.arm.design import design_arm
from ddinv_ros.core.families.arm.signatures import STILL_SAMPLES, EncoderSignature, TorqueSignature
from ddinv_ros.core.families.interface import (
    DEAD_ZONE,
    NOISE_FLOOR,
    Design,
    Options,
    Proposal,
    error_propagation,
    validity_of,
    with_history,
)
from ddinv_ros.core.families.linear.certificate import Analysis
from ddinv_ros.core.families.linear.robust import lookahead_errors
from ddinv_ros.core.model import Model
from ddinv_ros.core.monitor.isolate import Signature
from ddinv_ros.core.monitor.records import UNCOVERED, UNKNOWN, Frame, Residuals

_PROGRESS = 0.65  # The share of the progress bar.
_CLEAR_WIN = 0.8  # Of the error that a linear model might reach.
_MEMORY, _USUAL_RATE = 5.0, 100.0  # Seconds of an event that show its cause; samples a second.
_SHARP = 3.0  # Noises.
_FOLLOWED = 3.0  # An estimate shows at least a third of a jolt, whenever it errs by the rest.
_ORDINARY = 0.99  # A quantile.
_BLOCK = 512


class ArmFamily:
    """A tree of rigid links whose inputs are the joints' efforts.

    Residual j is the effort that joint j's motion needs less the one that was measured. Residual
    m + j is the speed, over its usual one, that joint j should have while its reading stands still.
    """

    methods: ClassVar[tuple[str, ...]] = ('arm',)

    def __init__(self, model: Model) -> None:
        assert model.arm is not None
        self.model, self._arm, self._count = model, model.arm, len(model.inputs)
        efforts = model.training.input_spread if model.training else model.arm.sizes
        self.spread = encoder_noise(efforts)  # No frozen encoder is too small to matter.
        self.neutral, self.checks_noise = np.zeros(self._count), np.zeros(2 * self._count, bool)
        self.history = max(2 * model.window, 3 * STILL_SAMPLES + 1)
        self.horizon = round(_MEMORY * (model.rate or _USUAL_RATE))
        self._noise = model.calibration.noise if model.calibration else self.spread
        self._smoothing_error = model.arm.differentiator.smoothing_error(model.past)
        self._from_outputs = error_propagation(model.arm.slopes(len(model.outputs)))

    @classmethod
    def fit(cls, data: Experiments, analysis: Analysis, options: Options) -> Proposal:
        """Fit rigid-body dynamics under `auto`, if the channels look like an arm's."""
        method, past, lookahead, report, rate, robot = options
        if robot and robot.demanded and method != 'auto':
            raise FitError(f'the method {method} has no use for {robot.source}: fit with auto')
        if method != 'auto' or (analysis.plant.clean and not robot):
            return Proposal(None)
        data = with_gaps_filled(data)
        arm = design_arm(
            data, rate, past, lookahead, robot, lambda stage, done: report(stage, _PROGRESS * done)
        )
        if arm.candidate is None:
            return Proposal(None, if_dropped=arm.if_dropped)
        design = Design.of(arm.candidate, data, analysis)
        # Two quick regressions show whether the long search for a linear design could pay.
        linear = np.minimum(lookahead_errors(data)[1].min(axis=0), arm.linear_error).mean()
        return Proposal(design, arm.if_kept, arm.if_dropped, design.nrmse < _CLEAR_WIN * linear)

    @classmethod
    def learn_residuals(cls, model: Model, frames: list[Frame]) -> tuple[Model, list[Residuals]]:
        """Return the model with its noise, and each frame's held-out residuals."""
        count, family = len(model.inputs), cls(model)
        padded = [with_history(frame, family.history) for frame in frames]
        first = Residuals._make(map(np.vstack, zip(*map(family.residuals, padded), strict=True)))
        first = first.rows(~np.isnan(first.value[:, 0]))
        torques = first.value[:, :count]
        # The noise is that of a joint in smooth motion, as far as there was any.
        moving = np.where(first.dead_zone[:, :count] < DEAD_ZONE * rms(torques), 1, 1e-6)
        capped = np.minimum(torques**2, np.quantile(torques**2, _ORDINARY, axis=0))
        noise = np.sqrt(np.average(capped, axis=0, weights=moving))
        noise = np.maximum(noise, NOISE_FLOOR * family.spread[:count])
        model = replace(model, calibration=Calibration.switched_off(encoder_noise(noise), count))
        return model, list(map(cls(model).residuals, padded))

    def residuals(self, frame: Frame) -> Residuals:
        """Return the residuals of all samples but the first `history`."""
        count, joints, depth = len(frame.times) - self.history, self._count, self.model.window
        acted = slice(self.history - self.model.lookahead, len(frame.times) - self.model.lookahead)
        outputs = frame.outputs[1 - count - depth :]
        blocks = (outputs[start : start + _BLOCK + depth - 1] for start in range(0, count, _BLOCK))
        band, unknown, drift, noise_drop = np.concatenate(
            list(map(self._arm.uncertainty, blocks)), axis=1
        )
        efforts, noise = frame.commands[acted], self._noise[:joints]
        torques = np.where(np.isnan(band), np.nan, frame.estimates[-count:] - efforts)
        unsure = self._from_outputs(frame.output_uncertainty, count)
        errors = {UNKNOWN: np.hypot(unsure, frame.command_uncertainty[acted]), UNCOVERED: unknown}
        error = np.sqrt(
            errors[UNKNOWN] ** 2 + unknown**2 + drift**2 + self._jolts(frame, count) ** 2
        )
        deviation = np.where(np.isnan(torques), noise, np.hypot(noise * (1 - noise_drop), error))
        nothing = np.zeros(torques.shape)
        own = torques, efforts, deviation, np.fmax(band + DEAD_ZONE * error, 0), nothing
        encoders = (
            self._stopped(frame.outputs, count) + 0 * torques,
            nothing,
            nothing + self._noise[joints:],
        )
        validity = validity_of(torques, noise, self.spread[:joints], errors)
        pairs = zip((*own, validity), (*encoders, nothing, nothing, validity), strict=True)
        return Residuals._make(map(np.hstack, pairs))

    def effect(self, commands: Array, channel: int, fault: Array) -> Array:
        """Return the (samples, R) effect of a (history + samples,) fault: itself, delayed."""
        delayed = fault[self.history - self.model.lookahead : len(fault) - self.model.lookahead]
        return np.outer(delayed, np.arange(len(self.spread)) == channel)

    def signatures(self) -> Sequence[Signature]:
        """Return an external torque or a joint's fault, and a frozen encoder."""
        period = 1 / (self.model.rate or _USUAL_RATE)
        return [
            TorqueSignature(self.model, self._arm, period),
            EncoderSignature(self.model, self._arm),
        ]

    def outside(self, outputs: Array) -> Array:
        """Mark the positions outside the valid range, shape (samples - 1, outputs)."""
        return self._arm.outside_range(outputs[1:])

    def _jolts(self, frame: Frame, count: int) -> Array:
        """Return the likely error from motion too sharp for the window, shape (count, joints).

        Both the effort and the estimate show such motion. A push on a stiff arm shows only in the
        effort, and gets no dead zone.
        """
        joints, depth = self._count, len(self._smoothing_error)
        efforts = windows(frame.commands[2 - count - 2 * depth :], depth).reshape(-1, depth, joints)
        sharp = np.fmax(np.abs(self._smoothing_error @ efforts) - _SHARP * self._noise[:joints], 0)
        if not sharp.any():
            return np.asarray(sharp[depth - 1 :])
        lately = windows(sharp, depth).reshape(-1, depth, joints).max(axis=1)
        now, before, earlier = (
            frame.estimates[self.history - lag : len(frame.times) - lag]
            for lag in (0, depth // 2, 2 * (depth // 2))
        )
        return np.asarray(np.fmin(lately, _FOLLOWED * np.abs(now - 2 * before + earlier)) / 2)

    def _stopped(self, outputs: Array, count: int) -> Array:
        """Return the speed over its usual one of each joint whose position reading stands still.

        The shape is (count, joints). The speed is the one that is reported, or else that of the
        reading's last step, since no link stops from one sample to the next.
        """
        differentiator, depth = self._arm.differentiator, 3 * STILL_SAMPLES
        steps = np.abs(np.diff(outputs[-count - depth :, differentiator.channels[0]], axis=0))
        if not (steps == 0).any():
            return np.zeros((count, self._count))
        stack = windows(steps, depth).reshape(count, depth, -1)[:, ::-1]
        since = (stack != 0).argmax(axis=1)
        # The very last step may be cut short by the freeze.
        last = np.take_along_axis(stack, np.minimum(since + 1, depth - 1)[:, None], axis=1)[:, 0]
        speed = np.nan_to_num(last * differentiator.units[0] * (self.model.rate or 0))
        if differentiator.channels[1, 0] != differentiator.channels[0, 0]:
            speed = np.fmax(
                speed,
                np.abs(outputs[-count:, differentiator.channels[1]] * differentiator.units[1]),
            )
        still = (stack[:, :STILL_SAMPLES] == 0).all(axis=1)
        return np.asarray(still * speed / self._arm.speeds)
