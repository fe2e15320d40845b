"""The paper's convergence test, and its slices with their residuals."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pyprimodal as pm
from pyprimodal.plot.triangles import draw_slice
from pyprimodal.shapes.quadrature import Tetrapyd

from .cases import NS, computed, paper_basis
from .drawing import panels, save
from .table import Limit, Row


def convergence_row(case: str, paper: str, limit: Limit | None) -> Row:
    """The difference between the two sizes that the paper compares."""
    basis, sizes = paper_basis(case)
    ours = pm.checks.convergence(computed(case), sizes, basis, NS)
    return Row(case, f"{basis}, size {sizes[0]} against {sizes[1]}", paper, ours, limit)


def draw_slices(cases: Sequence[str], path: Path) -> None:
    """A row for each case: the shape, and the error of the smaller expansion."""
    figure, axes = panels(len(cases), 2)
    for case, pair in zip(cases, axes, strict=True):
        _draw_pair(case, *pair)
    save(figure, path)


def _draw_pair(case: str, left: Any, right: Any) -> None:
    result = computed(case)
    basis, (size, _) = paper_basis(case)
    expansion = result.expand(basis, size, NS)
    ends = result.k_min, result.k_max
    rms = Tetrapyd(*ends, order=32).rms(result.shape)
    label = r"$S \,/\, S_\mathrm{rms}$"
    draw = partial(draw_slice, left, sources=[result])
    if case == "resonant":  # its ripple would be lost beside the smooth squeezed limit
        smooth = computed(case, amplitude=0.0)
        draw(lambda *k: (result.shape(*k) - smooth.shape(*k)) / rms, *ends, label)
        title = f"{case}, less the smooth shape"
    else:
        draw(lambda *k: result.shape(*k) / rms, *ends, label)
        title = case
    left.set_title(title, fontsize="medium")
    pm.plot.residual(expansion, result, ax=right)
    right.set_title(f"residual in {basis}, size {size}", fontsize="medium")
