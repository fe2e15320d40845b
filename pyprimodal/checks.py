"""Checks that you can run on a model of your own."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, require_type, whole_number
from .inin.direct import triangle_shapes
from .result.result import Result
from .scenario.definition import Scenario
from .scenario.settings import checked_tolerance
from .shapes.measures import relative_difference
from .shapes.shape import Shape
from .support.wavenumbers import Array, as_wavenumbers, common_shape, require_triangles

__all__ = ["Consistency", "consistency", "convergence", "direct"]
__dir__ = __all__.copy  # so that completion offers only these

_MOST_TRIANGLES = 10_000


@dataclass(frozen=True, eq=False)
class Consistency:
    """The squeezed limit along a line of triangles (k_short, k_short, k_long).

    Attributes
    ----------
    k_short, k_long : ndarray
        The sides.
    shape, expected : ndarray
        S, and its value for ``B = (1 - n_s(k_short)) P(k_short) P(k_long)``.
    difference : float
        The rms of ``shape - expected`` over the rms of `expected`.
    difference_to_equilateral : float
        The same over the rms of S at the equilateral triangles of side `k_short`. It suits models
        with a low sound speed, whose squeezed limit is small.
    """

    k_short: Array
    k_long: Array
    shape: Array
    expected: Array
    difference: float
    difference_to_equilateral: float


def consistency(result: Result, shape: Shape | None = None, points: int = 200) -> Consistency:
    """Test the single-field consistency relation on the line k_long / k_short = 2 k_min / k_max.

    The relation is eq. 2.38 of Clarke & Shellard, for B and not S. It has a physical correction of
    order ``(k_long / k_short)^2``, which is larger for a low sound speed or a fast feature. It
    fails if `k_long` has not frozen, as in ultra-slow roll.

    Parameters
    ----------
    result : Result
        The spectrum, and by default the shape too.
    shape : Expansion, optional
        A shape to test in place of the result's own.
    points : int
        How many triangles to take, from ``k_short = k_max / 2`` to ``k_max``.
    """
    require_type("consistency", result, Result, "a Result")
    require_type("consistency", shape, Shape | None, "an Expansion as its shape")
    if result.k_max <= 2 * result.k_min:
        raise InputError("The range holds no squeezed triangle. Make k_max / k_min much larger.")
    tested = result if shape is None else shape
    stretch = np.linspace(1, 2, whole_number("points", points, 2, 100_000))
    short, long = stretch * result.k_max / 2, stretch * result.k_min
    spectra = (2 * np.pi**2) ** 2 * result.power(short) * result.power(long)
    expected = (1 - result.spectral_index(short)) * spectra * short / long
    found = tested.shape(short, short, long)
    miss = np.linalg.norm(found - expected)
    scales = np.linalg.norm(expected), np.linalg.norm(result.shape(short, short, short))
    return Consistency(short, long, found, expected, *(float(miss / scale) for scale in scales))


def convergence(
    result: Shape,
    sizes: Sequence[int] = (15, 45),
    basis: str = "P01ns",
    ns: float | None = None,
    fit: str = "cube",
) -> float:
    """The relative difference on the tetrapyd between a smaller expansion and a larger one.

    Parameters
    ----------
    result : Result or Expansion
        The shape to expand.
    sizes : (int, int)
        The two sizes of the basis.
    basis, ns, fit
        As for `Result.expand`.
    """
    require_type("convergence", result, Shape, "a Result or an Expansion")
    pair = np.asarray(sizes, dtype=object)
    if pair.shape != (2,) or not all(isinstance(n, Integral) for n in pair) or pair[0] == pair[1]:
        raise InputError(f"sizes must be two different sizes, such as (15, 45), not {sizes!r}.")
    small, large = (result.expand(basis, size, ns, fit) for size in sorted(sizes))
    return relative_difference(small, large)


def direct(
    scenario: Scenario, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike, tol: float = 1e-7
) -> Array:
    """S at chosen triangles from their own mode functions, with no basis and no interpolation.

    Parameters
    ----------
    scenario : Scenario
        The model. The sides need not lie between its `k_min` and `k_max`.
    k1, k2, k3 : array_like
        The sides of at most 10,000 triangles. They broadcast.
    tol : float
        The error to reach, relative to S at triangles of about the same size and form.

    Warns
    -----
    AccuracyWarning
        If two ever stricter runs still differ by more than `tol`.
    """
    require_type("direct", scenario, Scenario, "a Scenario, such as result.scenario")
    tol = checked_tolerance(tol)
    given = [as_wavenumbers(k) for k in (k1, k2, k3)]
    shape = common_shape(*given)
    if not 0 < np.prod(shape) <= _MOST_TRIANGLES:
        raise InputError(f"Give from 1 to {_MOST_TRIANGLES} triangles; for more, use compute.")
    sides = np.sort(np.reshape(np.broadcast_arrays(*given), (3, -1)).T, axis=1)
    require_triangles(sides)
    dynamics = scenario.solved()._setup.solve(sides.min(), sides.max())
    return triangle_shapes(dynamics, sides, tol).reshape(shape)[()]
