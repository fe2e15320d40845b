"""A step in the potential, against PyTransport and the template of Adshead et al."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import pyprimodal as pm
from pyprimodal.shapes.quadrature import ShapeFunction, Tetrapyd, difference

from ..pytransport import stored_table
from .cases import computed, state_at_field
from .drawing import panels, save
from .slices import convergence_row, draw_slices
from .table import Row, at_most, near

# A narrower step deeper in slow roll, which is where the template should hold.
_IDEAL = {"phi_start": 100.5, "phi_pivot": 100.0, "phi_f": 100.04, "d": 4e-4}


def convergence(folder: Path) -> Iterator[Row]:
    """Size 35 against size 65, and the slices."""
    yield convergence_row("step_small", "1.6e-3", near(2.9e-5, 0.3))
    yield convergence_row("step_large", "1.5e-3", at_most(2 * 1.4e-6))
    draw_slices(["step_small", "step_large"], folder / "slices_step.png")


def limits(folder: Path) -> Iterator[Row]:
    """The equilateral and squeezed limits, and how well the template does."""
    figure, axes = panels(3, 2, height=2.6)
    for case, column in zip(("step_small", "step_large"), axes.T, strict=True):
        result = computed(case)
        for panel, ratio in zip(column, (1, 0.1, 2 * result.k_min / result.k_max), strict=True):
            _draw_line(panel, case, ratio)
        check = pm.checks.consistency(result, points=40)
        column[-1].plot(check.k_short, 1e15 * check.expected, "k+", label="consistency relation")
    figure.legend(
        *axes[-1, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    save(figure, folder / "step_limits.png")

    # The limits are the independent 0.5% and 25%, to the digits given.
    for case, changes, limit in (("narrow step", _IDEAL, 5.5e-3), ("step_small", {}, 0.255)):
        result = computed("step_small", **changes, **({"c": 1e-7} if changes else {}))
        ours = _mismatch(result, computed("step_small", **changes, c=0.0), scaled=True)
        yield Row(case, "the step's part, from its template", "", ours, at_most(limit))


def scan(folder: Path) -> Iterator[Row]:
    """The template's error against the step's size."""
    figure, ((axes,),) = panels(1, 1, 6.4, 4.2)
    wide = [computed("step_small", c=c) for c in np.geomspace(5e-5, 5e-3, 7)]
    narrow = [computed("step_small", **_IDEAL, c=c) for c in np.geomspace(1e-7, 3e-5, 6)]
    for results, changes, label in (
        (wide, {}, r"step_small to step_large: $\phi_f = 15.55$, $d = 0.01$"),
        (narrow, _IDEAL, r"narrow step: $\phi_f = 100.04$, $d = 0.0004$"),
    ):
        smooth = computed("step_small", **changes, c=0.0)
        epsilon = state_at_field(smooth.background, smooth.scenario.parameters["phi_f"]).epsilon
        c = np.array([result.scenario.parameters["c"] for result in results])
        errors = [_mismatch(result, smooth) for result in results]
        axes.loglog(6 * c / (epsilon + 3 * c), errors, "o-", label=label)
    axes.set(xlabel=r"$C = 6c / (\epsilon + 3c)$", ylabel="relative error of the step's template")
    axes.legend(frameon=False, loc="lower right")
    save(figure, folder / "step_scan.png")
    worst = max(pm.checks.consistency(result).difference for result in wide)
    yield Row("step scan", "consistency relation, the worst", "0.01", worst, at_most(0.01))


def _template(result: pm.Result, smooth: pm.Result) -> ShapeFunction:
    given = result.scenario.parameters
    state = state_at_field(smooth.background, given["phi_f"])
    return pm.templates.step(
        given["c"], given["d"], float(state.epsilon), float(state.tau_s), smooth.A_s, smooth.n_s
    )


def _mismatch(result: pm.Result, smooth: pm.Result, *, scaled: bool = False) -> float:
    on = Tetrapyd(result.k_min, result.k_max)
    added = on(result.shape) - on(smooth.shape)
    return difference(on(_template(result, smooth)), added, scaled=scaled)


def _draw_line(axes: Any, case: str, ratio: float) -> None:
    """S along k3 = ratio * k1 = ratio * k2, with those of PyTransport's points that lie on it."""
    result, smooth = computed(case), computed("step_small", c=0.0)
    k = np.linspace(result.k_min / ratio, result.k_max, 800)
    sides = k, k, ratio * k
    template = smooth.shape(*sides) + _template(result, smooth)(*sides)
    axes.plot(k, 1e15 * result.shape(*sides), label="pyprimodal")
    axes.plot(k, 1e15 * template, "--", linewidth=1, label="template + smooth shape")
    table = stored_table(case)
    points = table[(table["k1"] == table["k2"]) & np.isclose(table["k3"] / table["k1"], ratio)]
    axes.plot(points["k1"], 1e15 * points["S"], "o", color="C3", label="PyTransport")
    where = "equilateral" if ratio == 1 else f"$k_3 = k_1 / {1 / ratio:.0f}$"
    axes.set(xlabel="$k_1 = k_2$", ylabel="$10^{15} S$")
    axes.set_title(f"{case}, {where}", fontsize="medium")
