"""The two resonances, and the template of Flauger & Pajer."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import pyprimodal as pm
from pyprimodal.shapes.quadrature import Tetrapyd, difference

from ..pytransport import row_differences, stored_table
from .cases import NS, computed
from .drawing import panels, save
from .slices import convergence_row, draw_slices
from .table import Row, at_most, near


def convergence(folder: Path) -> Iterator[Row]:
    """Size 35 against size 65, and the slices."""
    yield convergence_row("resonant", "9.6e-3", near(4.5e-4, 0.3))
    # The paper gives no parameters for its resonant DBI model, so there is nothing to match.
    yield convergence_row("dbi_resonant", "1.9e-3", None)
    result = computed("dbi_resonant")
    on = Tetrapyd(result.k_min, result.k_max, order=80)
    exact = on(result.shape)
    for size, fit in ((35, "tetrapyd"), (65, "cube")):
        ours = difference(on(result.expand("P01ns", size, NS, fit).shape), exact)
        yield Row("dbi_resonant", f"error of P01ns, size {size}, fit on the {fit}", "", ours)
    draw_slices(["resonant", "dbi_resonant"], folder / "slices_resonance.png")


def template(folder: Path) -> Iterator[Row]:
    """The oscillating part against the template, whose phase alone is fitted."""
    result, smooth = computed("resonant"), computed("resonant", amplitude=0.0)
    b, w = _ripple(result, smooth)
    on = Tetrapyd(result.k_min, result.k_max)
    added = on(result.shape) - on(smooth.shape)
    pair = [on(pm.templates.resonance(b, w, at, smooth.A_s, smooth.n_s)) for at in (0, np.pi / 2)]
    cos, sin = np.linalg.lstsq(np.transpose(pair), added)[0]
    fitted = pm.templates.resonance(b, w, np.arctan2(sin, cos), smooth.A_s, smooth.n_s)

    # The limits are the independent 4% and 7%, to the digit given.
    amplitude, shape = abs(np.hypot(cos, sin) - 1), difference(on(fitted), added, scaled=True)
    yield Row(
        "resonant", "the ripple's amplitude, from its template", "", amplitude, at_most(0.045)
    )
    yield Row("resonant", "the ripple's shape, from its template", "", shape, at_most(0.075))

    figure, ((line, errors),) = panels(1, 2, height=3.6)
    k = np.geomspace(result.k_min, result.k_max, 1000)
    table = stored_table("resonant")
    points = table[table["k1"] == table["k3"]]
    line.semilogx(k, 1e15 * result.shape(k, k, k), label="pyprimodal")
    predicted = smooth.shape(k, k, k) + fitted(k, k, k)
    line.semilogx(k, 1e15 * predicted, "--", linewidth=1, label="template + smooth shape")
    line.semilogx(points["k1"], 1e15 * points["S"], "o", color="C3", label="PyTransport")
    line.set(xlabel="$k_1 = k_2 = k_3$", ylabel="$10^{15} S$")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    errors.loglog(
        table["k3"] / table["k1"], np.abs(row_differences(result, table)), "o", color="C3"
    )
    errors.set(xlabel="$k_3 / k_1$", ylabel="difference in fnl, relative")
    save(figure, folder / "resonance.png")


def _ripple(result: pm.Result, smooth: pm.Result) -> tuple[float, float]:
    """The template's b and w, when a triangle of typical perimeter resonates at K |tau| = w."""
    given, background = result.scenario.parameters, smooth.background
    perimeter = 1.5 * result.k_max

    def frequency(N: float) -> float:
        return float(np.sqrt(2 * background(N).epsilon)) / given["f"]

    when = brentq(lambda N: perimeter * background(N).tau_s + frequency(N), -8, 4)
    slope = 2 / float(background(when).phi)  # of ln V
    return given["amplitude"] / (given["f"] * slope), frequency(when)
