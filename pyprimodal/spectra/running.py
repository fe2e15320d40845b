"""The running of the spectral index, from modes of its own around one wavenumber.

A second derivative magnifies the error of the result's table of P many times, so that is not used.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from ..errors import ModelError
from ..inin.dynamics import Dynamics, Stepper
from ..inin.integrator import WindowIntegrator
from ..inin.plan import Plan
from ..support.piecewise import lobatto_points, lobatto_transform
from .estimate import Estimate

_POINTS = 17
_REACHES = 0.2 / 2.0 ** np.arange(8)  # in ln k; the least resolves the ringing of any window
_MORE_STRENGTH = 7.0  # errors a thousand times below the result's, for the derivative to magnify
_MOST_STRENGTH = 28.0  # beyond this, rounding is the larger error
_ADVICE = "Ringing from a sharp feature counts far more in it than in P: try a smaller tol."


def running_at(dynamics: Dynamics, k: float, plan: Plan) -> Estimate:
    """``d^2 ln P / d (ln k)^2``, with its error over ``max(1, |running|)``.

    `plan` is the result's own. The two strictest plans that the background has room for give the
    value and its error.
    """
    reach = math.exp(_REACHES[0])
    found: list[Estimate] = []
    for trial in _plans(plan):
        try:
            stepper = WindowIntegrator(dynamics, k / reach, k * reach, trial).stepper
        except ModelError as error:
            refusal = error
            continue
        found.append(_curvature(stepper, k))
        if len(found) == 2:
            best, other = found
            change = float(abs(best.values - other.values))
            scale = max(1.0, abs(float(best.values)))
            return Estimate(best.values, max(best.error, change) / scale, _ADVICE)
    raise ModelError(f"The running needs modes on both sides of k = {k:g}. {refusal}")


def _plans(plan: Plan) -> list[Plan]:
    """Plans from far stricter than the given one to a little looser."""
    strength = max(plan.strength, min(plan.strength + _MORE_STRENGTH, _MOST_STRENGTH))
    depths = [
        Plan(strength + 2, 3 * plan.flat + 20, spare=0.0),
        Plan(strength, 2 * plan.flat + 10, spare=0.0),
        Plan(strength, plan.flat, spare=0.0),
        Plan(plan.strength + 2, 0.8 * plan.flat, spare=0.0),
        Plan(plan.strength, 0.6 * plan.flat, spare=0.0),
    ]
    return [replace(each, fineness=plan.fineness) for each in depths]


def _curvature(stepper: Stepper, k: float) -> Estimate:
    """From the Chebyshev series of ln P, on the interval where its last terms count least."""
    log_k = np.outer(_REACHES, lobatto_points(_POINTS))
    log_power = np.log(stepper.power(k * np.exp(log_k.ravel()))).reshape(log_k.shape)
    series = lobatto_transform(_POINTS) @ (log_power - log_power.mean()).T
    values = chebyshev.chebval(0.0, chebyshev.chebder(series, 2)) / _REACHES**2
    errors = np.abs(series[-3:]).sum(axis=0) * (_POINTS / _REACHES) ** 2
    # Ringing too fast for a wide interval looks like noise there, so the narrower ones must agree.
    agrees = np.abs(values[:, None] - values) <= 3 * (errors[:, None] + errors)
    trusted = np.all(agrees | (_REACHES[:, None] <= _REACHES), axis=1)
    best = np.argmin(np.where(trusted, errors, np.inf))
    return Estimate(values[best], float(errors[best]), _ADVICE)
