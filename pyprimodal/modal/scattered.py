"""A sum of products at many scattered triangles, at a cost that hardly grows with its size.

On a narrow panel every function of one k is a short Chebyshev series, to rounding. So in a cell of
three panels the whole sum is a small tensor, which all the triangles there share.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..support.native import check_status, kernels, threads_for
from ..support.piecewise import Piecewise, lobatto_points, spread
from ..support.wavenumbers import Array

_TERMS = 16  # of each series, as in fortran/scattered.f90
# The last two terms, over the function's size on the panel. What is left out is about a hundredth
# of this, and only in the fastest part of the functions, which a smooth shape hardly uses.
_RESOLVED = 1e-10
_MARGIN = 1.2  # on the number of parts of a panel, so that few must be cut again
_MOST_PANELS = 2000  # four times what the largest table needs
_LEAST_FUNCTIONS = 8  # fewer cost less than a cell's tensor does
_LEAST_PANELS = 32  # about as many as any wide range needs


def worth_cells(triangles: int, functions: int) -> bool:
    """Whether cells cost clearly less than contracting the whole tensor for each triangle."""
    if functions < _LEAST_FUNCTIONS:
        return False
    panels = max(functions, _LEAST_PANELS)
    # In units of one whole contraction: a slab for each panel, and a column for each pair.
    return triangles > 2 * (panels * _TERMS + (panels * _TERMS) ** 2 / (2 * functions))


def short_series(functions: Callable[[Array], Array], edges: Array) -> Piecewise | None:
    """The functions as short series on narrower panels, or None if they are too rough for that."""
    while len(edges) <= _MOST_PANELS:
        values = functions(spread(edges[:-1], edges[1:], lobatto_points(_TERMS)))
        table = Piecewise.from_lobatto(edges, np.moveaxis(values, -1, 0))
        allowed = _RESOLVED * np.abs(values).max(axis=1) + np.finfo(float).tiny
        excess = np.max(np.abs(table.series[..., -2:]).max(axis=-1) / allowed, axis=1)
        if excess.max() <= 1:
            return table
        # A term of order m falls like the m-th power of the panel's width.
        cuts = np.ceil(np.where(excess > 1, _MARGIN * excess ** (1 / (_TERMS - 2)), 1)).astype(int)
        parts = map(partial(np.geomspace, endpoint=False), edges[:-1], edges[1:], cuts)
        edges = np.concatenate([*parts, edges[-1:]])
    return None


def sums_in_cells(table: Piecewise, tensor: Array, *sides: Array) -> Array:
    """The symmetric tensor over the table's functions, at sides that broadcast together."""
    whole = np.broadcast_arrays(*sides)
    threads = threads_for(2 * _TERMS**3 * whole[0].size)
    sums, status = kernels.scattered(
        table.edges, table.series.T, tensor.T, *(k.ravel() for k in whole), threads
    )
    check_status(status, "sum at scattered triangles")
    return sums.reshape(whole[0].shape)
