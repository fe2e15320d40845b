"""Fits a sum of products to a shape by Levenberg-Marquardt steps, adding one term at a time."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from ..support.wavenumbers import Array
from .products import ORDERS, Products, coordinates
from .sky_triangles import Triangles

SERIES_TERMS = 12  # follows a bend about an e-fold wide, on the CMB's range
# The exponents that a term starts from. The first three span the local, equilateral and
# orthogonal templates.
_STARTS = np.array([(2, -1, -1), (1, 0, -1), (0, 0, 0), (1, 1, -1), (1, 1, 1)], dtype=float)
_JITTER = 0.02  # parts a new term's equal factors, which the steps would otherwise keep equal
_TRIAL_STEPS, _FINAL_STEPS = 8, 60  # for each start, and then for the best of them
_STALLED = 1e-3  # the relative fall of the cost in one step that ends a descent
_PENALTY = 1e-3  # a squared parameter of 1 costs this share of the squared misfit
_EXPONENT_STIFFNESS = 3.0  # keeps the factors from growing steeply at the ends, which weigh little
_DAMPINGS = 1e-12, 1e-3, 1e4  # the least, the first and the greatest


def fits_by_rank(
    triangles: Triangles, values: Array, k_min: float, k_max: float
) -> Iterator[Products]:
    """The best sums found of 1, 2, 3, ... terms, for a shape's values at some triangles."""
    scale = triangles.rms(values)
    if scale == 0:
        nothing = np.zeros((1, 3, 1 + SERIES_TERMS))
        while True:
            yield Products(k_min, k_max, 0.0, nothing)
            nothing = np.concatenate([nothing, nothing[:1]])
    problem = _Problem(triangles, values / scale, k_min, k_max)
    jitter = np.random.default_rng(0)
    best: Array = np.zeros((0, 3, 1 + SERIES_TERMS))
    while True:
        starts = [
            problem.with_power_laws(best, [exponents + _JITTER * jitter.standard_normal(3)])
            for exponents in _STARTS
        ]
        if len(best) < len(_STARTS):
            # Bare power laws descend quickly, and find the templates' own terms.
            bare = problem.with_power_laws(best[:0, :, :2], list(_STARTS[: len(best) + 1]))
            bare = problem.descend(bare, _FINAL_STEPS)
            starts.append(np.pad(bare, [(0, 0), (0, 0), (0, SERIES_TERMS - 1)]))
        trials = [problem.descend(start, _TRIAL_STEPS) for start in starts]
        best = problem.descend(min(trials, key=problem.cost), _FINAL_STEPS)
        yield Products(k_min, k_max, scale, best)


class _Problem:
    """Least squares for the parameters of `Products`, on a shape whose rms is 1.

    The cost is the squared misfit times ``1 + penalty``. The penalty grows with the parameters, so
    large terms that cancel must earn their place, yet a shape that can be matched exactly is.
    """

    def __init__(self, triangles: Triangles, values: Array, k_min: float, k_max: float) -> None:
        self.roots = np.sqrt(triangles.weights)
        self.target = self.roots * values
        self.base, x = coordinates(triangles.sides, k_min, k_max)
        polynomials = chebyshev.chebvander(x, SERIES_TERMS - 1)
        self.polynomials = np.ascontiguousarray(polynomials.transpose(2, 0, 1))
        orders = np.arange(SERIES_TERMS)
        self.stiffness = _PENALTY * np.array([_EXPONENT_STIFFNESS, *(1 + orders**2)])

    def with_power_laws(self, parameters: Array, exponents: list[Array]) -> Array:
        """The parameters with more terms, whose amplitudes best fit what is left of the shape."""
        new = np.zeros((len(exponents), *parameters.shape[1:]))
        new[..., 0], new[..., 1] = exponents, 1.0
        amplitudes = np.linalg.lstsq(self._terms(new).T, self._residual(parameters))[0]
        new[..., 1] = np.cbrt(amplitudes)[:, None]
        return np.concatenate([parameters, new])

    def cost(self, parameters: Array) -> float:
        """What is minimised. It is infinite for a step so wild that it overflows."""
        with np.errstate(over="ignore", invalid="ignore"):
            residual = self._residual(parameters)
            cost = float(residual @ residual * (1 + self._penalty(parameters)))
        return cost if np.isfinite(cost) else np.inf

    def descend(self, parameters: Array, steps: int) -> Array:
        """Better parameters, after at most so many steps."""
        least, damping, greatest = _DAMPINGS
        cost = self.cost(parameters)
        stiffness = np.resize(self.stiffness[: parameters.shape[-1]], parameters.size)
        for _ in range(steps):
            residual, slopes = self._residual(parameters), self._slopes(parameters)
            ridge = stiffness * (residual @ residual) / (1 + self._penalty(parameters))
            normal = slopes @ slopes.T + np.diag(ridge)
            downhill = slopes @ residual - ridge * parameters.ravel()
            identity = np.eye(len(normal))
            while True:
                step = np.linalg.solve(normal + damping * identity, downhill)
                moved = parameters + step.reshape(parameters.shape)
                if (lower := self.cost(moved)) < cost:
                    break
                if (damping := 4 * damping) > greatest:
                    return parameters
            if lower > cost * (1 - _STALLED) and damping < cost:
                return moved
            parameters, cost, damping = moved, lower, max(least, damping / 5)
        return parameters

    def _penalty(self, parameters: Array) -> float:
        return float(np.sum(self.stiffness[: parameters.shape[-1]] * parameters**2))

    def _factors(self, parameters: Array) -> tuple[Array, Array]:
        """The power laws and the whole factors, by term, factor, side and triangle."""
        powers = np.exp(parameters[..., 0, None, None] * self.base)
        series = np.tensordot(parameters[..., 1:], self.polynomials[: parameters.shape[-1] - 1], 1)
        return powers, powers * series

    def _terms(self, parameters: Array) -> Array:
        """Each term's weighted values."""
        f = self._factors(parameters)[1]
        products = [f[:, 0, a] * f[:, 1, b] * f[:, 2, c] for a, b, c in ORDERS]
        return self.roots * np.mean(products, axis=0)

    def _residual(self, parameters: Array) -> Array:
        return self.target - self._terms(parameters).sum(axis=0)

    def _slopes(self, parameters: Array) -> Array:
        """The derivatives of the weighted values, with a row for each parameter."""
        powers, f = self._factors(parameters)
        # What multiplies a factor on one side: the other two factors, on the other sides both ways.
        second, third = np.roll(f, 1, axis=1), np.roll(f, 2, axis=1)
        rest = sum(np.roll(second, n, axis=2) * np.roll(third, -n, axis=2) for n in (1, 2))
        rest = rest * self.roots / len(ORDERS)
        slopes = np.empty((*parameters.shape, len(self.roots)))
        slopes[:, :, 0] = (rest * f * self.base).sum(axis=2)
        polynomials = self.polynomials[: parameters.shape[-1] - 1]
        np.einsum("tfsn,psn->tfpn", rest * powers, polynomials, out=slopes[:, :, 1:])
        return slopes.reshape(parameters.size, -1)
