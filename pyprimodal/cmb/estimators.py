"""A shape as the input of the bispectrum estimators CMB-BEST, PolySpec and KSW.

None of them is imported. The constants of CMB-BEST's mode functions are in its data file, so they
are taken from the basis object that the user has loaded.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, SizeError, one_of, require_type, warn_caller
from ..result.result import Result
from ..shapes.basis import PANEL_POINTS, Basis
from ..shapes.capacity import Oscillation
from ..shapes.coefficients import on_each_axis, symmetrised
from ..shapes.factorisation import ORDERS, USEFUL_ERROR, Products
from ..shapes.families import FAMILIES
from ..shapes.measures import relative_difference
from ..shapes.misfit import measure
from ..shapes.quadrature import SEEN_RANGE, nested_rule
from ..shapes.shape import Expansion, Factorisation, Shape, as_ranged_shape, table_of
from ..shapes.tables import BasisShape, SeparableShape
from ..support.piecewise import Piecewise, panel_rule
from ..support.wavenumbers import Array, as_wavenumbers, checked_range
from ..templates import smooth
from .shapes import MOST_ERROR, warn_if_unnormalised
from .transfer import K_PIVOT, NARROWEST, PLANCK_A_S, PLANCK_N_S, power_law

_TO_PHI = (3 / 5) ** 3  # CMB-BEST's bispectra are those of Phi = 3 zeta / 5
_ROUNDING = 1e-5  # of the ends of a k range, which CMB-BEST quotes to six digits
_SINGLE_ROUNDING = 1e-6  # the same for PolySpec, which rounds each k to single precision
_LARGEST_BASIS = 30  # functions in CMB-BEST's largest Legendre basis
_LARGEST_K = 0.21  # in 1/Mpc: just above the end of its bases
_WORST_CONDITION = 1e4  # rounding in the coefficients grows as its cube
_LARGEST_SOLVED = 4  # the size up to which the fit is solved directly
_LEAST_ORDER = 40  # of the rule for that fit, which is ample for a shape with no features
_WANTED = "A shape for CMB-BEST must be a Result or an Expansion"
_ATTRIBUTES = (
    "basis_type",
    "mode_functions",
    "mode_indices",
    "mode_k_max",
    "mode_k_min",
    "mode_symmetry_factor",
)

Factor = Callable[[ArrayLike, int], Array]


def cmbbest_shape(shape: Shape) -> Callable[[ArrayLike, ArrayLike, ArrayLike], Array]:
    """The function for CMB-BEST's ``Model("custom", shape_function=...)``.

    Parameters
    ----------
    shape : Result or Expansion
        It must cover the k range of the CMB-BEST basis, to 1e-5 of each end.

    Returns
    -------
    callable
        The vectorised ``(k1 k2 k3)^2 B_Phi = (3/5)^3 S``, for k in 1/Mpc. The amplitude is
        included, so the model predicts that CMB-BEST finds ``f_NL = 1``.

    Notes
    -----
    CMB-BEST's SineLegendre1000 basis takes any shape function as the envelope of an oscillation,
    so there it would constrain another bispectrum than this one.
    """
    shape = as_ranged_shape(shape, _WANTED)
    warn_if_unnormalised(power_law(PLANCK_A_S, PLANCK_N_S), shape)
    seen = _seen_part(shape)

    def shape_function(k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        sides = [as_wavenumbers(k) for k in (k1, k2, k3)]
        ends = [float(end) for k in sides if k.size for end in (k.min(), k.max())]
        if ends:
            _check_covers(shape, min(ends), max(ends), "The shape")
        used = seen if all(SEEN_RANGE[0] <= end <= _LARGEST_K for end in ends) else shape
        return _TO_PHI * used.shape(*(np.clip(k, used.k_min, used.k_max) for k in sides))

    return shape_function


def _seen_part(shape: Shape) -> Shape:
    """A result with no table, narrowed so that it may get one: CMB-BEST asks for many triangles."""
    k_min, k_max = max(shape.k_min, SEEN_RANGE[0]), min(shape.k_max, _LARGEST_K)
    if not isinstance(shape, Result) or not shape._values.is_costly or k_max < NARROWEST * k_min:
        return shape
    if Oscillation.of(shape.shape, k_min, k_max).least_size > _LARGEST_BASIS:
        warn_caller(
            f"The shape oscillates too fast for CMB-BEST's bases, of up to {_LARGEST_BASIS} "
            "functions. A constraint would apply only to the part that a basis holds."
        )
    return shape.narrowed(k_min, k_max)


def cmbbest_coefficients(
    shapes: Shape | Iterable[Shape],
    basis: Any,
    fit: str = "tetrapyd",
    *,
    return_errors: bool = False,
) -> Any:
    """The array for CMB-BEST's ``Basis.constrain_models(models, expansion_coefficients=...)``.

    Parameters
    ----------
    shapes : Result or Expansion, or a sequence of them
        Each must cover ``basis.mode_k_min`` to ``basis.mode_k_max``, in 1/Mpc, to 1e-5 of each end.
    basis : cmbbest.Basis
        Of the type "Legendre" or "Monomial".
    fit : {"tetrapyd", "cube"}
        Fit the physical triangles alone, as CMB-BEST does, or project on the whole cube. In bases
        as small as these the projection can be far off on the physical triangles.
    return_errors : bool
        Whether to return `errors` too.

    Returns
    -------
    coefficients : ndarray, shape (n_models, n_modes)
        The coefficients of ``(k1 k2 k3)^2 B_Phi = (3/5)^3 S``, one row for each shape. Column n
        multiplies the mean, over the orders of the sides, of the product of the mode functions
        ``basis.mode_indices[:, n]``. The amplitude is included, so a model predicts ``f_NL = 1``.
    errors : ndarray, shape (n_models, 2)
        `Expansion.error` and `Expansion.fnl_error` of each row, its source's included.

    Warns
    -----
    AccuracyWarning
        If a row's error is over 1%, or a model's A_s is more than 10% from Planck's.
    """
    fit = one_of("fit", fit, ("tetrapyd", "cube"))
    listed = [
        as_ranged_shape(each, _WANTED)
        for each in (shapes if isinstance(shapes, Iterable) else [shapes])
    ]
    _check_basis(basis)
    k_min, k_max = checked_range(basis.mode_k_min, basis.mode_k_max)
    names = ["The shape"] if len(listed) == 1 else [f"shapes[{n}]" for n in range(len(listed))]
    for name, shape in zip(names, listed, strict=True):
        _check_covers(shape, k_min, k_max, name)
    for shape in listed:
        warn_if_unnormalised(power_law(PLANCK_A_S, PLANCK_N_S), shape)

    first, second, third = basis.mode_indices
    rows, errors = np.empty((len(listed), len(first))), np.empty((len(listed), 2))
    for n, (name, shape) in enumerate(zip(names, listed, strict=True)):
        # A sliver that rounding leaves uncovered stays out of the fit; the modes carry on over it.
        ends = max(k_min, shape.k_min), min(k_max, shape.k_max)
        span, to_modes = _spanning(basis.mode_functions, *ends)
        try:
            table, before = table_of(shape, ends, span.size, None)
        except SizeError as cause:  # whose advice, to narrow the range, is no use here
            raise SizeError(
                f"{name} oscillates too fast for a basis of {span.size} functions, or for the "
                "table that it is fitted to. It needs an estimator made for its oscillation."
            ) from cause
        is_solved = fit == "tetrapyd" and span.size <= _LARGEST_SOLVED
        tensor = _solved(table, span) if is_solved else table.coefficients_in(span, fit)
        fitted = BasisShape(span, tensor)
        after = before.plus(measure(fitted, table))
        # A shape that vanishes is matched exactly, and has no relative difference.
        pair = Expansion(span, tensor), Shape(table)
        misfit = relative_difference(*pair) if table.tensor.any() else 0.0
        errors[n] = math.hypot(misfit, before.error(ends)), after.error(ends, of_fnl=True)
        if (worst := np.fmax(errors[n, 0], misfit)) > MOST_ERROR:
            warn_caller(
                f"{name} is missed by {worst:.1%} on the tetrapyd in CMB-BEST's basis of "
                f"{span.size} functions, with an fnl_error of {errors[n, 1]:.2g}. "
                + _advice(span.size, fit, misfit / worst)
            )
        in_modes = symmetrised(on_each_axis(tensor, to_modes))
        rows[n] = _TO_PHI * basis.mode_symmetry_factor * in_modes[first, second, third]
    return (rows, errors) if return_errors else rows


def _spanning(modes: Callable[[Array], Array], k_min: float, k_max: float) -> tuple[Basis, Array]:
    """Orthonormal functions that span CMB-BEST's modes, and their coefficients in those modes."""
    # The modes are polynomials and powers of k, for which these panels are made.
    edges = FAMILIES["P1"].edges(len(modes(np.array([k_min, k_max]))), k_min, k_max)
    k, weights = panel_rule(edges, PANEL_POINTS)
    values = np.asarray(modes(k), dtype=float)
    if not (np.isfinite(values).all() and values.any(axis=1).all()):
        raise InputError("A mode function of the CMB-BEST basis is zero or not finite.")
    norms = np.sqrt(values**2 @ weights)
    columns, triangle = np.linalg.qr((values * np.sqrt(weights)).T / norms)
    if np.linalg.cond(triangle) > _WORST_CONDITION:
        raise InputError(
            "The mode functions of the CMB-BEST basis are so nearly dependent that rounding "
            "would spoil the coefficients."
        )
    table = Piecewise.from_gauss(edges, columns.T / np.sqrt(weights), PANEL_POINTS)
    span = Basis.__new__(Basis)
    span._hold("spanning", (k_min, k_max), table)
    return span, np.linalg.inv(triangle * norms)


def _solved(table: SeparableShape, span: Basis) -> Array:
    """The least-squares fit on the tetrapyd, by QR factors that take in the rule block by block.

    The damped fit of larger bases would miss by several times more.
    """
    units = np.eye(span.size**3).reshape((span.size,) * 6)
    triples = itertools.combinations_with_replacement(range(span.size), 3)
    modes = np.array([symmetrised(units[t]).ravel() for t in triples])
    factor = np.zeros((0, len(modes) + 1))
    order = max(_LEAST_ORDER, table.detail // 2)
    for *sides, weights in nested_rule(span.k_min, span.k_max, order):
        products = np.einsum("...p,...r,...s->...prs", *map(span, sides), optimize=True)
        columns = [products.reshape(weights.size, -1) @ modes.T, table.shape(*sides).ravel()]
        block = np.column_stack(columns) * np.sqrt(weights).reshape(-1, 1)
        factor = np.asarray(np.linalg.qr(np.vstack([factor, block]), mode="r"))
    solution = np.linalg.lstsq(factor[:, :-1], factor[:, -1])[0]
    return (solution @ modes).reshape((span.size,) * 3)


def _check_basis(basis: Any) -> None:
    if missing := [name for name in _ATTRIBUTES if not hasattr(basis, name)]:
        raise InputError(
            f"The basis must be a cmbbest.Basis, but {repr(basis)[:60]} has no {missing[0]}."
        )
    if basis.basis_type == "SineLegendre1000":
        raise InputError(
            "CMB-BEST's SineLegendre1000 basis takes coefficients as the envelope of an "
            "oscillation, so it would constrain another bispectrum than this one. "
            "Use its Legendre basis, with mode_p_max=30 for a shape that oscillates."
        )
    # A type that is not known here may also give its coefficients another meaning.
    one_of("type of CMB-BEST basis", basis.basis_type, ("Legendre", "Monomial"))


def _check_covers(shape: Shape, k_min: float, k_max: float, name: str) -> None:
    if k_min < shape.k_min * (1 - _ROUNDING) or k_max > shape.k_max * (1 + _ROUNDING):
        raise InputError(
            f"{name} is known for k from {shape.k_min:.7g} to {shape.k_max:.7g}, but CMB-BEST "
            f"needs it from {k_min:.7g} to {k_max:.7g}. Compute it with "
            f"k_min={min(k_min, shape.k_min):.7g}, k_max={max(k_max, shape.k_max):.7g}."
        )


def _advice(size: int, fit: str, own_share: float) -> str:
    if own_share**2 < 1 / 2:
        return "Most of that is the shape's own error. Give a result, or its expand(tol=1e-3)."
    if fit == "cube":
        return 'Try fit="tetrapyd".'
    if size < _LARGEST_BASIS:
        return "Try its Legendre basis with mode_p_max=30."
    return "A constraint would apply only to the part that the basis holds."


def polyspec_input(
    few: Factorisation,
    *,
    A_s: float,
    n_s: float,
    k_pivot: float = K_PIVOT,
    outside: str = "raise",
) -> tuple[Array, Factor, Factor, Factor]:
    """One entry of ``neural_inputs``, for PolySpec's ``BSpecTemplate``.

    Parameters
    ----------
    few : Factorisation
    A_s, n_s, k_pivot : float
        What PolySpec is given as ``As``, ``ns`` and ``k_pivot``. It multiplies each factor by
        ``P_zeta^(2/3)`` of that power law, so they are divided by it here.
    outside : {"raise", "zero"}
        What a factor does at a k beyond the fitted range: raise an `InputError`, or vanish, which
        cuts the bispectrum to that range.

    Returns
    -------
    weights, alpha, beta, gamma
        An array and three functions ``f(k, i)``, for k in 1/Mpc. ``B_zeta`` is ``(18/5) (P1 P2
        P3)^(2/3)`` times the sum over i of ``weights[i] alpha beta gamma``, averaged over the six
        orders of the sides. The amplitude is included, so the model predicts ``fNL = 1``.

    Warns
    -----
    AccuracyWarning
        If the model's A_s is over 10% from the one given, or ``few.error`` is over 0.045.
    """
    at_pivot = float(smooth.power_law(A_s, n_s, k_pivot)(np.asarray(K_PIVOT)))
    products, outside = _checked_factors(few, outside)
    warn_if_unnormalised(power_law(at_pivot / (2 * np.pi**2), n_s), few)
    # The amplitude goes in the weights, so that the factors stay near 1.
    weights = np.full(few.rank, 5 / 18 * products.scale / at_pivot**2)
    factor = partial(_factor, products, outside, 2 / 3 * (1 - n_s), K_PIVOT)
    alpha, beta, gamma = (partial(_of_term, factor, side) for side in range(3))
    return weights, alpha, beta, gamma


def ksw_input(
    few: Factorisation, *, A_s: float, name: str = "pyprimodal", outside: str = "raise"
) -> dict[str, Any]:
    """The arguments of KSW's shape: ``ksw.Shape(**ksw_input(few, A_s=2.1e-9))``.

    Parameters
    ----------
    few : Factorisation
    A_s : float
        ``InitPower.As`` of the CAMB parameters that KSW is given, whose square it multiplies by.
    name : str
        What KSW calls the shape.
    outside : {"raise", "zero"}
        As for `polyspec_input`.

    Returns
    -------
    dict
        ``funcs``, ``rule``, ``amps`` and ``name``, for k in 1/Mpc. ``B_zeta`` is ``(6/5) (2 pi^2
        A_s)^2`` times the sum over the rules of ``amp`` times the product of three functions,
        summed over the six orders of the sides. The amplitude and the tilt are included, so the
        model predicts ``fNL = 1``.

    Warns
    -----
    AccuracyWarning
        As for `polyspec_input`.
    """
    A_s = smooth.positive("A_s", A_s)
    products, outside = _checked_factors(few, outside)
    warn_if_unnormalised(power_law(A_s, PLANCK_N_S), few)
    amp = products.scale / (len(ORDERS) * 6 / 5 * (2 * np.pi**2 * A_s) ** 2)
    return {
        "funcs": [partial(_factor, products, outside, -2, 1.0, n) for n in range(3 * few.rank)],
        "rule": [(3 * term, 3 * term + 1, 3 * term + 2) for term in range(few.rank)],
        # This must be a list: KSW would scale an array in place, each time that it is used.
        "amps": [amp] * few.rank,
        "name": name,
    }


def _factor(
    products: Products, outside: str, tilt: float, pivot: float, index: int, k: ArrayLike
) -> Array:
    """One factor of S, times ``(k / pivot)^tilt``, at whatever k an estimator asks for."""
    k, k_min, k_max = as_wavenumbers(k), products.k_min, products.k_max
    inside = (k >= k_min * (1 - _SINGLE_ROUNDING)) & (k <= k_max * (1 + _SINGLE_ROUNDING))
    if outside == "raise" and not inside.all():
        raise InputError(
            f"The estimator asks for k = {k[~inside].flat[0]:.6g}, but the terms were fitted "
            f"from {k_min:.6g} to {k_max:.6g}. If that holds the k that your multipoles see, "
            'pass outside="zero" to cut the bispectrum to it. If not, compute a wider range.'
        )
    return inside * products.functions(np.clip(k, k_min, k_max))[..., index] * (k / pivot) ** tilt


def _of_term(
    factor: Callable[[int, ArrayLike], Array], side: int, k: ArrayLike, term: int
) -> Array:
    return factor(3 * term + side, k)


def _checked_factors(few: Factorisation, outside: str) -> tuple[Products, str]:
    require_type("An estimator", few, Factorisation, "what result.factorise() returns")
    outside = one_of("choice for outside", outside, ("raise", "zero"))
    if few.error > USEFUL_ERROR:
        warn_caller(
            f"The terms miss their shape by {few.error:.2g}, so the estimator will constrain only "
            "the part that they hold."
        )
    return few._values, outside
