"""The paper's scenarios, each computed once, and the bases in which it expands them."""

from functools import cache

from scipy.optimize import brentq

import pyprimodal as pm

TOL = 1e-7  # the smallest convergence figure is near 1e-6
NS = 1 - 0.0325


@cache
def computed(case: str, **changes: float) -> pm.Result:
    """The result of a shipped example, with some of its numbers changed."""
    return pm.compute(pm.Scenario.example(case).replace(**changes), TOL)


def on_default_range(case: str) -> pm.Scenario:
    """A shipped example on the range that the CMB needs, 3e-5 to 0.35."""
    earlier = {"phi_start": 0.35} if case.startswith("dbi") else {}
    return pm.Scenario.example(case).replace(k_min=3e-5, k_max=0.35, **earlier)


def paper_basis(case: str) -> tuple[str, tuple[int, int]]:
    """The basis and the two sizes of the paper's convergence test."""
    if case.endswith("_deep"):
        return "P1", (15, 45)
    return "P01ns", (15, 45) if case in ("quadratic", "dbi") else (35, 65)


def state_at_field(background: pm.Background, phi: float) -> pm.BackgroundState:
    """The background when the field passes `phi`."""
    first, last = background.samples.N[[0, -1]]
    return background(brentq(lambda N: background(N).phi - phi, first, last))
