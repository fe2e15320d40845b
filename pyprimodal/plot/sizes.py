"""Convergence with the size of the basis."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, one_of, whole_number
from ..modal.basis import MAX_SIZE
from ..modal.expansion import AnyShape
from ..modal.families import FAMILIES
from ..modal.fixed_rule import Tetrapyd, difference
from ..result import Result
from ..support.wrapper import inner
from .canvas import chosen_axes, require_matplotlib
from .naming import name_model, settings_of
from .sources import is_costly, require_shape

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BASES = ("P0", "P1", "P01ns")
SIZES = (5, 10, 15, 20, 30, 40, 50, 60)


def convergence(
    source: AnyShape,
    bases: str | Sequence[str] = BASES,
    sizes: Sequence[int] = SIZES,
    *,
    ns: float | None = None,
    fit: str = "cube",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the relative difference on the tetrapyd between a shape and its expansions.

    One fixed quadrature serves every point, so each is close to `relative_difference` but not
    converged as that is. A dotted line marks a result's own error.

    Parameters
    ----------
    source : Result or Expansion
        The shape to expand.
    bases : str or sequence of str
        One name for each line.
    sizes : sequence of int
        The sizes to try.
    ns, fit
        As for `Result.expand`.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    """
    require_shape(source)
    require_matplotlib()
    names = [one_of("basis", name, FAMILIES) for name in np.ravel(bases).tolist()]
    tried = np.unique(sizes).tolist()
    if not names or not tried:
        raise InputError("Give at least one basis and one size.")
    for size in tried:
        whole_number("The size of a basis", size, 1, MAX_SIZE)
    measure = Tetrapyd(source.k_min, source.k_max, order=40)
    if is_costly(source):
        source.expand(names[0], tried[-1], ns, fit)  # which refuses at once what no basis holds
        reference = measure(inner(source).values.table(source.k_min, source.k_max).shape)
    else:
        reference = measure(source.shape)
    if not reference.any():
        raise InputError("The shape is zero on the tetrapyd.")
    lines = {
        name: [difference(measure(source.expand(name, n, ns, fit).shape), reference) for n in tried]
        for name in names
    }

    (axes,) = chosen_axes(ax)
    for (name, errors), marker in zip(lines.items(), itertools.cycle("os^vDPX")):
        axes.plot(tried, errors, marker=marker, markersize=4, linewidth=1.1, label=name)
    if isinstance(source, Result):
        axes.axhline(source.error, color="0.4", linestyle=":", label="error of the result")
    axes.set(yscale="log", xlabel="size of the basis", ylabel="relative difference")
    axes.locator_params(axis="x", integer=True)
    axes.legend(fontsize="small")
    name_model(axes, settings_of(source))
    return axes
