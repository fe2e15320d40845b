"""Are an expansion's stated errors honest? Random models, on triangles that no fit has seen.

Each model of the other studies is expanded to a tolerance of 1e-2, 1e-3 or 1e-4. The true errors
come from plain random triangles, drawn as the two measures are defined.

Run it as ``python -m validation.expansion_study [--models N] [--first-seed N]``.
"""

import argparse
import sys
import warnings
from typing import NamedTuple

import numpy as np

import pyprimodal as pm

from .random_fields import random_fields
from .random_models import random_model

_LONGEST, _OTHERS = 1500, 60  # triangles share their longest sides, which makes them cheap
_MOST_EXCESS = 2.0  # of the true error over the stated one


class Errors(NamedTuple):
    """What `Expansion.error` and `Expansion.fnl_error` state."""

    error: float
    fnl_error: float


def true_errors(expansion: pm.Expansion, result: pm.Result, seed: int = 0) -> Errors:
    """Both errors against the result, by Monte Carlo."""
    rng, k_min, k_max = np.random.default_rng(seed), expansion.k_min, expansion.k_max
    shares = (np.arange(_LONGEST) + rng.random(_LONGEST))[:, None] / _LONGEST
    second, third = rng.random((2, _LONGEST, _OTHERS))
    found = []
    for is_fair in (False, True):
        k1 = k_min * (k_max / k_min) ** shares if is_fair else k_min + (k_max - k_min) * shares
        k3 = k_min * (k1 / k_min) ** second if is_fair else k_min + (k1 - k_min) * second
        room = np.minimum(k3, k1 - k3)
        sides = k1, k1 - room * third, k3
        exact = result.shape(*sides)
        weights = result.fnl(*sides) / exact if is_fair else np.sqrt((k1 - k_min) * room)
        gap = expansion.shape(*sides) - exact
        found.append(float(np.linalg.norm(weights * gap) / np.linalg.norm(weights * exact)))
    return Errors(*found)


def trial(seed: int) -> tuple[str, float, float] | None:
    """A line of the report, the true error over the stated one, and the true error over tol."""
    if seed % 4 == 3:
        family, scenario = random_fields(seed // 4)
    else:
        model = random_model(seed - seed // 4)
        family, scenario = model.family, model.scenario
    tol = (1e-3, 1e-2, 1e-3, 1e-4, 1e-3)[seed % 5]
    try:
        with warnings.catch_warnings(action="error"):
            result = pm.compute(scenario)
    except (pm.PrimodalError, pm.AccuracyWarning):
        return None
    if not result.settings["nodes"]:
        return None
    expansion = result.expand(tol=tol)
    stated, true = (
        Errors(expansion.error, expansion.fnl_error),
        true_errors(expansion, result, seed),
    )
    line = (
        f"{seed:4} {family:<18} tol {tol:.0e} size {expansion.basis.size:3}  stated "
        f"{stated.error:.1e} {stated.fnl_error:.1e}  true {true.error:.1e} {true.fnl_error:.1e}"
    )
    return line, float(np.max(np.divide(true, stated))), max(true) / tol


def main() -> int:
    """Print the study, and fail if an error is understated or a tolerance is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    options, found = parser.parse_args(), []
    for seed in range(options.first_seed, options.first_seed + options.models):
        if (outcome := trial(seed)) is not None:
            print(outcome[0], flush=True)
            found.append(outcome[1:])
    excess, shares = np.transpose(found)
    print(f"\nExpanded: {len(found)}; the rest have no table, or were refused or warned of")
    print(f"True over stated error: most {excess.max():.2f} (limit {_MOST_EXCESS:g})")
    print(f"True error over tol: most {shares.max():.2f} (limit 1), median {np.median(shares):.2f}")
    return int(excess.max() > _MOST_EXCESS or shares.max() > 1)


if __name__ == "__main__":
    sys.exit(main())
