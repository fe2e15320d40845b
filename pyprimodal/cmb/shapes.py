"""How a shape meets the sky: the splines that hold it, what they miss, and its amplitude."""

import math
from functools import partial

import numpy as np

from ..errors import InputError, SizeError, warn_caller
from ..shapes.basis import MAX_SIZE, Basis, resized, spline_basis
from ..shapes.knots import best_basis, fits_to_tolerance
from ..shapes.misfit import Weight, measure
from ..shapes.power_law import smooth_spectrum
from ..shapes.quadrature import SEEN_RANGE, ShapeFunction, sky_weight
from ..shapes.shape import Expansion, Shape, as_shape
from ..shapes.splines import DEGREE, respaced
from ..shapes.tables import BasisShape, SeparableShape
from ..support.piecewise import Piecewise
from ..support.wavenumbers import END_ROUNDING, Array
from .form import LARGEST_PREPARED
from .transfer import K_PIVOT, NARROWEST, ROUGH_DISTANCE, largest_wavenumber, unseen

MOST_ERROR = 1e-2  # relative, above which a warning is given
# The widest interval in ln k, and the tolerance. A sum forgives what a squeezed triple does not.
_FOR_SUMS, _FOR_TRIPLES = (0.4, 1e-3), (0.25, 3e-4)
_MOST_SPLINES = 110  # that are chosen unasked: on halved intervals their tensor takes 80 MB
_FAR = 0.1  # in ln A_s: several times Planck's error, and a fifth of the bispectrum


def splines_for(shape: Shape, highest: int, for_sums: bool, size: int | None = None) -> Basis:
    """Splines for a shape, and for any smooth one, on the k that some multipoles see."""
    k_range = max(shape.k_min, SEEN_RANGE[0]), min(shape.k_max, largest_wavenumber(highest))
    if k_range[1] < NARROWEST * k_range[0]:
        raise unseen(shape)
    widest, tol = _FOR_SUMS if for_sums else _FOR_TRIPLES
    tables = [seen_table(shape, *k_range, size or MAX_SIZE)[0]]
    if size:
        return best_basis(tables, k_range, size)
    try:
        knots = fits_to_tolerance(tables, k_range, [tol])[0].knots
    except SizeError:
        knots = None
    if knots is None or len(knots) + DEGREE > _MOST_SPLINES:  # what these miss earns a warning
        return best_basis(tables, k_range, _MOST_SPLINES)
    counts = np.maximum(1.0, np.diff(np.log(knots)) / widest)
    return spline_basis(respaced(knots, counts, math.ceil(counts.sum())))


def splines_like(basis: Basis, k_range: tuple[float, float], for_sums: bool) -> Basis:
    """The splines that stand for a basis, on a part of its range."""
    if basis.knots is not None:
        return resized(basis, basis.size, k_range)
    k = np.geomspace(*k_range, MAX_SIZE)
    counts = np.diff(np.log(k)) / (_FOR_SUMS if for_sums else _FOR_TRIPLES)[0]
    # Polynomials and waves resolve k itself evenly, so further knots are even in k.
    further = float(basis.size)
    if for_sums and basis.size <= LARGEST_PREPARED:
        further = max(0.0, basis.size - DEGREE - counts.sum())
    counts += further * np.diff(k) / (k[-1] - k[0])
    return spline_basis(respaced(k, counts, max(1, round(counts.sum()))))


def on_range(shape: Shape | ShapeFunction, basis: Basis) -> Shape:
    """A shape that covers the range of a projection's basis."""
    shape = as_shape(shape, (basis.k_min, basis.k_max))
    if max(shape.k_min / basis.k_min, basis.k_max / shape.k_max) > 1 + END_ROUNDING:
        raise InputError(
            f"The model is known for k from {shape.k_min:.6g} to {shape.k_max:.6g}, but the "
            f"projection needs it from {basis.k_min:.6g} to {basis.k_max:.6g}. Compute the model "
            "on a range that covers that, or make a projection for the model's own range."
        )
    return shape


def fitted(shape: Shape, basis: Basis) -> BasisShape:
    """A shape in a basis. Only an old file holds any but splines, and needs the tetrapyd."""
    if isinstance(shape, Expansion) and _same_functions(shape.basis, basis):
        return shape._values
    table = seen_table(shape, basis.k_min, basis.k_max, basis.size)[0]
    return BasisShape(basis, table.coefficients_in(basis, "tetrapyd"))


def coefficients_for_sum(
    shape: Shape | ShapeFunction, basis: Basis, l_min: int, l_max: int
) -> Array:
    """A shape's coefficients, checked with the weight of a Fisher sum over some multipoles."""
    shape = on_range(shape, basis)
    weight = partial(sky_weight, k_low=l_min / ROUGH_DISTANCE, k_high=l_max / ROUGH_DISTANCE)
    if isinstance(shape, Expansion):
        warn_if_inexact(shape, weight, "expand it with tol=1e-3")
    fit = fitted(shape, basis)
    table, table_error = seen_table(shape, basis.k_min, basis.k_max, basis.size)
    if (miss := math.hypot(measure(fit, table).rms(weight), table_error)) > MOST_ERROR:
        warn_caller(
            f"The projection's basis misses the shape by {miss:.1%} on the triangles that "
            f"l = {l_min} to {l_max} see. Make a Projection of this result itself, or of a "
            f"basis of more than {basis.size} functions."
        )
    return fit.tensor


def _same_functions(first: Basis, second: Basis) -> bool:
    """Whether two bases hold the very same functions."""
    tables = first._table, second._table
    return all(np.array_equal(*(getattr(t, part) for t in tables)) for part in ("edges", "series"))


def warn_if_inexact(expansion: Expansion, weight: Weight, advice: str) -> None:
    """Warn if an expansion misses its source where the CMB sees it, or if that is not known."""
    errors = expansion._errors
    if (miss := errors.misfit(weight)) > MOST_ERROR:
        complaint = f"misses its own source by {miss:.1%} on the triangles that the CMB sees"
    elif math.isnan(errors.source_error):
        complaint = "does not record how close it is to its source"
    else:
        return
    warn_caller(f"The expansion {complaint}. Give the result itself, or {advice}.")


def seen_table(shape: Shape, k_min: float, k_max: float, size: int) -> tuple[SeparableShape, float]:
    """A table of a shape for a basis of some range and size, with the error of tabulating it."""
    try:
        return shape._values.table(k_min, k_max, size)
    except SizeError as error:
        raise SizeError(
            f"On the scales that the CMB sees, the shape oscillates too fast for a basis of {size} "
            "functions, or for the table that any basis is fitted to. It needs an estimator "
            "made for its oscillation; result.shape gives S at any triangle."
        ) from error


def power_ratio(log_power: Piecewise, shape: object) -> float:
    """A sky's A_s over a model's, or 1 if the shape comes with no spectrum.

    Both are smoothed alike, on the model's range, so equal spectra give 1 whatever their features.
    """
    if isinstance(shape, str) or (own := as_shape(shape)._power_law) is None:
        return 1.0
    k_ref, low, high = np.clip(
        [own.k_ref, *own.k_range], *np.exp(log_power.edges[[0, -1]])
    ).tolist()
    return smooth_spectrum(log_power, k_ref, (low, high)).at(K_PIVOT) / own.at(K_PIVOT)


def warn_if_unnormalised(log_power: Piecewise, shape: object) -> None:
    """For the routes that take a bispectrum as it is."""
    ratio = power_ratio(log_power, shape)
    if abs(math.log(ratio)) > _FAR:
        warn_caller(
            f"The model's A_s is {1 / ratio:.3g} times the cosmology's, so its bispectrum is "
            f"{ratio**-2:.3g} times what its fnl would give on that sky. It is used as it is here. "
            "Normalise the scenario, with solve_for and A_s."
        )
