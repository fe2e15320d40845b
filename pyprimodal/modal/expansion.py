"""A bispectrum as coefficients of a separable basis."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, one_of, whole_number
from ..support.archive import PathLike, write_archive
from ..support.wavenumbers import Array, checked_range
from .basis import Basis, Function, chosen_basis
from .export import FORMATS, write_fortran
from .misfit import Lineage, Triangle
from .nodal import interpolate
from .sampling import ShapeFunction
from .separable import SeparableShape


class Expansion(SeparableShape):
    """``S(k1, k2, k3) = sum over all p, r, s of coefficients[p, r, s] q_p(k1) q_r(k2) q_s(k3)``.

    Parameters
    ----------
    basis : Basis
        The functions q_p.
    coefficients : array_like, shape (size, size, size)
        A symmetric tensor, in the units of ``k^(3/2)``.
    origin : mapping, optional
        What made it, as JSON data. An expansion of a result holds the scenario and settings here;
        the "error" among them is the result's, not the expansion's.
    """

    def __init__(
        self, basis: Basis, coefficients: ArrayLike, *, origin: Mapping[str, Any] | None = None
    ) -> None:
        tensor = np.array(coefficients, dtype=float, order="C")
        if tensor.shape != (basis.size,) * 3 or not np.isfinite(tensor).all():
            raise InputError(
                f"The coefficients must be finite and of shape {(basis.size,) * 3}; "
                f"their shape is {tensor.shape}."
            )
        noise = 1e-10 * np.abs(tensor).max()
        if any(np.abs(tensor - tensor.swapaxes(axis, 2)).max() > noise for axis in (0, 1)):
            raise InputError("The coefficients must be symmetric in their three indices.")
        tensor.flags.writeable = False
        self.basis = basis
        self.origin = dict(origin or {})
        self.k_min, self.k_max = basis.k_min, basis.k_max
        self._tensor = tensor
        self._edges = basis._table.edges
        # Given coefficients define their shape exactly, unless they say that a fit made them.
        self.lineage = Lineage(math.nan if "fit" in self.origin else 0.0)

    @property
    def error(self) -> float:
        """The rms error of S over the rms of S, on the tetrapyd, the result's error included.

        It is measured when first asked for, against the result or function that was expanded. A
        truncation or a change of basis adds its own loss in quadrature. It is 0 for coefficients
        given by hand, and NaN for a fit whose error was not recorded, as in files of version 1.
        The largest triangles dominate it, so see `worst_triangle` too.
        """
        misfit = self.lineage.misfit(
            lambda longest, shortest: 1.0 * ((shortest >= self.k_min) & (longest <= self.k_max))
        )
        return math.hypot(self.lineage.source_error, misfit)

    @property
    def worst_triangle(self) -> Triangle | None:
        """The `sides` at which expanding lost most, and the `error` of S there.

        That error is relative to the larger of ``|S|`` and the rms of S in the bulk (sides above
        ``k_max / 5``). It is None where `error` is not measured.
        """
        if math.isnan(self.lineage.source_error):
            return None
        return self.lineage.worst(self.k_min, self.k_max)

    @property
    def coefficients(self) -> Array:
        """The symmetric tensor, shape (size, size, size). It is read-only."""
        return self._tensor

    @property
    def indices(self) -> NDArray[np.intp]:
        """The triples ``p <= r <= s`` that label `packed`, sorted by s, then r, then p."""
        s, r, p = np.ogrid[: self.basis.size, : self.basis.size, : self.basis.size]
        return np.argwhere((p <= r) & (r <= s))[:, ::-1]

    @property
    def packed(self) -> Array:
        """The coefficients alpha_n of the orthonormal symmetrised products Q_n.

        ``alpha_n = Xi * coefficients[p, r, s]``, where Xi^2 counts the distinct orders of the
        triple in `indices`: 1, 3 or 6.
        """
        p, r, s = self.indices.T
        orders = np.array([1, 3, 6])[(p != r).astype(int) + (r != s)]
        return np.sqrt(orders) * self._tensor[p, r, s]

    def truncate(self, size: int) -> "Expansion":
        """The projection on the same basis at a smaller size, its augmenting functions kept."""
        size = whole_number("The size to truncate to", size, 1, self.basis.size)
        return self.expand(self.basis._resized(size))

    def save(self, path: PathLike) -> None:
        """Write an ``.npz`` file, whole or not at all, that `pyprimodal.load` reads."""
        basis, arrays = self.basis._stored()
        lineage, misfits = self.lineage.stored()
        header = {"basis": basis, "origin": self.origin, "lineage": lineage}
        arrays |= misfits
        write_archive(path, "expansion", header, {"coefficients": self._tensor, **arrays})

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

    @classmethod
    def _restored(cls, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> "Expansion":
        basis = Basis._restored(header["basis"], arrays)
        expansion = cls(basis, arrays["coefficients"], origin=header["origin"])
        if header["format_version"] > 1:
            expansion.lineage = Lineage.restored(header["lineage"], arrays)
        return expansion

    def _ancestry(self) -> Lineage:
        return self.lineage

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles from before errors were recorded have no lineage.
        self.__dict__.update({"lineage": Lineage(math.nan), **state})

    def _functions(self, k: Array) -> Array:
        return np.ascontiguousarray(np.moveaxis(self.basis._table(k), 0, -1))

    def _default_ns(self) -> float | None:
        return self.origin.get("ns") if self.basis.ns is None else self.basis.ns

    def _origin(self) -> Mapping[str, Any]:
        return self.origin

    def __repr__(self) -> str:
        return f"<Expansion in {repr(self.basis)[7:]}"


def expand(
    function: ShapeFunction | SeparableShape,
    k_min: float,
    k_max: float,
    basis: str | Basis = "P01ns",
    size: int | None = None,
    ns: float | None = None,
    fit: str = "cube",
    *,
    augment: Sequence[Function] = (),
) -> Expansion:
    """Decompose any shape function in a separable basis.

    Parameters
    ----------
    function : callable
        A vectorised, symmetric ``S(k1, k2, k3) = (k1 k2 k3)^2 B_zeta``. It must be smooth on the
        whole cube, unphysical triangles included.
    k_min, k_max : float
        The range.
    basis, size, fit, augment
        As for `Result.expand`.
    ns : float, optional
        The spectral index for P1ns and P01ns. The default is 1, for which the two augmenting
        functions of P01ns are ``ln k`` and ``1/k``.

    Returns
    -------
    Expansion
    """
    k_min, k_max = checked_range(k_min, k_max)
    if ns is None and not isinstance(basis, Basis):
        ns = 1.0
    basis = chosen_basis(basis, size, k_min, k_max, ns, augment)
    if isinstance(function, SeparableShape):
        return function.expand(basis, fit=fit)
    return interpolate(function, k_min, k_max).expand(basis, fit=fit)
