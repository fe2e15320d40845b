"""Is `result.error` honest for several fields? Random models against two judges.

The first is a far tighter run with no interpolation, which reads zeta at the end of inflation if
the scenario gives no time. It shares the background, the geometry and the stepper with the result,
so for every third model SciPy alone also finds the end of inflation, and P at one k. Neither can
see a fault in the cubic action: the reference tables and PyTransport test that.

Run it as ``python -m validation.fields_study [--models N] [--tol TOL]``.
"""

import sys
from collections.abc import Sequence

import numpy as np

import pyprimodal as pm
from pyprimodal.support.wrapper import inner

from .plain_fields import DEPTH, PlainFields
from .random_fields import random_fields
from .trials import Trial, attempt, error_against, run_study
from .untabulated import Judgement

_ERROR_OF_SCIPY = 5e-6  # relative, in P
_DEEPER = 8.0  # SciPy's vacuum errs like the cube of 1 / depth, and more on top of a feature
_SCIPY_EVERY = 3  # seeds, as it takes seconds; this shares no factor with the count of families
_END_SLACK = 1e-3  # e-folds


def true_error(result: pm.Result, seed: int) -> Judgement:
    """The least tol met against a far tighter run that has no early readout."""
    scenario = result.scenario
    if scenario.readout_efolds is None:
        scenario = scenario.replace(readout_efolds=result.background.end - _END_SLACK)
    return error_against(result, inner(scenario).solve(result.k_min, result.k_max), seed)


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


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the study, and return the exit status."""
    return run_study(trial, __doc__, arguments)


if __name__ == "__main__":
    sys.exit(main())
