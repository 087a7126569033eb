"""Whether an actuator weakens from one recording to the next."""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from ddinv_ros.core.arrays import Array
from ddinv_ros.core.monitor.effectiveness import Effectiveness

CLEAR_FALL = 0.05  # A share of the effect. An actuator is steady only if this is ruled out.
_LEAST_FALL = 0.02  # A smaller one is not worth a mention.
_LEAST_POINTS = 3
_LEAST_ERROR = 1e-4  # Keeps a noise-free recording from taking all the weight.


class Trend:
    """One input's effectiveness over recordings at rising `times`.

    Attributes:
        effects: One for each recording; None where it was not measured.
        faulty: For each recording, whether the input had a fault.
        ends: The first and the last point of the fitted line, as (recording, effectiveness).
        state: 'weak', 'unsure' or 'steady'.
        finding: Says why, as the rest of a sentence that begins with the input's name.
    """

    def __init__(
        self, times: list[float], effects: list[Effectiveness | None], faulty: list[bool]
    ) -> None:
        self.effects, self.faulty = effects, faulty
        self._measured = {row: effect for row, effect in enumerate(effects) if effect}
        rows = list(self._measured)
        self.ends, self._fall, self._margin = [], 0.0, np.inf
        if len(rows) >= _LEAST_POINTS:
            values, low, high = np.transpose(list(self._measured.values()))
            errors = (high - low) / (2 * 1.96)
            first, last, self._margin = fit_line(np.take(times, rows), values, errors)
            self.ends, self._fall = [(rows[0], first), (rows[-1], last)], first - last
        self.state, self.finding = self._conclusion()

    def _conclusion(self) -> tuple[str, str]:
        measured, faulty = self._measured, self.faulty
        points = f'{100 * abs(self._fall):.1f} ± {100 * self._margin:.1f} points'
        change = f'its trend {"falls" if self._fall > 0 else "rises"} by {points}'
        if self._fall > max(self._margin, _LEAST_FALL):
            return 'weak', f'is weakening: {change}, to {self.ends[-1][1]:.0%}'
        no_trend = 'shows no clear trend' if self.ends else 'has too few measurements for a trend'
        low = [
            (value, row + 1)
            for row, (value, _, high) in measured.items()
            if value < 1 - CLEAR_FALL and (high < 1 - _LEAST_FALL or faulty[row])
        ]
        if low:
            return 'weak', '{}, but was down to {:.0%} in recording {}'.format(no_trend, *min(low))
        if numbers := [row + 1 for row, fault in enumerate(faulty) if fault]:
            return 'weak', f'{no_trend}, but had a fault in recording {numbers[-1]}'
        if not self.ends:
            return 'unsure', f'{no_trend}, which needs {_LEAST_POINTS}'
        if (latest := measured[max(measured)].value) < 1 - CLEAR_FALL:
            return 'unsure', f'was last measured at {latest:.0%}, but too roughly to be sure'
        if self._fall + self._margin > CLEAR_FALL:
            return 'unsure', f'is measured too roughly ({change})'
        return 'steady', f'is steady: {change}'


def fit_line(times: Array, values: Array, errors: Array) -> tuple[float, float, float]:
    """Return a fitted line's first and last value, and the 95 % margin of their difference.

    The arguments have shape (recordings,), and `errors` are standard errors. Recordings differ by
    more than these, through load and floor, so each is weighted by 1 / (error² + τ²). τ² is the
    least that brings χ² down to its degrees of freedom (the Paule-Mandel estimate).
    """
    progress = (times - times[0]) / (times[-1] - times[0])
    variances, freedom = np.maximum(errors, _LEAST_ERROR) ** 2, len(times) - 2

    def fitted(tau_squared: float) -> tuple[Array, Array]:
        weights = (variances + tau_squared) ** -0.5
        return np.polyfit(progress, values, 1, w=weights, cov='unscaled')

    def excess(tau_squared: float) -> float:
        misfit = values - np.polyval(fitted(tau_squared)[0], progress)
        return float(np.sum(misfit**2 / (variances + tau_squared))) - freedom

    tau_squared = brentq(excess, 0, len(values) * np.var(values)) if excess(0) > 0 else 0.0
    (change, first), covariance = fitted(tau_squared)
    margin = stdtrit(freedom, 0.975) * np.sqrt(covariance[0, 0])
    return float(first), float(first + change), float(margin)
