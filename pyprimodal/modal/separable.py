"""What every shape that is a sum of products of one-dimensional functions can do."""

import copy
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, one_of
from ..support.native import apply_weights
from ..support.wavenumbers import Array, common_shape, within_range
from .basis import Basis, chosen_basis
from .fitting import tetrapyd_correction
from .misfit import Lineage, Step
from .vmatrix import ONE, Monomials, apply_v_matrix, projectors

if TYPE_CHECKING:
    from .expansion import Expansion

_WORK_SIZE, _CACHE_SIZE = 1 << 18, 1 << 15  # numbers in a temporary array


class SeparableShape(ABC):
    """A shape function S(k1, k2, k3) on the cube ``[k_min, k_max]^3``.

    It is a symmetric tensor over products of one-dimensional functions, times a fixed factor.
    """

    k_min: float
    k_max: float
    _tensor: Array
    _edges: Array  # panels on which the functions are close to polynomials
    _ns: float | None = None
    _monomials: Monomials = ONE  # the factor, once symmetrised

    @abstractmethod
    def _functions(self, k: Array) -> Array:
        """The one-dimensional functions, along a new last axis."""

    def _factor(self, k1: Array, k2: Array, k3: Array) -> Array | float:
        return 1.0

    def _default_ns(self) -> float | None:
        return self._ns

    def _origin(self) -> Mapping[str, Any]:
        return {}

    def _ancestry(self) -> Lineage:
        """The errors that an expansion of this shape inherits."""
        return Lineage(getattr(self, "error", 0.0))

    def shape(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        """The shape function ``S = (k1 k2 k3)^2 B_zeta``.

        Parameters
        ----------
        k1, k2, k3 : array_like
            Sides from `k_min` to `k_max`, in any order. They broadcast as for a ufunc, and a
            product grid costs far less than as many scattered triangles.

        Returns
        -------
        ndarray or float
            S, which is dimensionless. Sides that close no triangle give the smooth continuation
            of S, which has no physical meaning and no stated error.
        """
        sides = [within_range(k, self.k_min, self.k_max) for k in (k1, k2, k3)]
        values = np.empty(common_shape(*sides))
        if values.size:
            out = values.reshape(values.shape or (1,))
            sides = [k.reshape((1,) * (out.ndim - k.ndim) + k.shape) for k in sides]
            sides = sorted(map(_without_repeats, sides), key=np.size)
            sizes = [k.size for k in sides]
            is_grid = math.prod(sizes) == math.prod(common_shape(*sides))
            fits = sizes[2] * len(self._tensor) ** 2 <= 16 * _WORK_SIZE
            (self._fill_grid if is_grid and fits else self._fill)(out, *sides)
        return values[()]

    def _fill_grid(self, out: Array, *sides: Array) -> None:
        """For sides that vary along separate axes: three matrix products."""
        grid = self._tensor
        for k in sides:
            grid = apply_weights(grid, self._functions(k.ravel()))
        axes = [axis for k in sides[::-1] for axis, length in enumerate(k.shape) if length > 1]
        grid = grid.reshape([out.shape[axis] for axis in axes]).transpose(np.argsort(axes))
        np.multiply(grid.reshape(common_shape(*sides)), self._factor(*sides), out=out)

    def _fill(self, out: Array, first: Array, second: Array, third: Array) -> None:
        """Contract with the side that takes fewest values first, in pieces of bounded size."""
        count = len(self._tensor)
        # The tensor is read once for each piece, so a large one needs larger pieces.
        for part in _pieces(first.shape, max(_WORK_SIZE // count**2, 48)):
            one, two, three = (_sliced(k, part) for k in (first, second, third))
            matrices = self._functions(one.ravel()) @ self._tensor.reshape(count, -1)
            matrices = matrices.reshape(*one.shape, count, count)
            self._fill_from_matrices(out[part], matrices, two, three)
            out[part] *= self._factor(one, two, three)

    def _fill_from_matrices(self, out: Array, matrices: Array, second: Array, third: Array) -> None:
        count = len(self._tensor)
        pairs = np.broadcast_shapes(matrices.shape[:-2], second.shape)
        for part in _pieces(pairs, _WORK_SIZE // count):
            functions = self._functions(_sliced(second, part))
            rows = (functions[..., None, :] @ _sliced(matrices, part))[..., 0, :]
            last = _sliced(third, part)
            for inner in _pieces(last.shape, _CACHE_SIZE // count):
                functions = self._functions(_sliced(last, inner))
                out[part][inner] = np.vecdot(_sliced(rows, inner), functions)

    def expand(
        self,
        basis: str | Basis = "P01ns",
        size: int | None = None,
        ns: float | None = None,
        fit: str = "cube",
        *,
        augment: Sequence[Callable[[Array], Array]] = (),
    ) -> "Expansion":
        """The coefficients of this shape in a separable basis.

        Parameters
        ----------
        basis : str or Basis
            A name that `Basis` knows, or a `Basis` whose range lies within this shape's.
        size : int, default 30
            The number of one-dimensional functions, the augmenting ones included.
        ns : float, optional
            The spectral index for P1ns and P01ns. The default is the model's own.
        fit : {"cube", "tetrapyd"}
            Project on the whole cube, or go on to fit the physical triangles alone. The fit takes
            a few seconds, is never worse on the tetrapyd, and is often a hundred times better.
        augment : sequence of callable
            Further functions of k for the basis.

        Returns
        -------
        Expansion
            It is as close to this shape as the basis allows; its `error` says how close.
        """
        from .expansion import Expansion

        fit = one_of("fit", fit, ("cube", "tetrapyd"))
        if ns is None and not isinstance(basis, Basis):
            ns = self._default_ns()
        basis = chosen_basis(basis, size, self.k_min, self.k_max, ns, augment)
        if basis.k_min < self.k_min * (1 - 1e-9) or basis.k_max > self.k_max * (1 + 1e-9):
            raise InputError(
                f"The basis covers k from {basis.k_min:g} to {basis.k_max:g}, but the shape is "
                f"known only from {self.k_min:g} to {self.k_max:g}. Compute it on a wider range."
            )
        matrices = projectors(basis, self._functions, self._edges, self._monomials)
        coefficients = apply_v_matrix(self._tensor, matrices, self._monomials)
        if fit == "tetrapyd":
            projection = Expansion(basis, coefficients)
            coefficients = coefficients + tetrapyd_correction(
                basis,
                lambda *sides: self.shape(*sides) - projection.shape(*sides),
                len(self._tensor),
                float(np.linalg.norm(coefficients)),
            )
        origin = {**self._origin(), "fit": fit}
        if "amplitude" in origin:
            origin.setdefault("k_range", [self.k_min, self.k_max])
        expansion, before = Expansion(basis, coefficients, origin=origin), self._ancestry()
        # The step holds a copy, since a circle of references would delay freeing the arrays.
        step = Step.between(copy.copy(expansion), basis.size, self, len(self._tensor))
        expansion.lineage = Lineage(before.source_error, (*before.steps, step))
        return expansion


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
