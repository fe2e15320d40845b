"""Is `result.error` honest with heavy fields? Random masses from 1 to 1e6 H, excited and not.

No judge assumes that a heavy field only follows the light ones. Up to `FOLLOWED`, explicit steps
resolve every swing. Above it, lighter twins are solved in that way, and a polynomial in 1 / m^2
joins them to the light fields that are left as m grows. Every fifth model turns so fast that its
sound speed is reduced, and its limit is one field with a P(X).

A complaint is called for if a swing matters and is too fast to follow, or if the valley runs across
the coordinates and is so steep that rounding hides its light masses.

Run it as ``python -m validation.heavy_study [--models N] [--tol TOL]``.
"""

import math
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import barycentric_interpolate

import pyprimodal as pm
from pyprimodal.inin.direct import integrator_for
from pyprimodal.support.wavenumbers import Array

from .dice import Dice
from .heavy_fields import followed_in_full, valley, valley_limit
from .random_valleys import FOLLOWED, REFUSED, random_valley
from .trials import Trial, attempt, run_study

_BULK = np.array([0.45, 0.62, 0.83, 1.0])  # sides, over k_max
_TWINS = (0.7, 0.5, 0.35, 0.25)  # their masses over the most that is followed, in the order of use
_FOLLOWED_IN_A_CIRCLE = 50.0  # as the covariant vertices cancel by the square of the turn rate
_JUDGE_TOL, _SETTLED = 1e-8, 0.1  # and the share of tol from which no more twins are needed
_ROUNDED = 1e-12  # times m^2: the least tol that rounding leaves across the coordinates


class Probes:
    """The triangles at which a model is judged. Values are S at each, and then P at each side."""

    def __init__(self, k_min: float, k_max: float) -> None:
        self.k = np.unique([k_min, 1.7 * k_min, math.sqrt(k_min * k_max), *(k_max * _BULK)])
        a, b, c = np.meshgrid(*3 * [self.k], indexing="ij")
        self._places = np.nonzero((a >= b) & (b >= c) & (a <= b + c))
        self._sides = self.k[np.array(self._places)]

    def of_result(self, result: pm.Result) -> Array:
        """The values that a user gets."""
        return np.concatenate([result.shape(*self._sides), result.power(self.k)])

    def in_full(self, scenario: pm.Scenario) -> Array:
        """The values with every swing followed, and no interpolation."""
        with followed_in_full():
            dynamics = scenario._setup.solve(scenario.k_min, scenario.k_max)
        integrator = integrator_for(dynamics, self.k, _JUDGE_TOL)
        shapes = integrator.shape(self.k)[self._places]
        return np.concatenate([shapes, integrator.stepper.power(self.k)])

    def error(self, values: Array, truth: Array) -> float:
        """The least tol met, by the rule for the reference tables."""
        (errors, of_power), (shapes, power) = (
            np.split(np.abs(each), [-len(self.k)]) for each in (values - truth, truth)
        )
        is_bulk = self._sides[2] >= _BULK[0] * self.k[-1]
        bulk, rms = (np.sqrt(np.mean(each[is_bulk] ** 2)) for each in (errors, shapes))
        rows = errors / (30 * np.maximum(shapes, rms))
        return float(max(bulk / rms, rows.max(), np.max(of_power / power) / 10))


class Case(NamedTuple):
    """A model, and what its judge needs."""

    label: str
    scenario: pm.Scenario
    mass: float
    twin: Callable[[float], pm.Scenario]  # the calm model at any mass, or in its limit
    followed: float  # the most mass that the judge follows in full
    excuses: Sequence[str] = ()  # words of the complaints that the model calls for
    twins: Sequence[float] = _TWINS


def true_error(result: pm.Result, case: Case) -> tuple[float, float]:
    """The least tol met, and the judge's own error."""
    probes = Probes(result.k_min, result.k_max)
    found = probes.of_result(result)
    if case.mass <= case.followed:
        return probes.error(found, probes.in_full(case.scenario)), 0.0
    nodes, values, doubt = [0.0], [truth := probes.in_full(case.twin(math.inf))], 0.0
    for lighter in case.followed * np.array(case.twins):
        nodes.append(lighter**-2)
        values.append(probes.in_full(case.twin(float(lighter))))
        before, truth = truth, barycentric_interpolate(nodes, values, case.mass**-2)
        if (doubt := probes.error(before, truth)) < _SETTLED * result.settings["tol"]:
            break
    return probes.error(found, truth), doubt


def drawn_valley(dice: Dice, tol: float) -> Case:
    """A valley that is straight, or bends once."""
    drawn = random_valley(dice)
    excuses = ["oscillates", "every swing"] if drawn.rings and drawn.mass > REFUSED else []
    if (drawn.chart != "sheared" or drawn.wall) and _ROUNDED * drawn.mass**2 > tol:
        excuses.append("Rounding")
    twins = () if drawn.is_sharp else _TWINS  # they would ring, so the limit must do alone
    return Case(str(drawn), drawn.scenario(), drawn.mass, drawn.twin, FOLLOWED, excuses, twins)


def drawn_circle(dice: Dice) -> Case:
    """A circular valley, in polar coordinates."""
    mass, sound_speed = dice.scale(10.0, 1e6), dice.between(0.4, 0.95)
    k_min, k_max = dice.scale(0.002, 0.04), dice.scale(0.1, 0.2)

    def twin(mass: float) -> pm.Scenario:
        found = valley_limit(1e6, sound_speed) if math.isinf(mass) else valley(mass, sound_speed)
        return found.replace(k_min=k_min, k_max=k_max)

    label = f"{mass:7.0f} H circle with c_s = {sound_speed:.2f}"
    return Case(label, twin(mass), mass, twin, _FOLLOWED_IN_A_CIRCLE)


def trial(seed: int, tol: float = 1e-5) -> Trial:
    """Compute one random model, and measure its true error."""
    case = drawn_circle(Dice(seed)) if seed % 5 == 4 else drawn_valley(Dice(seed), tol)
    label = f"{seed:4} {case.label:<78}"
    result, seconds, complaint = attempt(case.scenario, tol)
    is_called_for = any(words in complaint for words in case.excuses)
    if result is None or is_called_for:
        return Trial(label, seconds, complaint, is_called_for=is_called_for)
    true, doubt = true_error(result, case)
    if doubt > tol:
        label += f"judged to {doubt:.0e} "
    # What the judge cannot resolve is no error of the result's.
    return Trial(label, seconds, complaint, result.error, max(true - doubt, _JUDGE_TOL))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the study, and return the exit status."""
    return run_study(trial, __doc__, arguments)


if __name__ == "__main__":
    sys.exit(main())
