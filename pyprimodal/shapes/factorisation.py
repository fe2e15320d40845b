"""A short sum of symmetrised products, and its fit to a shape.

The problem is to find the functions f_ij of one k that minimise

    sum over triangles of weight * (S - sum over i of <f_i0(k1) f_i1(k2) f_i2(k3)>)^2,

where <> is the mean over the orders of the sides, and the weight is the CMB's. Each f is a power
law times a Chebyshev series in ln k. Terms are added one at a time, each from several starts, and
all are then refined together by the method of Levenberg and Marquardt. The misfit that is reported
comes from other triangles.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from ..errors import InputError, finite_number, warn_caller, whole_number
from ..support.wavenumbers import Array
from .quadrature import SEEN_RANGE, ShapeFunction, Triangles, sky_triangles
from .tables import SeparableShape

DEFAULT_TOL = 0.01
USEFUL_ERROR = 0.045  # a correlation of 0.999
_USUAL_RANK, _MOST_RANK = 5, 12
_BEST_SEEN = 1e-4, 0.3  # in 1/Mpc: a range must reach into this
_FITTED = 1000  # triangles, and as many again for each five terms: ten or more for each parameter
_CHECKED = 8000  # other triangles, which measure the error to a few percent of itself

ORDERS = tuple(itertools.permutations(range(3)))
_CENTRE = 0.05  # in 1/Mpc: the power laws are 1 here, amid the k that the CMB sees best
_PANEL = 0.25  # in ln k: narrow enough for a factor to be a polynomial in k, to rounding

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


def checked_error(tol: object) -> float:
    """The relative error that a user asks of a fit."""
    error = finite_number("tol", tol)
    if not 0 < error < 1:
        raise InputError(f"tol = {error:g} is a relative error, and must lie between 0 and 1.")
    return error


def checked_goal(rank: object, tol: object) -> tuple[int | None, float]:
    """The number of terms and the error that a user asks for."""
    return None if rank is None else whole_number("rank", rank, 1, _MOST_RANK), checked_error(tol)


def fitted_range(k_min: float, k_max: float) -> tuple[float, float]:
    """The part of a range that the CMB could see."""
    if k_max <= _BEST_SEEN[0] or k_min >= _BEST_SEEN[1]:
        raise InputError(
            f"The terms are fitted for the CMB, which sees next to nothing of k from {k_min:g} to "
            f"{k_max:g}. It needs about 1e-4 to 0.2, in 1/Mpc."
        )
    return max(k_min, SEEN_RANGE[0]), min(k_max, SEEN_RANGE[1])


def coordinates(k: Array, k_min: float, k_max: float) -> tuple[Array, Array]:
    """The logarithm of the power laws' base, and the series' variable, which runs from -1 to 1."""
    base = np.log(k / min(max(_CENTRE, k_min), k_max))
    return base, 2 * np.log(k / k_min) / math.log(k_max / k_min) - 1


class Products(SeparableShape):
    """``S = scale * sum over i of the mean over the sides' orders of f_i0(k1) f_i1(k2) f_i2(k3)``.

    ``parameters[i, j]`` holds the exponent of f_ij, and then its Chebyshev series in ln k.
    """

    def __init__(self, k_min: float, k_max: float, scale: float, parameters: Array) -> None:
        self.k_min, self.k_max, self.scale, self.parameters = k_min, k_max, scale, parameters
        self.rank = len(parameters)
        self.edges = np.geomspace(k_min, k_max, math.ceil(math.log(k_max / k_min) / _PANEL) + 1)
        self.tensor = np.zeros((3 * self.rank,) * 3)
        for term, order in itertools.product(range(self.rank), ORDERS):
            self.tensor[tuple(3 * term + np.array(order))] = scale / len(ORDERS)

    @property
    def detail(self) -> int:
        """About how many functions along a side resolve S: a series, and as many for its power."""
        return 2 * self.parameters.shape[-1]

    def functions(self, k: Array) -> Array:
        """The factors, term after term, along a new last axis."""
        base, x = coordinates(k, self.k_min, self.k_max)
        rows = self.parameters.reshape(3 * self.rank, -1)
        series = chebyshev.chebvander(x, rows.shape[1] - 2) @ rows[:, 1:].T
        return np.exp(base[..., None] * rows[:, 0]) * series.reshape(*np.shape(k), len(rows))


def fitted(
    function: ShapeFunction, k_min: float, k_max: float, rank: int | None, tol: float
) -> tuple[Products, float]:
    """The sum of `rank` terms, or else the shortest that meets `tol`, and its relative misfit."""
    most = rank or _USUAL_RANK
    count = _FITTED * (1 + math.ceil(most / _USUAL_RANK))
    used = sky_triangles(k_min, k_max, count)
    unused = sky_triangles(k_min, k_max, _CHECKED, skip=count)
    exact = function(*unused.sides)
    for products in fits_by_rank(used, function(*used.sides), k_min, k_max):
        misfit = unused.rms(products.shape(*unused.sides) - exact) / (unused.rms(exact) or 1.0)
        if products.rank == most or (rank is None and misfit <= tol):
            break
    if misfit > tol:
        advice = f"Try a larger rank, of up to {_MOST_RANK}, or allow a larger tol."
        if misfit > USEFUL_ERROR and most >= _USUAL_RANK:
            advice = (
                "A few smooth products cannot hold a step or a resonance, so an estimator would "
                "constrain only the part that they do hold. Use expand(tol=1e-3) for such a shape."
            )
        warn_caller(
            f"A sum of rank {most} misses the shape by {misfit:.2g}, above tol = {tol:g}. {advice}"
        )
    return products, misfit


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
