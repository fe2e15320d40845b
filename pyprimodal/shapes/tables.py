"""Shapes that are sums of products of functions of one k: the tables behind every shape.

On a narrow panel every function of one k is a short Chebyshev series, to rounding. So in a cell of
three panels the whole sum is a small tensor, which all the triangles there share.

Equation numbers are those of Clarke & Shellard, arXiv:2012.08546.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..support.native import WORK_SIZE, apply_weights, check_status, kernels, threads_for
from ..support.piecewise import Piecewise, lobatto_points, lobatto_transform, spread
from ..support.wavenumbers import Array, common_shape, within_range
from .basis import MAX_SIZE, Basis, Function
from .coefficients import ONE, Monomials, apply_v_matrix, projectors
from .nodes import Nodes
from .quadrature import ShapeFunction
from .splines import spline_sums
from .tetrapyd_fit import missed_overlaps, tetrapyd_correction

_TERMS = 16  # of each series, as in fortran/scattered.f90
# The last two terms, over the function's size on the panel. What is left out is about a hundredth
# of this, and only in the fastest part of the functions, which a smooth shape hardly uses.
_RESOLVED = 1e-10
_MARGIN = 1.2  # on the number of parts of a panel, so that few must be cut again
_MOST_PANELS = 2000  # four times what the largest table needs
_LEAST_FUNCTIONS = 8  # fewer cost less than a cell's tensor does
_LEAST_PANELS = 32  # about as many as any wide range needs

# These count the numbers in a temporary array.
_CACHE_SIZE = 1 << 15  # 256 kB, so that the innermost step stays in the processor's cache
_GRID_SIZE = 16 * WORK_SIZE  # the most for a product grid that is done in one piece
_LEAST_PIECE = 48  # sides in a piece, below which reading the tensor costs more than using it
_CELL_PIECE = 1 << 20  # triangles that are sorted into cells at once, which takes 23 MB
_LEAST_SHARING = 16  # triangles for each value of a side, above which sharing it beats cells

_FLATTEN_FLOPS = 30  # for each value, which decides whether threads are worth starting


def worth_cells(triangles: int, functions: int) -> bool:
    """Whether cells cost clearly less than contracting the whole tensor for each triangle."""
    if functions < _LEAST_FUNCTIONS:
        return False
    panels = max(functions, _LEAST_PANELS)
    # In units of one whole contraction: a slab for each panel, and a column for each pair.
    return triangles > 2 * (panels * _TERMS + (panels * _TERMS) ** 2 / (2 * functions))


def short_series(functions: Function, edges: Array) -> Piecewise | None:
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


class Values(ABC):
    """S for sides from `k_min` to `k_max`: a table, or computed for each triangle on demand."""

    k_min: float
    k_max: float
    knots: Array | None = None  # if S is a sum of products of splines
    is_costly = False  # whether each distinct side costs the solution of a mode

    @property
    @abstractmethod
    def detail(self) -> int:
        """How many functions along a side would resolve S, which bounds how often it oscillates."""

    @abstractmethod
    def shape(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        """S at sides that lie in the range and broadcast together."""

    @abstractmethod
    def table(
        self, k_min: float, k_max: float, size: int = MAX_SIZE, enough: float = 0.0
    ) -> "tuple[SeparableShape, float]":
        """A table that covers this part of the range, and the relative error that making it adds.

        That error need not be below `enough`. A `SizeError` says that there can be no such table,
        and what would do for a basis of `size` functions.
        """

    def integrand(self, k_min: float, k_max: float) -> tuple[ShapeFunction, float]:
        """The quickest form of S on a part of the range, and its seconds a triangle if costly."""
        return self.shape, 0.0

    def sketch(self) -> ShapeFunction:
        """The quickest form of S that is close enough for a picture of the whole range."""
        return self.shape


class SeparableShape(Values):
    """A shape function S(k1, k2, k3) on the cube ``[k_min, k_max]^3``.

    It is a symmetric tensor over products of one-dimensional functions, times a fixed factor.
    """

    tensor: Array
    functions: Function  # the one-dimensional ones, along a new last axis
    edges: Array  # panels on which the functions are close to polynomials
    monomials: Monomials = ONE  # the factor, once symmetrised
    log_power: Piecewise | None = None  # the model's ln P against ln k, if there is one

    def factor(self, k1: Array, k2: Array, k3: Array) -> Array | float:
        """What multiplies the sum of products."""
        return 1.0

    @property
    def detail(self) -> int:
        """The number of functions along a side."""
        return len(self.tensor)

    def table(
        self, k_min: float, k_max: float, size: int = MAX_SIZE, enough: float = 0.0
    ) -> tuple[Self, float]:
        """The shape itself, which is already a table for any part of its range."""
        return self, 0.0

    def shape(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        """S at sides that lie in the range and broadcast together."""
        sides = [within_range(k, self.k_min, self.k_max) for k in (k1, k2, k3)]
        values = np.empty(common_shape(*sides))
        if values.size:
            out = values.reshape(values.shape or (1,))
            sides = [k.reshape((1,) * (out.ndim - k.ndim) + k.shape) for k in sides]
            sides = sorted(map(_without_repeats, sides), key=np.size)
            sizes, count = [k.size for k in sides], len(self.tensor)
            is_grid = math.prod(sizes) == math.prod(common_shape(*sides))
            fits = sizes[2] * count**2 <= _GRID_SIZE
            if self.knots is not None:  # splines are cheaper one by one, unless the grid is full
                fits = fits and out.size > count**2
            scattered = out.size < _LEAST_SHARING * sizes[0] and worth_cells(sizes[0], count)
            if is_grid and fits:
                self._fill_grid(out, *sides)
            elif self.knots is not None:
                for part in _pieces(out.shape, _CELL_PIECE):
                    pieces = (_sliced(k, part) for k in sides)
                    out[part] = spline_sums(self.knots, self.tensor, *pieces)
            elif scattered and (table := short_series(self.functions, self.edges)):
                self._fill_from_cells(out, table, *sides)
            else:
                self._fill(out, *sides)
        return values[()]

    def isosceles(self, count: int) -> tuple[Array, Array]:
        """About so many k across the range, and S at (k[i], k[i], k[j]), as cheaply as may be."""
        k = np.geomspace(self.k_min, self.k_max, count)
        return k, self.shape(k[:, None], k[:, None], k)

    def _fill_grid(self, out: Array, *sides: Array) -> None:
        """For sides that vary along separate axes: three matrix products."""
        grid = self.tensor
        for k in sides:
            grid = apply_weights(grid, self.functions(k.ravel()), symmetric=grid is self.tensor)
        axes = [axis for k in sides[::-1] for axis, length in enumerate(k.shape) if length > 1]
        grid = grid.reshape([out.shape[axis] for axis in axes]).transpose(np.argsort(axes))
        np.multiply(grid.reshape(common_shape(*sides)), self.factor(*sides), out=out)

    def _fill_from_cells(self, out: Array, table: Piecewise, *sides: Array) -> None:
        """For many scattered triangles. Each piece makes its cells anew, so pieces are large."""
        for part in _pieces(out.shape, _CELL_PIECE):
            out[part] = sums_in_cells(table, self.tensor, *(_sliced(k, part) for k in sides))
        for part in _pieces(out.shape, _CACHE_SIZE):
            out[part] *= self.factor(*(_sliced(k, part) for k in sides))

    def _fill(self, out: Array, first: Array, second: Array, third: Array) -> None:
        """Contract with the side that takes fewest values first, in pieces of bounded size."""
        count = len(self.tensor)
        # The tensor is read once for each piece, so a large one needs larger pieces.
        for part in _pieces(first.shape, max(WORK_SIZE // count**2, _LEAST_PIECE)):
            one, two, three = (_sliced(k, part) for k in (first, second, third))
            matrices = self.functions(one.ravel()) @ self.tensor.reshape(count, -1)
            matrices = matrices.reshape(*one.shape, count, count)
            self._fill_from_matrices(out[part], matrices, two, three)
            out[part] *= self.factor(one, two, three)

    def _fill_from_matrices(self, out: Array, matrices: Array, second: Array, third: Array) -> None:
        count = len(self.tensor)
        pairs = np.broadcast_shapes(matrices.shape[:-2], second.shape)
        for part in _pieces(pairs, WORK_SIZE // count):
            functions = self.functions(_sliced(second, part))
            rows = (functions[..., None, :] @ _sliced(matrices, part))[..., 0, :]
            last = _sliced(third, part)
            for block in _pieces(last.shape, _CACHE_SIZE // count):
                functions = self.functions(_sliced(last, block))
                out[part][block] = np.vecdot(_sliced(rows, block), functions)

    def coefficients_in(self, basis: Basis, fit: str) -> Array:
        """The tensor of eq. 3.1, for a basis whose range lies within this shape's."""
        matrices = projectors(basis, self.functions, self.edges, self.monomials, self.log_power)
        coefficients = apply_v_matrix(self.tensor, matrices, self.monomials, symmetric=True)
        # Splines need no more, and on a narrow range the tetrapyd is the whole cube.
        if fit == "cube" or basis.knots is not None or basis.k_max <= 2 * basis.k_min:
            return coefficients
        overlaps = missed_overlaps(self, BasisShape(basis, coefficients))
        largest = float(np.linalg.norm(coefficients))
        return coefficients + tetrapyd_correction(basis, overlaps, largest)


class BasisShape(SeparableShape):
    """A symmetric tensor over the functions of a basis."""

    def __init__(self, basis: Basis, tensor: Array, log_power: Piecewise | None = None) -> None:
        self.basis, self.knots, self.log_power = basis, basis.knots, log_power
        self.tensor = np.ascontiguousarray(tensor)
        self.k_min, self.k_max = basis.k_min, basis.k_max
        self.edges = basis._table.edges

    def functions(self, k: Array) -> Array:
        """The functions q_p, along a new last axis."""
        return np.ascontiguousarray(self.basis._table(k).transpose(*range(1, k.ndim + 1), 0))


def _pieces(extent: tuple[int, ...], most: int) -> Iterator[tuple[slice, ...]]:
    """Blocks of at most `most` entries that cover an array. An axis of length 1 is left whole."""
    cuts = []
    for length in reversed(extent):
        step = max(1, min(length, most))
        most //= step
        starts = range(0, length, step)
        cuts.append([slice(s, s + step) for s in starts] if length > 1 else [slice(None)])
    return itertools.product(*reversed(cuts))


def _sliced(array: Array, part: tuple[slice, ...]) -> Array:
    """A block of an array, which stays whole along the axes that it broadcasts on."""
    return array[
        tuple(cut if n > 1 else slice(None) for cut, n in zip(part, array.shape, strict=False))
    ]


def _without_repeats(k: Array) -> Array:
    """Collapse each axis along which k is constant, as in the arrays of a dense meshgrid."""
    for axis in range(k.ndim):
        front = k[(slice(None),) * axis + (slice(0, 1),)]
        back = k[(slice(None),) * axis + (slice(-1, None),)]
        if k.shape[axis] > 1 and np.all(back == front) and np.all(k == front):
            k = front
    return k


class NodalShape(SeparableShape):
    """Interpolates S k1 k2 k3 / K^3, with K = k1 + k2 + k3.

    Off the tetrapyd S grows to (k_max / k_min)^2 times its size on it, and would leak into the
    corners. This product is of one size over the whole cube.
    """

    # K^3 / (k1 k2 k3), with one term for all the orders of each triple of powers.
    monomials = ((3.0, (2, -1, -1)), (18.0, (1, 0, -1)), (6.0, (0, 0, 0)))

    def __init__(self, nodes: Nodes, tensor: Array, log_power: Piecewise | None = None) -> None:
        self.nodes, self.tensor, self.log_power = nodes, tensor, log_power
        self.functions, self.edges = nodes, nodes.edges
        self.k_min, self.k_max = nodes.k_min, nodes.k_max

    def factor(self, k1: Array, k2: Array, k3: Array) -> Array:
        """``K^3 / (k1 k2 k3)``."""
        total = k1 + k2 + k3
        return total * total * total / (k1 * k2 * k3)

    def on_cube(self, k: Array) -> Array:
        """S at every triple of some sides within the range."""
        functions = self.nodes(k)
        values = apply_weights(self.tensor, functions, symmetric=True)
        values = apply_weights(apply_weights(values, functions), functions)
        return values * self.factor(k[:, None, None], k[:, None], k)

    def isosceles(self, count: int) -> tuple[Array, Array]:
        """At the nodes nearest to an even spread, so that the table need only be looked up."""
        spread = self.k_min * (self.k_max / self.k_min) ** (np.arange(count) / count)
        at = self.nodes.k.searchsorted(spread)
        k = self.nodes.k[at]
        return k, self.tensor[at, at][:, at] * self.factor(k[:, None], k[:, None], k)

    def terms_up_to(self, *orders: int, among: NDArray[np.intp] | None = None) -> Array:
        """For each order, the size of its Chebyshev coefficient and the one before, on one axis.

        The envelope is taken out of that axis. The result's last two axes are the other two, at all
        nodes or `among` some.
        """
        scale = abs(self.tensor[-1, -1]).max() or 1.0  # keeps the squares within range
        rows = lobatto_transform(self.nodes.count)[[n - back for n in orders for back in (0, 1)]]
        lines = self.tensor if among is None else self.tensor[among[:, None], among]
        squares = apply_weights(lines, rows / (self.nodes.weights * scale)) ** 2
        return scale * np.sqrt(squares[::2] + squares[1::2])


def shape_from_values(
    nodes: Nodes, values: Array, log_power: Piecewise | None = None
) -> NodalShape:
    """From S at the nodes, whose memory it takes over."""
    kernels.flatten(nodes.k, threads_for(_FLATTEN_FLOPS * values.size), values.T)
    return NodalShape(nodes, values, log_power)
