"""Is `result.error` honest? Random models against far tighter runs with no interpolation.

The tighter run goes on to the end of inflation, whether or not the modes seem frozen. For models
with inflection points, dips and pauses, SciPy alone also finds the end, the pivot, the pauses and
P, as the two runs share their background's code.

A family marked * has no start, and is mirrored and shifted. Its tighter run is of the model as it
was drawn, with its start, so that the search has no part in it.

Run it as ``python -m validation.random_study [--models N] [--tol TOL]``.
"""

import sys
from collections.abc import Sequence
from dataclasses import replace
from unittest import mock

import numpy as np

import pyprimodal as pm
from pyprimodal.inflation.background import Background
from pyprimodal.inflation.canonical import CanonicalSetup

from .eventful_models import Truth
from .random_models import RandomModel, random_model
from .trials import Trial, attempt, error_against, run_study
from .untabulated import Judgement

_ERROR_OF_SCIPY = 2e-6  # relative, in P
_PIVOT_SLACK = 1e-4  # e-folds
_END_SLACK = 0.02  # e-folds; `Background.end` is only meant to be good to about half of this


def true_error(result: pm.Result, seed: int, original: pm.Scenario | None = None) -> Judgement:
    """The least tol met against a far tighter run that has no early end."""
    setup = (original or result.scenario)._setup
    setup = setup.comoving if isinstance(setup, CanonicalSetup) else setup
    usual = setup.solve(result.k_min, result.k_max, result.settings["hamiltonian"])
    # If the modes may wake, the path is precise to the end of inflation.
    with mock.patch("pyprimodal.inflation.single.background._may_wake", return_value=True):
        whole = replace(usual, background=setup.background())
    return error_against(result, whole, seed)


def power_error(result: pm.Result, truth: Truth, seed: int) -> float:
    """The least tol that P meets against SciPy, at k_max and at one of the last modes before it."""
    lower = result.k_max * np.exp(-np.random.default_rng(seed).uniform(0, 4))
    modes = (result.k_max, max(lower, result.k_min))
    for fine in (False, True):  # fine steps are slow, so they only settle a disagreement
        worst = np.max([abs(float(result.power(k)) / truth.power(k, fine) - 1) for k in modes])
        if worst < _ERROR_OF_SCIPY:
            break
    return float(np.maximum(0.0, worst - _ERROR_OF_SCIPY)) / 10


def history_faults(
    background: Background, truth: Truth, sign: float = 1.0, shift: float = 0.0
) -> tuple[str, ...]:
    """Where the pivot, the end of inflation or its pauses differ from SciPy's."""
    path, faults = truth.path, []
    phi = sign * (float(background(0.0).phi) - shift)
    if not path.phi.min() < phi < path.phi.max():
        return (f"The pivot is on another branch, at phi = {phi:.6g}.",)
    if abs(late := path.time_at(phi) - truth.pivot) > _PIVOT_SLACK:
        faults.append(f"The pivot is off by {late:.2g} e-folds.")
    end = path.end - truth.pivot
    if background.end is None or abs(background.end - end) > _END_SLACK:
        faults.append(f"Inflation ends at {end:.4f}, not {background.end}.")
    pauses = path.peaks[path.peaks < path.end] - truth.pivot
    found = [start for start, _ in background.pauses]
    if len(found) != len(pauses) or not np.allclose(found, pauses, rtol=0, atol=_END_SLACK):
        faults.append(f"Pauses begin at {pauses}, not {found}.")
    return tuple(faults)


def trial(seed: int, tol: float = 1e-5) -> Trial:
    """Compute one random model, and measure its true error."""
    return trial_of(random_model(seed), seed, tol)


def trial_of(model: RandomModel, seed: int, tol: float) -> Trial:
    """The same for a model that is already drawn."""
    scenario = model.scenario
    label = f"{seed:4} {model.family:<17}{scenario.k_max / scenario.k_min:9.2g} wide"
    result, seconds, complaint = attempt(scenario, tol)
    if result is None:
        return Trial(label, seconds, complaint)
    label += f"{result.settings['nodes']:4} nodes"
    true, estimated, warning = true_error(result, seed, model.original)
    complaint = complaint or warning
    if model.truth is None:
        return Trial(label, seconds, complaint, estimated, true)
    true = float(np.maximum(true, power_error(result, model.truth, seed)))
    faults = history_faults(result.background, model.truth, model.sign, model.shift)
    return Trial(label, seconds, complaint, estimated, true, faults)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the study, and return the exit status."""
    return run_study(trial, __doc__, arguments)


if __name__ == "__main__":
    sys.exit(main())
