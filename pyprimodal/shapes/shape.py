"""`Shape`, and the expansion and the factorisation that any shape can give.

Equation numbers are those of Clarke & Shellard, arXiv:2012.08546.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, SizeError, one_of, warn_caller, whole_number
from ..support.archive import PathLike, shaped, write_archive
from ..support.piecewise import Piecewise
from ..support.wavenumbers import END_ROUNDING, Array, checked_range
from .basis import (
    BASES,
    DEFAULT_SIZE,
    MAX_SIZE,
    SPLINE,
    SPLINE_TOL,
    Basis,
    Function,
    checked_size,
    resized,
    restored_basis,
    stored_basis,
)
from .capacity import Oscillation
from .coefficients import packing
from .export import FORMATS, write_fortran
from .factorisation import DEFAULT_TOL, Products, checked_error, checked_goal, fitted, fitted_range
from .knots import best_basis, fits_to_tolerance
from .misfit import FNL_UNKNOWN, ErrorBudget, Triangle, measure, rough_fnl_error
from .power_law import PowerLaw
from .quadrature import sky_weight
from .sampling import FunctionValues
from .tables import BasisShape, SeparableShape, Values

_FAST_DETAIL = 60  # nodes a side, below which a shape is too slow to be worth checking
_POOR = 0.1  # a rough fnl_error that earns the default basis a warning
_LEAST_SHARE = 0.5  # of an error that is inherited: a closer fit than this would gain nothing
_TABLE_SHARE = 0.1  # of tol, for a table that is made only to be expanded
_ASYMMETRY = 1e-10  # of the largest coefficient: more than rounding leaves in a symmetric tensor


class Shape:
    """A shape function S(k1, k2, k3), for sides from `k_min` to `k_max`.

    Results, expansions, factorisations and the parts of a result are all of this class.
    """

    def __init__(
        self,
        values: Values,
        errors: ErrorBudget | None = None,
        power_law: PowerLaw | None = None,
        origin: Mapping[str, Any] | None = None,
    ) -> None:
        self._values, self._errors = values, errors or ErrorBudget()
        self._power_law = power_law  # of the model's spectrum, if there is a model
        self._origin = dict(origin or {})  # a record for the user, on which no value depends

    @property
    def _default_ns(self) -> float | None:
        """The spectral index for a basis, where the user names none."""
        return self._power_law.ns if self._power_law else None

    def _provenance(self) -> dict[str, Any]:
        """The `origin` of what is made from this shape. It shows the power law too."""
        return {**self._origin, **(self._power_law.stored() if self._power_law else {})}

    @property
    def k_min(self) -> float:
        """The shortest side."""
        return self._values.k_min

    @property
    def k_max(self) -> float:
        """The longest side."""
        return self._values.k_max

    def shape(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> Array:
        """The shape function ``S = (k1 k2 k3)^2 B_zeta`` (Clarke & Shellard, eq. 2.2).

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
        return self._values.shape(k1, k2, k3)

    def expand(
        self,
        basis: str | Basis | None = None,
        size: int | None = None,
        ns: float | None = None,
        fit: str = "cube",
        *,
        augment: Sequence[Function] = (),
        tol: float | None = None,
    ) -> "Expansion":
        """The coefficients of this shape in a separable basis.

        ``expand(tol=1e-3)`` chooses splines and their knots to meet that error, and
        ``expand("spline", 45)`` finds the best knots for a size. With no arguments it takes the
        basis of Clarke & Shellard, which is poor on a range of k as wide as the CMB's.

        Parameters
        ----------
        basis : str or Basis, optional
            A name that `Basis` knows, or a `Basis` whose range lies within this shape's. The
            default is "spline" if `tol` is given, and else "P01ns".
        size : int, optional
            The number of functions of one k, the augmenting ones included. The default is 30, or
            for splines as many as `tol` needs, up to 200.
        ns : float, optional
            The spectral index for P1ns and P01ns. The default is the model's own.
        fit : {"cube", "tetrapyd"}
            Project on the whole cube, or go on to fit the physical triangles alone, which takes
            seconds and often lowers `Expansion.error` a hundred times. Splines have no need of it.
        augment : sequence of callable
            Further functions of k, for any basis but splines.
        tol : float, optional
            A bound on both `Expansion.error` and `Expansion.fnl_error`. The default for splines of
            no given size is 1e-3. With any other basis it is only checked.

        Returns
        -------
        Expansion

        Raises
        ------
        ModelError
            If 200 splines cannot meet `tol`, or the shape is too fast or its range too wide for
            the table that is expanded. The message names a range for `Result.narrowed`.

        Warns
        -----
        AccuracyWarning
            If `tol` is missed, the default basis is poor, or the shape oscillates too fast for any
            basis of this size.
        """
        covered = basis if isinstance(basis, Basis) else self
        return expanded(self, (covered.k_min, covered.k_max), basis, size, ns, fit, augment, tol)

    def factorise(self, rank: int | None = None, tol: float = DEFAULT_TOL) -> "Factorisation":
        """A short sum of products of functions of one k, for the estimators PolySpec and KSW.

        It is fitted by least squares on the tetrapyd, with each triangle weighted as the CMB
        weighs it, on the part of the range that lies from 1e-6 to 1. So k must be in 1/Mpc.

        Parameters
        ----------
        rank : int, optional
            The number of terms, up to 12. The default is the fewest that meet `tol`, up to 5.
        tol : float
            The relative misfit wanted, as `Factorisation.error` defines it.

        Returns
        -------
        Factorisation

        Raises
        ------
        ModelError
            If the shape oscillates too fast for a table on that range.

        Warns
        -----
        AccuracyWarning
            If the terms miss `tol`, as they do for a step or a resonance.
        """
        rank, tol = checked_goal(rank, tol)
        k_min, k_max = k_range = fitted_range(self.k_min, self.k_max)
        try:
            table, errors = table_of(self, k_range, DEFAULT_SIZE, None)
        except SizeError as cause:
            raise SizeError(
                f"For k from {k_min:.3g} to {k_max:.3g} the shape oscillates too fast for a table, "
                "let alone a few products. It needs an estimator made for its oscillation, or a "
                "narrower range: see Result.narrowed."
            ) from cause
        products, misfit = fitted(table.shape, k_min, k_max, rank, tol)
        products.log_power = table.log_power
        inherited = math.hypot(errors.source_error, errors.misfit(sky_weight))
        if inherited > max(tol, DEFAULT_TOL):
            warn_caller(
                f"The shape that was factorised has an error of {inherited:.2g} itself. Factorise "
                "a result or its expand(tol=1e-3), or compute it with a smaller tol."
            )
        errors, error = errors.plus(measure(products, table)), math.hypot(misfit, inherited)
        known = self._default_ns, self._power_law, self._provenance()
        return Factorisation(products, errors, error, *known)

    def _save_fit(
        self, path: PathLike, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Array]
    ) -> None:
        """Write a fit's own contents, with what all fits hold. `_restore_fit` is the inverse."""
        assert isinstance(self._values, SeparableShape)
        errors, log_power = self._errors.stored(), self._values.log_power
        power_law = self._power_law.stored() if self._power_law else {}
        header = {**header, "origin": self._origin, "lineage": errors.header, "law": power_law}
        power = log_power.stored("power") if log_power else {}
        write_archive(path, kind, header, {**arrays, **errors.arrays, **power})

    def _restore_fit(self, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        """Take what a file holds of those. Early ones have the power law in their origin."""
        assert isinstance(self._values, SeparableShape)
        self._origin = dict(header["origin"])
        self._power_law = PowerLaw.read(header.get("law", self._origin), (self.k_min, self.k_max))
        if "lineage" in header:
            self._errors = ErrorBudget.restored(header["lineage"], arrays)
        if "power_series" in arrays:
            self._values.log_power = Piecewise.restored("power", arrays)
        return self


def as_shape(
    given: object, k_range: tuple[float, float] = (0.0, math.inf), tol: float | None = None
) -> Shape:
    """The shape that a user means by a result, an expansion, its `shape` method or a function.

    Only a function takes `k_range` for its range, and is tabulated there to well within `tol`.
    """
    owner = getattr(given, "__self__", None)
    if isinstance(owner, Shape) and given == owner.shape:
        return owner
    if isinstance(given, Shape):
        return given
    if not callable(given):
        raise InputError(
            "A shape must be a Result, an Expansion or a shape function of three sides, not "
            f"{repr(given)[:60]}."
        )
    return Shape(FunctionValues(given, *k_range, 0.0 if tol is None else checked_error(tol)))


def as_ranged_shape(given: object, wanted: str) -> Shape:
    """The same where a function will not do, as it has no range. `wanted` starts the refusal."""
    if isinstance(given, Shape) or (callable(given) and math.isfinite(as_shape(given).k_max)):
        return as_shape(given)
    raise InputError(
        f"{wanted}, not {repr(given)[:60]}. pyprimodal.compute makes one from a scenario, "
        "pyprimodal.load from a file, and pyprimodal.expand from a function."
    )


def expanded(
    source: Shape,
    k_range: tuple[float, float],
    basis: str | Basis | None,
    size: int | None,
    ns: float | None,
    fit: str,
    augment: Sequence[Function],
    tol: float | None,
) -> "Expansion":
    """What `Shape.expand` does, on a part of the shape's range."""
    fit = one_of("fit", fit, ("cube", "tetrapyd"))
    is_default = basis is None and size is None and tol is None
    if isinstance(basis, Basis):
        if size not in (None, basis.size) or ns not in (None, basis.ns) or augment:
            raise InputError("A Basis object fixes size, ns and augment. Leave them out.")
        is_fitted, most = False, basis.size
    else:
        default = "P01ns" if tol is None else SPLINE
        basis = one_of("basis", default if basis is None else basis, BASES)
        is_fitted = basis == SPLINE and size is None
        augment = [augment] if callable(augment) else list(augment)
        size = (MAX_SIZE if is_fitted else DEFAULT_SIZE) if size is None else size
        most = checked_size(basis, size, len(augment))
    tol = SPLINE_TOL if is_fitted and tol is None else tol
    tol = None if tol is None else checked_error(tol)
    table, errors = table_of(source, k_range, most, tol)

    if is_fitted:
        assert tol is not None
        shape, misfit = fits_to_tolerance([table], k_range, [left_of(tol, errors, k_range)])
        errors = errors.plus(misfit)
    else:
        if basis == SPLINE:
            basis = best_basis([table], k_range, most)
        elif not isinstance(basis, Basis):
            ns = source._default_ns if ns is None else ns
            basis = Basis(basis, most, *k_range, ns=ns, augment=augment)
        shape = BasisShape(basis, table.coefficients_in(basis, fit), table.log_power)
        errors = errors.plus(partial(measure, shape, table))
        if is_default and rough_fnl_error(shape, table) > _POOR:
            warn_caller(
                f"The default basis, P01ns of size {most}, is poor on this range: fnl is far off "
                "on some scales, as fnl_error shows. Use expand(tol=1e-3), or --basis spline --tol "
                "1e-3, which chooses splines that meet that error."
            )
        elif tol is None:
            _warn_if_too_fast(source._values, basis)

    shape.tensor.flags.writeable = False
    expansion = Expansion.__new__(Expansion)  # its own constructor checks what a user gives
    origin = {**source._provenance(), "fit": fit}
    Shape.__init__(expansion, shape, errors, source._power_law, origin)
    if tol is not None:
        _warn_if_missed(expansion, tol)
    return expansion


def table_of(
    shape: Shape, k_range: tuple[float, float], size: int, tol: float | None
) -> tuple[SeparableShape, ErrorBudget]:
    """The table that a basis of some range and size is fitted to, and the errors that it has."""
    low, high = k_range
    if low < shape.k_min * (1 - END_ROUNDING) or high > shape.k_max * (1 + END_ROUNDING):
        raise InputError(
            f"The basis covers k from {low:g} to {high:g}, but the shape is known only from "
            f"{shape.k_min:g} to {shape.k_max:g}. Compute it on a wider range."
        )
    table, error = shape._values.table(low, high, size, _TABLE_SHARE * (tol or 0.0))
    return table, ErrorBudget(math.hypot(shape._errors.source_error, error), shape._errors.steps)


def left_of(tol: float, errors: ErrorBudget, k_range: tuple[float, float]) -> float:
    """What a fit may miss, once the errors that it inherits are taken from `tol` in quadrature."""
    inherited = np.nanmax([0, *(errors.error(k_range, of_fnl=each) for each in (False, True))])
    if inherited >= tol:
        return _LEAST_SHARE * float(inherited)
    return max(math.sqrt(tol**2 - inherited**2), _LEAST_SHARE**2 * tol)


def _warn_if_missed(expansion: "Expansion", tol: float) -> None:
    errors = expansion.error, expansion.fnl_error
    if all(error <= tol for error in errors):
        return
    own = expansion._errors.steps[-1].misfit().largest
    if own <= tol and not any(error > tol for error in errors):
        warn_caller(
            f"The fit is within tol = {tol:g} of its source, but that does not record its own "
            "errors. Expand the result itself to know them."
        )
        return
    advice = "Give tol alone, with no basis or size, for splines that meet it."
    if own <= tol or not own > _LEAST_SHARE * max(errors):
        advice = "That comes from the source: expand a result that is computed with a smaller tol."
    warn_caller(
        f"The expansion's error is {errors[0]:.1e} and its fnl_error {errors[1]:.1e}, and tol is "
        f"{tol:g}. {advice}"
    )


def _warn_if_too_fast(values: Values, basis: Basis) -> None:
    # A truncation is meant to lose detail, and a user's own functions may follow any oscillation.
    if isinstance(values, BasisShape) or basis._user_functions.series.shape[1]:
        return
    if basis.knots is not None:  # the advice would be for polynomials
        return
    if values.detail > max(_FAST_DETAIL, basis.size):
        oscillation = Oscillation.of(values.shape, basis.k_min, basis.k_max)
        if oscillation.least_size > basis.size:
            warn_caller(oscillation.complaint(basis.size))


class Factorisation(Shape):
    """``S = sum over i of a_i(k1) b_i(k2) c_i(k3)``, averaged over the orders of the sides.

    `Result.factorise` makes one. `cmb.polyspec_input` and `cmb.ksw_input` give its factors.
    """

    _values: Products

    def __init__(
        self,
        products: Products,
        errors: ErrorBudget,
        error: float,
        default_ns: float | None,
        power_law: PowerLaw | None = None,
        origin: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(products, errors, power_law, origin)
        self._error, self._ns = error, default_ns

    @property
    def _default_ns(self) -> float | None:
        return self._ns

    @property
    def rank(self) -> int:
        """The number of terms."""
        return self._values.rank

    @property
    def error(self) -> float:
        """The rms error of S over the rms of S, with the CMB's weight on each triangle.

        It is measured at triangles that the fit did not use, and the source's own error is added
        in quadrature. The CMB's correlation of the two shapes is near ``1 - error^2 / 2``.
        """
        return self._error

    def save(self, path: PathLike) -> None:
        """Write an ``.npz`` file, whole or not at all, that `pyprimodal.load` reads."""
        header = {
            "k_range": [self.k_min, self.k_max],
            "scale": self._values.scale,
            "error": None if math.isnan(self.error) else self.error,
            "ns": self._ns,
        }
        self._save_fit(path, "factorisation", header, {"parameters": self._values.parameters})

    def __repr__(self) -> str:
        return (
            f"<Factorisation of rank {self.rank}, k from {self.k_min:.3g} to {self.k_max:.3g}, "
            f"error {self.error:.2g}>"
        )


class Expansion(Shape):
    """``S(k1, k2, k3) = sum over all p, r, s of coefficients[p, r, s] q_p(k1) q_r(k2) q_s(k3)``.

    This is eq. 3.1 of Clarke & Shellard.

    Parameters
    ----------
    basis : Basis
        The functions q_p.
    coefficients : array_like, shape (size, size, size)
        A symmetric tensor, in the units of ``k^(3/2)``, or of ``k^3`` for splines.
    origin : mapping, optional
        What made it, as JSON data. An expansion of a result holds the scenario and settings here;
        the "error" among them is the result's, not the expansion's.
    """

    _values: BasisShape

    def __init__(
        self, basis: Basis, coefficients: ArrayLike, *, origin: Mapping[str, Any] | None = None
    ) -> None:
        tensor = np.array(coefficients, dtype=float, order="C")
        largest = np.abs(tensor).max(initial=0.0)
        if tensor.shape != (basis.size,) * 3 or not math.isfinite(largest):
            raise InputError(
                f"The coefficients must be finite and of shape {(basis.size,) * 3}; "
                f"their shape is {tensor.shape}."
            )
        # Each difference is antisymmetric, so its largest entry is also its largest in size.
        if any((tensor - tensor.swapaxes(1, i)).max() > _ASYMMETRY * largest for i in (0, 2)):
            raise InputError("The coefficients must be symmetric in their three indices.")
        tensor.flags.writeable = False
        origin = dict(origin or {})
        # Given coefficients define their shape exactly, unless they say that a fit made them.
        errors = ErrorBudget(math.nan if "fit" in origin else 0.0)
        power_law = PowerLaw.read(origin, (basis.k_min, basis.k_max))
        super().__init__(BasisShape(basis, tensor), errors, power_law, origin)

    @property
    def _default_ns(self) -> float | None:
        return super()._default_ns if self.basis.ns is None else self.basis.ns

    @property
    def basis(self) -> Basis:
        """The functions q_p."""
        return self._values.basis

    @property
    def origin(self) -> dict[str, Any]:
        """What made the expansion, as JSON data. Changing it changes no value."""
        return self._origin

    @origin.setter
    def origin(self, origin: dict[str, Any]) -> None:
        self._origin = origin

    @property
    def error(self) -> float:
        """The rms error of S over the rms of S, on the tetrapyd, the result's error included.

        It is measured when first asked for, against the result or function that was expanded. A
        truncation or a change of basis adds its own loss in quadrature. It is 0 for coefficients
        given by hand, and NaN for a fit whose error was not recorded, as in files of version 1.
        The largest triangles dominate it, so see `fnl_error` too.
        """
        return self._errors.error((self.k_min, self.k_max))

    @property
    def fnl_error(self) -> float:
        """The rms error of the reduced fnl over the rms of fnl, in a measure fair to every scale.

        The longest side is even in ln k over the range, the shortest is even in ln k from `k_min`
        to the longest, and the third is even over what closes the triangle. A shape with no
        spectrum takes a flat one. In all else it is like `error`; files of version 2 give NaN.
        """
        return self._errors.error((self.k_min, self.k_max), of_fnl=True)

    @property
    def worst_triangle(self) -> Triangle | None:
        """The `sides` at which expanding lost most, and the `error` of S there.

        That error is relative to the larger of ``|S|`` and the rms of S in the bulk (sides above
        ``k_max / 5``). It is None where `error` is not measured.
        """
        if math.isnan(self._errors.source_error):
            return None
        return self._errors.worst(self.k_min, self.k_max)

    @property
    def coefficients(self) -> Array:
        """The symmetric tensor, shape (size, size, size). It is read-only."""
        return self._values.tensor

    @property
    def indices(self) -> NDArray[np.intp]:
        """The triples ``p <= r <= s`` that label `packed`, sorted by s, then r, then p."""
        return np.column_stack(packing(self.basis.size)[0])

    @property
    def packed(self) -> Array:
        """The coefficients alpha_n of the normalised symmetrised products Q_n (eqs. 3.2-3.3).

        ``alpha_n = Xi * coefficients[p, r, s]``, where Xi^2 counts the distinct orders of the
        triple in `indices`: 1, 3 or 6. This is eq. 3.23, for a tensor summed over all p, r, s.
        """
        triples, norms = packing(self.basis.size)
        return norms * self.coefficients[triples]

    def truncate(self, size: int) -> "Expansion":
        """The projection on the same basis at a smaller size, its augmenting functions kept.

        Splines get the best knots for that size.
        """
        size = whole_number("The size to truncate to", size, 1, self.basis.size)
        if self.basis.name == SPLINE and size < self.basis.size:
            return self.expand(SPLINE, size)
        return self.expand(resized(self.basis, size))

    def save(self, path: PathLike) -> None:
        """Write an ``.npz`` file, whole or not at all, that `pyprimodal.load` reads."""
        basis = stored_basis(self.basis)
        arrays = {"coefficients": self.coefficients, **basis.arrays}
        self._save_fit(path, "expansion", {"basis": basis.header}, arrays)

    def export(self, path: PathLike, format: str = "fortran") -> None:
        """Write the coefficients and the basis for another code, whole or not at all.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        format : {"fortran"}
            Text for ``primodal.f90``, which ``pyprimodal export --reader DIR`` supplies.
        """
        one_of("format", format, FORMATS)
        write_fortran(self, path)

    def __repr__(self) -> str:
        # Showing an expansion must not start the measurement.
        is_known = all(step.is_measured for step in self._errors.steps) and self.error > 0
        error = f", error {self.error:.1e}" if is_known else ""
        return f"<Expansion in {repr(self.basis)[7:-1]}{error}>"


def restored_expansion(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Expansion:
    """The inverse of `Expansion.save`."""
    basis = restored_basis(header["basis"], arrays)
    expansion = Expansion(basis, arrays["coefficients"], origin=header["origin"])
    return expansion._restore_fit(header, arrays)


def restored_factorisation(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Factorisation:
    """The inverse of `Factorisation.save`."""
    stored = arrays["parameters"]
    parameters = shaped(stored, max(1, len(stored)), 3, max(2, stored.shape[-1]))
    products = Products(*checked_range(*header["k_range"]), float(header["scale"]), parameters)
    error = math.nan if header["error"] is None else float(header["error"])
    errors = ErrorBudget(error, (FNL_UNKNOWN,))  # unless the file has its own
    return Factorisation(products, errors, error, header["ns"])._restore_fit(header, arrays)
