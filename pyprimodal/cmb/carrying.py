"""Carries a shape into a projection's basis, with the weight that the CMB gives each triangle."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import InputError
from ..modal.basis import Basis
from ..modal.expansion import END_ROUNDING, AnyShape, Expansion, Factorisation, Shape
from ..modal.functions import interpolate
from ..modal.misfit import Weight, measure
from ..modal.products_in_basis import coefficients_for_sky
from ..modal.sampling import ShapeFunction
from ..modal.separable import BasisShape
from ..modal.sky_triangles import sky_weight
from ..modal.weighted import WeightedFit
from ..support.caller import warn_caller
from ..support.wavenumbers import Array
from ..support.wrapper import inner
from .narrowing import miss_with_table, seen_table
from .record import ProjectionRecord
from .smooth_fit import MOST_DETAIL, Check, SmoothFit
from .transfer import ROUGH_DISTANCE

_REFIT_ABOVE, _WARN_ABOVE = 1e-3, 1e-2  # relative misfits, with the CMB's weight
_LEAST_WEIGHT = 1e-3  # of a side in a fit, which bounds the fit where the CMB sees little


class _Fits:
    """The ways into a projection's basis. Each is set up once, when it is first needed."""

    def __init__(self, basis: Basis, highest: int) -> None:
        self._basis = basis
        self._side_weight = partial(_side_weight, highest)
        self._weighted = WeightedFit(basis, self._side_weight)

    @cached_property
    def _check(self) -> Check:
        return Check(self._basis)

    @cached_property
    def _smooth(self) -> SmoothFit:
        return SmoothFit(
            self._basis,
            lambda longest, shortest: sky_weight(longest, shortest) * self._side_weight(longest),
        )

    def __call__(
        self, shape: AnyShape, table: AnyShape, weight: Weight
    ) -> Iterator[tuple[float, Array]]:
        """Misfits and coefficients, from the cheapest fit to the dearest."""
        basis = self._basis
        is_smooth = max(inner(table).values.detail, basis.size) <= MOST_DETAIL

        def measured(tensor: Array) -> float:
            return measure(
                BasisShape(basis, tensor), inner(table).values.table(basis.k_min, basis.k_max)
            ).rms(weight)

        miss = self._check.against(table, weight) if is_smooth else measured
        tensor = self._weighted(table, "cube").coefficients
        yield miss(tensor), tensor
        if is_smooth:
            tensor = self._smooth(table)
            yield miss(tensor), tensor
        if isinstance(shape, Factorisation):
            tensor = coefficients_for_sky(inner(shape).values, basis)
        else:
            tensor = self._weighted(table, "tetrapyd").coefficients
        yield miss(tensor), tensor


_fits: WeakKeyDictionary[ProjectionRecord, _Fits] = WeakKeyDictionary()


def coefficients_in(
    projection: ProjectionRecord, shape: AnyShape | ShapeFunction, l_min: int, l_max: int
) -> Array:
    """A shape's coefficients in the basis that was projected, checked for some multipoles."""
    basis = projection.seen_basis

    def weight(longest: Array, shortest: Array) -> Array:
        # A Fisher sum is near the integral of S^2 / (k1 + k2 + k3) over the scales that it sees
        # (Fergusson & Shellard 2009, arXiv:0812.3413).
        return _seen_up_to(l_max, longest) * (1 - _seen_up_to(l_min, shortest)) / longest

    if not isinstance(shape, Shape):
        shape = interpolate(shape, basis.k_min, basis.k_max)
    if shape.k_min > basis.k_min * (1 + END_ROUNDING) or shape.k_max < basis.k_max * (
        1 - END_ROUNDING
    ):
        raise InputError(
            f"The model is known for k from {shape.k_min:.6g} to {shape.k_max:.6g}, but the "
            f"projection needs it from {basis.k_min:.6g} to {basis.k_max:.6g}. Compute the model "
            "on a range that covers that, or make a projection for the model's own range."
        )
    if isinstance(shape, Expansion):
        advice = 'a larger size, fit="tetrapyd" and a k_max of 0.35 at most all help'
        warn_if_inexact(shape, weight, f"expand it again: {advice}")
        if same_basis(shape.basis, basis):
            return shape.coefficients

    table = seen_table(shape, basis.k_min, basis.k_max, basis.size)
    if projection not in _fits:
        _fits[projection] = _Fits(basis, projection.highest)
    tried = []
    for miss, tensor in _fits[projection](shape, table, weight):
        tried.append((miss, tensor))
        if miss <= _REFIT_ABOVE:
            break
    miss, tensor = min(tried, key=lambda each: each[0])
    if (miss := miss_with_table(miss, table)) > _WARN_ABOVE:
        warn_caller(
            f"The projection's basis misses the shape by {miss:.1%} on the triangles that "
            f"l = {l_min} to {l_max} see. Use a basis of more than {basis.size} functions."
        )
    return tensor


def same_basis(first: Basis, second: Basis) -> bool:
    """Whether two bases hold the very same functions."""
    tables = inner(first).table, inner(second).table
    return all(np.array_equal(*(getattr(t, part) for t in tables)) for part in ("edges", "series"))


def _seen_up_to(ell: int, k: Array) -> Array:
    """From 1 to 0 as k passes ell / distance. Larger k reach ell too, along the line of sight."""
    return 1 / (1 + (k * ROUGH_DISTANCE / ell) ** 4)


def _side_weight(highest: int, k: Array) -> Array:
    return _LEAST_WEIGHT + _seen_up_to(highest, k)


def warn_if_inexact(expansion: Expansion, weight: Weight, advice: str) -> None:
    """Warn if an expansion misses its source where the CMB sees it, or if that is not known."""
    lineage = inner(expansion).lineage
    if (miss := lineage.misfit(weight)) > _WARN_ABOVE:
        complaint = f"misses its own source by {miss:.1%} on the triangles that the CMB sees"
    elif math.isnan(lineage.source_error):
        complaint = "does not record how close it is to its source"
    else:
        return
    warn_caller(f"The expansion {complaint}. Give the result itself, or {advice}.")
