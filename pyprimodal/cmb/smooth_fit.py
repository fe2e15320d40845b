"""A fit of smooth shapes on the tetrapyd that is one linear map, made once for a basis.

It uses the few combinations of the basis's functions that smooth shapes need, so that its normal
equations are small enough to solve directly.
"""

import math
from collections.abc import Callable

import numpy as np

from ..modal.basis import PANEL_POINTS, Basis
from ..modal.misfit import Evaluable, Weight
from ..modal.tetrapyd_rules import mapped_rule
from ..modal.triples import lexical_triples
from ..modal.vmatrix import on_each_axis, symmetrised
from ..support.piecewise import gauss_rule, panel_rule, spread
from ..support.wavenumbers import Array
from ..support.wrapper import inner

_DIRECTIONS = 14  # 18 gain nothing for slow roll or DBI, at three times the cost
_CUTS, _POWERS = 40, 33  # of the typical functions: scales of a cut, and powers from 1/k to k^2
_RIDGE = 1e-11  # bounds the coefficients, which the tetrapyd alone leaves nearly free
# Points along the longest, the shortest and the middle side. The check shares none with the fit.
_FIT_ORDERS, _CHECK_ORDERS = (48, 28, 7), (61, 33, 6)
#: The most functions a side, of a table or a basis, for which a `Check` sees all that they hold.
MOST_DETAIL = 72
_KNEE = 8  # points are even in ln k below k_max over this


class _Triangles:
    """A nested rule on the tetrapyd, with some functions at its sides."""

    def __init__(self, basis: Basis, directions: Array, orders: tuple[int, int, int]) -> None:
        low, high = np.array(basis.k_min), np.array(basis.k_max)
        longest, outer = mapped_rule(low, high, orders[0], basis.k_max / _KNEE)
        shortest, within = mapped_rule(low + 0 * longest, longest, orders[1], basis.k_max / _KNEE)
        longest = longest[:, None]
        least = np.maximum(shortest, longest - shortest)
        points, weights = gauss_rule(orders[2])
        middle = spread(least, longest + 0 * least, points)
        self.sides = longest[..., None], shortest[..., None], middle
        self.volume = (outer[:, None] * within * (longest - least))[..., None] * weights
        self.functions = [basis(k) @ directions for k in self.sides]

    def weights(self, weight: Weight) -> Array:
        return self.volume * weight(*self.sides[:2])

    def values(self, tensor: Array) -> Array:
        """The shape of a tensor over the functions."""
        first, second, third = self.functions
        lines = second[:, :, 0] @ np.tensordot(first[:, 0, 0], tensor, 1)
        return (third @ lines[..., None])[..., 0]

    def overlaps(self, values: Array) -> Array:
        """The sums of some values times each product of the functions."""
        first, second, third = self.functions
        planes = second[:, :, 0].transpose(0, 2, 1) @ (values[..., None, :] @ third)[:, :, 0]
        return symmetrised(np.tensordot(first[:, 0, 0], planes, (0, 0)))


class Check:
    """Measures misfits in one basis, at fixed triangles that no fit uses."""

    def __init__(self, basis: Basis) -> None:
        self._rule = _Triangles(basis, np.eye(basis.size), _CHECK_ORDERS)

    def against(self, shape: Evaluable, weight: Weight) -> Callable[[Array], float]:
        """From coefficients to their weighted rms misfit, over the weighted rms of the shape."""
        exact, weights = shape.shape(*self._rule.sides), self._rule.weights(weight)
        unit = np.abs(exact).max() or 1.0  # keeps the squares within range
        held = np.vdot(weights, (exact / unit) ** 2)

        def miss(tensor: Array) -> float:
            missed = np.vdot(weights, ((self._rule.values(tensor) - exact) / unit) ** 2)
            return math.sqrt(missed / held) if held else 0.0

        return miss


class SmoothFit:
    """Least squares with a weight for each triangle."""

    def __init__(self, basis: Basis, weight: Weight) -> None:
        from scipy.linalg import cho_factor
        from scipy.linalg.blas import dsyrk

        self._directions = _directions(basis)
        self._fit = _Triangles(basis, self._directions, _FIT_ORDERS)
        self._weights = self._fit.weights(weight)
        self._weights /= self._weights.sum()
        self._triples = lexical_triples(self._directions.shape[1])
        p, r, s = self._triples
        normal = np.zeros((len(p),) * 2, order="F")
        for first, second, third, weights in zip(*self._fit.functions, self._weights, strict=True):
            pairs = first[..., None] * second[..., None, :]
            pairs = pairs + pairs.swapaxes(-1, -2)
            third = third * np.sqrt(weights)[..., None] / 6
            modes = pairs[..., p, r] * third[..., s]
            modes += pairs[..., p, s] * third[..., r]
            modes += pairs[..., r, s] * third[..., p]
            dsyrk(1.0, modes.reshape(-1, len(p)).T, 1.0, normal, overwrite_c=True)
        normal[np.diag_indices_from(normal)] *= 1 + _RIDGE
        self._factor = cho_factor(normal, overwrite_a=True)

    def __call__(self, shape: Evaluable) -> Array:
        """The coefficients in the basis."""
        from scipy.linalg import cho_solve

        overlaps = self._fit.overlaps(self._weights * shape.shape(*self._fit.sides))
        tensor = np.zeros_like(overlaps)
        tensor[self._triples] = cho_solve(self._factor, overlaps[self._triples], check_finite=False)
        return symmetrised(on_each_axis(tensor, self._directions))


def _directions(basis: Basis) -> Array:
    """Columns of coefficients that best span powers of k, whole or cut off above some scale."""
    k, weights = (each[:, None] for each in panel_rule(inner(basis).table.edges, PANEL_POINTS))
    cuts = (1 + k / np.geomspace(basis.k_min, 2 * basis.k_max, _CUTS)) ** -2
    tilted = k ** np.linspace(-1.1, 2.1, _POWERS)  # a tenth beyond each end allows for a tilt
    typical = np.hstack([*(k**n * cuts for n in range(-1, 3)), tilted])
    roots = np.sqrt(weights)
    typical *= roots
    columns, triangle = np.linalg.qr(basis(k[:, 0]) * roots)
    best = np.linalg.svd(columns.T @ (typical / np.linalg.norm(typical, axis=0)))[0]
    best = best[:, :_DIRECTIONS]
    # The weight varies hugely with k, so functions that each peak at one k keep far more digits.
    functions = columns @ best
    peaked = np.linalg.eigh(functions.T @ (np.log(k) * functions))[1]
    return np.ascontiguousarray(np.linalg.solve(triangle, best @ peaked))
