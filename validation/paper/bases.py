"""How fast each basis converges on the templates, as in the paper, and on whole models."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

import pyprimodal as pm
from pyprimodal.shapes.quadrature import ShapeFunction, Tetrapyd, difference
from pyprimodal.shapes.shape import as_shape

from ..expansion_study import true_errors
from .cases import on_default_range
from .drawing import panels, save
from .table import Row, at_least, at_most

_RANGE = 1 / 550, 1.0
_NS = 0.97
_SIZES = (5, 10, 15, 20, 25, 30, 35, 40)
_STYLES = {"P0": "C0o-", "P1": "C1o-", "F0": "C2s-", "F1": "C3x--", "P1ns": "C4o-", "P01ns": "C9o-"}
_MOST_SPLINES = {"dbi": 26, "step_large": 55, "dbi_resonant": 70}  # for _TOL
_TOL = 1e-3


def splines(folder: Path) -> Iterator[Row]:
    """Both errors against size on the default range, for splines and the paper's bases."""
    figure, axes = panels(1, len(_MOST_SPLINES), width=3.9, height=3.9)
    for panel, (case, most) in zip(axes.flat, _MOST_SPLINES.items(), strict=True):
        result = pm.compute(on_default_range(case))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The shape oscillates too fast")  # as is drawn
            pm.plot.convergence(result, ("P1", "P01ns", "spline"), range(15, 76, 10), ax=panel)
        panel.set_title(case, fontsize="medium")
        expansion = result.expand(tol=_TOL)
        true = true_errors(expansion, result)
        excess = max(true.error / expansion.error, true.fnl_error / expansion.fnl_error)
        yield Row(case, "splines for tol=1e-3", "", expansion.basis.size, at_most(most))
        yield Row(case, "their larger true error", "", max(true), at_most(_TOL))
        yield Row(case, "true over stated error", "", excess, at_most(2))
    legend = axes[0, 0].get_legend_handles_labels()
    for panel in axes.flat:
        panel.get_legend().remove()
        panel.autoscale(axis="y")  # which takes back the legend's room
    figure.legend(*legend, loc="outside upper center", ncols=4, frameon=False)
    save(figure, folder / "bases_splines.png")


def convergence(folder: Path) -> Iterator[Row]:
    """The paper's four figures. It gives no frequencies, so these are ours."""
    dbi = pm.templates.dbi(0.1)
    periodic = 5 * 2 * np.pi / (_RANGE[1] - _RANGE[0])
    smooth = _draw(
        {"Maldacena": pm.templates.maldacena(0.01, 0.02), "DBI": dbi},
        ("P0", "P1", "F1"),
        folder / "bases_smooth.png",
    )
    _draw(
        {
            r"$\cos(wK)$, five periods in $k$": pm.templates.cosine(periodic),
            r"$\cos(wK)$ times DBI": pm.templates.cosine(periodic, envelope=dbi),
            r"$\cos(5 \ln K)$": pm.templates.log_cosine(5),
            r"$\cos(5 \ln K)$ times DBI": pm.templates.log_cosine(5, envelope=dbi),
        },
        ("P0", "P1", "F0", "F1"),
        folder / "bases_oscillating.png",
    )
    # The paper's factor (k1 k2 k3)^(ns - 1), for which its augmenting functions are made.
    tilted = pm.templates.dbi(0.1, running=3 * (_NS - 1))
    running = _draw(
        {"DBI with running": tilted}, ("P0", "P1", "P1ns", "P01ns"), folder / "bases_running.png"
    )
    for name in ("Maldacena", "DBI"):
        for size, paper in ((5, "100"), (15, "1e4")):
            gain = smooth[name, "P0", size] / smooth[name, "P1", size]
            quantity = f"gain of P1 over P0 at size {size}"
            yield Row(f"{name} template", quantity, paper, gain, at_least(float(paper)))
    ours = running["DBI with running", "P01ns", 15]
    yield Row("DBI with running", "error of P01ns, size 15", "1e-3", ours, at_most(1e-3))


def _draw(
    shapes: Mapping[str, ShapeFunction], bases: Sequence[str], path: Path
) -> dict[tuple[str, str, int], float]:
    """A panel for each shape. Returns the errors by shape, basis and size."""
    figure, axes = panels((len(shapes) + 1) // 2, min(len(shapes), 2))
    on = Tetrapyd(*_RANGE, order=32)
    errors = {}
    for panel, (name, shape) in zip(axes.flat, shapes.items(), strict=True):
        # `pm.expand` would sample the function again for every size.
        sampled, exact = as_shape(shape, _RANGE), on(shape)
        for basis in bases:
            for size in _SIZES:
                expansion = sampled.expand(basis, size, _NS)
                errors[name, basis, size] = difference(on(expansion.shape), exact)
            curve = [errors[name, basis, size] for size in _SIZES]
            panel.semilogy(_SIZES, curve, _STYLES[basis], markersize=5, label=basis)
        panel.set(xlabel="size of the basis", ylabel="relative error on the tetrapyd")
        panel.set_title(name, fontsize="medium")
    handles = axes[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=len(bases), frameon=False)
    save(figure, path)
    return errors
