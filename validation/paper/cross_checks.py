"""Other routes to the same numbers."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import pyprimodal as pm
from pyprimodal.shapes.quadrature import difference

from .. import pytransport
from ..reference import sides_of
from .cases import NS, TOL, computed
from .table import Row, at_most


def stored_pytransport(folder: Path) -> Iterator[Row]:
    """The rms difference in fnl from PyTransport's tables."""
    for case in pytransport.CASES:
        ours = pytransport.fnl_difference(computed(case), pytransport.stored_table(case))
        paper = "0.03" if case == "resonant" else ""
        yield Row(case, "fnl against PyTransport", paper, ours, at_most(pytransport.LIMIT))


def direct(folder: Path) -> Iterator[Row]:
    """The interpolated shape against triangles integrated one by one."""
    sides = sides_of(pytransport.stored_table("quadratic"))
    for case in ("dbi", "step_large", "resonant"):
        result = computed(case)
        exact = pm.checks.direct(result.scenario, *sides, tol=TOL)
        # Dividing by the local shape keeps the squeezed triangles from hiding the others.
        weight = np.min(sides, axis=0) / np.max(sides, axis=0) if case != "dbi" else 1.0
        ours = difference(result.shape(*sides) * weight, exact * weight)
        yield Row(case, "against direct integration", "", ours, at_most(10 * TOL))


def tetrapyd_fit(folder: Path) -> Iterator[Row]:
    """What fitting on the physical triangles gains over projecting on the cube."""
    result = computed("dbi")
    for fit, limit in (("cube", None), ("tetrapyd", at_most(2e-5))):
        ours = pm.relative_difference(result.expand("P01ns", 15, NS, fit), result)
        yield Row("dbi", f"error of P01ns, size 15, fit on the {fit}", "", ours, limit)
