"""Quadratic and DBI inflation, against their templates.

The limits here and in the other sections centre on an independent calculation of the same
scenarios, as the paper does not say where its range of k lies on the potential.
"""

from collections.abc import Iterator
from pathlib import Path

import pyprimodal as pm
from pyprimodal.shapes.quadrature import ShapeFunction

from .cases import computed
from .slices import convergence_row, draw_slices
from .table import Row, at_most, near

_TEMPLATES = (
    ("quadratic_deep", "Maldacena's shape", "2.7e-5", at_most(2 * 1.3e-5)),
    ("quadratic_deep", "the local template", "0.077", near(0.0793, 0.03)),
    ("quadratic", "Maldacena's shape", "0.06", near(0.055, 0.03)),
    ("quadratic", "the local template", "0.06", near(0.057, 0.03)),
    ("dbi_deep", "the DBI shape", "8.2e-4", near(8.0e-4, 0.03)),
    ("dbi_deep", "the equilateral template", "0.13", near(0.1314, 0.03)),
    ("dbi", "the DBI shape", "0.029", near(0.0281, 0.03)),
    ("dbi", "the DBI shape with running", "2.7e-3", near(2.79e-3, 0.03)),
    ("dbi", "the equilateral template", "0.14", near(0.1386, 0.03)),
)


def templates(folder: Path) -> Iterator[Row]:
    """The scaled differences from the analytic shapes."""
    for case, name, paper, limit in _TEMPLATES:
        result = computed(case)
        ours = pm.relative_difference(result, _matching(result)[name], scaled=True)
        yield Row(case, f"from {name}", paper, ours, limit)


def convergence(folder: Path) -> Iterator[Row]:
    """Size 15 against size 45, and the slices."""
    yield convergence_row("quadratic_deep", "2.7e-5", near(2.9e-5, 0.3))
    yield convergence_row("quadratic", "7.9e-5", near(9.4e-5, 0.3))
    yield convergence_row("dbi_deep", "2.1e-3", near(2.2e-3, 0.3))
    yield convergence_row("dbi", "1.1e-3", near(2.0e-3, 0.3))
    draw_slices(["quadratic_deep", "quadratic"], folder / "slices_quadratic.png")
    draw_slices(["dbi_deep", "dbi"], folder / "slices_dbi.png")


def _matching(result: pm.Result) -> dict[str, ShapeFunction]:
    """The templates, with the parameters that the model has at its pivot."""
    pivot = result.background(0.0)
    if result.scenario.kind == "canonical":
        return {
            "Maldacena's shape": pm.templates.maldacena(float(pivot.epsilon), float(pivot.eta)),
            "the local template": pm.templates.local(),
        }
    running = 2 * (result.n_s - 1) - 2 * float(pivot.epsilon_s)
    return {
        "the DBI shape": pm.templates.dbi(result.c_s),
        "the DBI shape with running": pm.templates.dbi(result.c_s, running=running),
        "the equilateral template": pm.templates.equilateral(fnl=-1.0),
    }
