"""The random study, on models that are mostly too fast, too sharp or too wide for a table.

They are resonances of 100 to 1,000 radians an e-fold, steps and kinks down to a thousandth of an
e-fold wide, and ranges 1e10 to 1e25 wide that end beyond a peak of P.

Run it as ``python -m validation.large_study [--models N] [--tol TOL]``.
"""

import sys
from collections.abc import Sequence

from .random_models import large_model
from .random_study import trial_of
from .trials import Trial, run_study


def trial(seed: int, tol: float = 1e-5) -> Trial:
    """Compute one random model, and measure its true error."""
    return trial_of(large_model(seed), seed, tol)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the study, and return the exit status."""
    return run_study(trial, __doc__, arguments, models=30)


if __name__ == "__main__":
    sys.exit(main())
