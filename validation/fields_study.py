"""Is `result.error` honest for several fields? Random models against two judges.

The first is a far tighter run with no interpolation, which reads zeta at the end of inflation if
the scenario gives no time. It shares the background, the geometry and the stepper with the result,
so for every third model SciPy alone also finds the end of inflation, and P at one k. Neither can
see a fault in the cubic action: the reference tables and PyTransport test that.

Every third model has an event instead: a kink, a bare ridge, an end surface or a long pause. Each
has a judge of its own, which also says whether a warning or a refusal is called for.

Run it as ``python -m validation.fields_study [--models N] [--tol TOL]``.
"""

import re
import sys
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import pyprimodal as pm

from .dice import Dice
from .plain_fields import DEPTH, PlainFields
from .random_fields import bare_ridge, end_surface, kink, long_pause, random_fields
from .trials import Trial, attempt, error_against, run_study
from .untabulated import Judgement

_ERROR_OF_SCIPY = 5e-6  # relative, in P
_DEEPER = 8.0  # SciPy's vacuum errs like the cube of 1 / depth, and more on top of a feature
_SCIPY_EVERY = 3  # seeds, as it takes seconds; this shares no factor with the count of families
_END_SLACK = 1e-3  # e-folds
_SLOW_ROLL_SLACK = 3.0  # e-folds, in the length of two stages and their pause
_NEAR_MISS = 0.01  # of tol; an estimate of the noise may fairly warn from here


def true_error(result: pm.Result, seed: int) -> Judgement:
    """The least tol met against a far tighter run that has no early readout."""
    scenario = result.scenario
    if scenario.readout_efolds is None:
        scenario = scenario.replace(readout_efolds=result.background.end - _END_SLACK)
    return error_against(result, scenario._setup.solve(result.k_min, result.k_max), seed)


def power_error(result: pm.Result, plain: PlainFields, seed: int) -> float:
    """The least tol that P meets against SciPy, at a random k."""
    k = result.k_min * (result.k_max / result.k_min) ** np.random.default_rng(seed).uniform()
    for depth in (DEPTH, _DEEPER * DEPTH):  # a deep start is slow, so it only settles a dispute
        difference = abs(float(result.power(k)) / plain.power(k, depth) - 1)
        if difference < _ERROR_OF_SCIPY:
            break
    return max(0.0, difference - _ERROR_OF_SCIPY) / 10


def trial(seed: int, tol: float = 1e-5) -> Trial:
    """Compute one random model, and measure its true error."""
    family, scenario = random_fields(seed)
    width = scenario.k_max / scenario.k_min
    label = f"{seed:4} {family:<13}{len(scenario.fields)} fields{width:6.0f} wide"
    result, seconds, complaint = attempt(scenario, tol)
    if result is None:
        return Trial(label, seconds, complaint)
    label += f"{result.settings['nodes']:4} nodes"
    true, estimated, warning = true_error(result, seed)
    complaint = complaint or warning
    if seed % _SCIPY_EVERY:
        return Trial(label, seconds, complaint, estimated, true)
    # With no dphi_start, the first velocity is the product's own choice.
    plain = PlainFields(
        scenario, np.array(scenario.dphi_start or result.background.samples.dphi[:, 0])
    )
    true = max(true, power_error(result, plain, seed))
    end, found, faults = plain.readout - plain.pivot, result.background.end, ()
    if scenario.readout_efolds is None and abs(found - end) > _END_SLACK:
        faults = (f"Inflation ends at {end:.4f}, not {found}.",)
    return Trial(label, seconds, complaint, estimated, true, faults)


def kink_trial(seed: int, tol: float) -> Trial:
    """Against the one field, solved far more tightly in the comoving gauge."""
    scenario, twin, _ = kink(Dice(seed))
    result, seconds, complaint = attempt(scenario, tol)
    if result is None:
        return Trial("kink", seconds, complaint)
    true, estimated, warning = error_against(
        result, twin._setup.solve(twin.k_min, twin.k_max), seed
    )
    return Trial("kink", seconds, complaint or warning, estimated, true)


def ridge_trial(seed: int, tol: float) -> Trial:
    """Against SciPy on the path that noise would typically choose."""
    scenario, twin, _ = bare_ridge(Dice(seed))
    result, seconds, complaint = attempt(scenario, tol)
    on, off = (PlainFields(each, np.array(each.dphi_start)) for each in (scenario, twin))
    # The errors of SciPy's two vacua cancel, so a shallow one will do.
    effect = abs(off.power(twin.k_min, DEPTH / 10) / on.power(twin.k_min, DEPTH / 10) - 1)
    if complaint:
        is_due = "unstable" in complaint and effect > _NEAR_MISS * tol
        return Trial("bare ridge", seconds, complaint, is_called_for=is_due)
    true, estimated, warning = true_error(result, seed)
    faults = (f"Noise changes P by {effect:.1e}.",) if effect > 10 * tol else ()
    return Trial("bare ridge", seconds, warning, estimated, true, faults)


def surface_trial(seed: int, tol: float) -> Trial:
    """Against SciPy's delta N to the surface, which a warning must state."""
    scenario = end_surface(Dice(seed)).scenario
    result, seconds, complaint = attempt(scenario, tol)
    if result is None:
        return Trial("end surface", seconds, complaint)
    stated = re.search(r"multiplies P by (\S+) at k = (\S+)\.", complaint)
    factor, k = map(float, stated.groups()) if stated else (1.0, scenario.k_max)
    plain = PlainFields(scenario, result.background.samples.dphi[:, 0])
    right = plain.power(k, surface=0) / float(result.power(k))
    is_wrong = abs(factor / right - 1) > 10 * tol + _ERROR_OF_SCIPY
    faults = (f"The surface multiplies P by {right:.6g}.",) if is_wrong else ()
    if complaint:
        return Trial("end surface", seconds, complaint, faults=faults, is_called_for=bool(stated))
    true, estimated, warning = true_error(result, seed)
    return Trial("end surface", seconds, warning, estimated, true, faults)


def pause_trial(seed: int, tol: float) -> Trial:
    """Against the length of both stages in slow roll."""
    scenario, _, end = long_pause(Dice(seed))
    result, seconds, complaint = attempt(scenario, tol)
    if result is None:
        return Trial("long pause", seconds, complaint, is_called_for="only pauses" in complaint)
    true, estimated, warning = true_error(result, seed)
    is_wrong = abs(result.background.end - end) > _SLOW_ROLL_SLACK
    faults = (f"Inflation ends near {end:.1f}, not {result.background.end}.",) if is_wrong else ()
    return Trial("long pause", seconds, complaint or warning, estimated, true, faults)


_EVENTFUL = (kink_trial, ridge_trial, surface_trial, kink_trial, pause_trial)


def any_trial(seed: int, tol: float = 1e-5) -> Trial:
    """Two smooth models, and then one with an event."""
    rounds, place = divmod(seed, 3)
    if place < 2:
        return trial(2 * rounds + place, tol)
    found = _EVENTFUL[rounds % len(_EVENTFUL)](rounds, tol)
    return replace(found, label=f"{rounds:4} {found.label}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the study, and return the exit status."""
    return run_study(any_trial, __doc__, arguments)


if __name__ == "__main__":
    sys.exit(main())
