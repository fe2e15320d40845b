"""A basis carried to the sky: the step that is paid once for each basis and cosmology."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import AccuracyWarning, InputError, whole_number
from ..modal.basis import Basis
from ..modal.smooth_spectrum import smooth_spectrum
from ..support.archive import PathLike, shaped, write_archive
from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array
from .amplitude import power_law
from .multipoles import Integers, sampled_triples
from .radial import contract, projected, radial_rule, wavenumber_weights
from .transfer import (
    K_PIVOT,
    MAX_MULTIPOLE,
    ROUGH_DISTANCE,
    Transfer,
    checked_cosmology,
    fingerprint,
    largest_wavenumber,
    run_camb,
)

#: Planck's templates, as weights of P^0 P^1 P^1, P^(1/3) P^(2/3) P^1 and (P^(2/3))^3.
TEMPLATES = {"local": (1, 0, 0), "equilateral": (-3, 3, -6), "orthogonal": (-9, 9, -24)}
_LEAST_COVERAGE = 0.97  # of C_l
_MOST_BYTES = 3e9

_last_run: dict[str, Transfer] = {}


class Projection:
    """The functions of a basis, integrated against a cosmology's transfer functions.

    Any number of models can then be contracted with it, by `reduced_bispectrum`, `fisher_matrix`
    and `forecast`.

    Parameters
    ----------
    basis : Basis
        With k in 1/Mpc. Where its range goes beyond what the CMB sees, the same kind and size of
        basis is made on the part that it does see, and every shape is carried into that.
    camb_params : camb.CAMBparams, optional
        A flat cosmology. The default is close to Planck's 2018 best fit.
    l_max : int, optional
        Hold the multipoles that Fisher matrices up to `l_max` need. The default is 2000, unless
        `ells` is given.
    ells : array_like of int, optional
        Further multipoles to hold, for `reduced_bispectrum`.
    progress : bool
        Show a progress bar.

    Attributes
    ----------
    basis : Basis
    l_max : int or None
    ells : ndarray
        The multipoles that it holds.
    """

    def __init__(
        self,
        basis: Basis,
        camb_params: Any = None,
        l_max: int | None = None,
        *,
        ells: ArrayLike | None = None,
        progress: bool = False,
    ) -> None:
        from tqdm import tqdm

        if not isinstance(basis, Basis):
            raise InputError("A projection needs a Basis, such as expansion.basis.")
        if l_max is not None or ells is None:
            l_max = whole_number("l_max", 2000 if l_max is None else l_max, 4, MAX_MULTIPOLE)
        wanted = [] if ells is None else [checked_multipoles(ells).ravel()]
        self._set(basis, l_max, sampled_triples(l_max) if l_max else np.empty((0, 3), int))
        self.ells = np.unique(np.concatenate([*wanted, self._triples.ravel()]))
        highest = self.highest
        k_range = basis.k_min, min(basis.k_max, largest_wavenumber(highest))
        if k_range[1] < 1.1 * k_range[0] or k_range[1] < 1e-4:
            raise _unseen(basis)
        size = (
            16 * len(self.ells) * len(radial_rule(ROUGH_DISTANCE, k_range[1])[0]) * (basis.size + 4)
        )
        if size > _MOST_BYTES:
            raise InputError(
                f"The projection would take {size / 1e9:.1f} GB, above the limit of "
                f"{_MOST_BYTES / 1e9:.0f}. Ask for fewer multipoles at once, or a smaller basis."
            )

        with tqdm(total=len(self.ells), desc="CAMB", unit="l", disable=not progress) as bar:
            transfer = _transfer(checked_cosmology(camb_params), highest)
            k_range = max(k_range[0], float(transfer.k[0])), min(k_range[1], float(transfer.k[-1]))
            if k_range[1] < 1.1 * k_range[0]:
                raise _unseen(basis)
            if k_range != (basis.k_min, basis.k_max):
                self.seen_basis = basis._resized(basis.size, k_range)
            bar.set_description("Projecting")
            bar.reset()
            self.log_power, self._spectra = transfer.log_power, transfer.spectra
            self._A_s, self._n_s = smooth_spectrum(self.log_power, K_PIVOT)
            radii, self._weights = radial_rule(transfer.distance, k_range[1])
            self._table: Array = np.empty((len(self.ells), 2, len(radii), basis.size))
            self._powers: Array = np.empty((len(self.ells), 2, len(radii), 4))
            rows = projected(self._functions, k_range, transfer, self.ells, radii)
            for row, values in enumerate(rows):
                self._table[row], self._powers[row] = np.split(values, [basis.size], axis=2)
                bar.update()
        self._coverage = _coverage(transfer, basis)

    def _set(self, basis: Basis, l_max: int | None, triples: Integers) -> None:
        self.basis, self.l_max, self._triples = basis, l_max, triples
        self.seen_basis = basis  # the one that is projected
        self._templates: dict[str, Array] = {}

    @property
    def highest(self) -> int:
        """The highest multipole that it serves."""
        return max(int(self.ells[-1]), self.l_max or 0)

    def _functions(self, k: Array) -> Array:
        """The basis, then k^2 P^(n/3) for n = 0 to 3, from which the templates are exactly made."""
        power = 2 * np.pi**2 * self._A_s * (k / K_PIVOT) ** (self._n_s - 1) / k**3
        return np.hstack(
            [self.seen_basis(k), k[:, None] ** 2 * power[:, None] ** (np.arange(4) / 3)]
        )

    def _require_held(self, ells: Integers) -> None:
        missing = np.setdiff1d(ells, self.ells)
        if len(missing):
            raise InputError(
                f"The projection does not hold l = {missing[0]}. Make it with ells= the "
                "multipoles that you need; its attribute ells lists those that it has."
            )

    def _bispectra(self, shape: Array | str, triples: Integers) -> Array:
        """B for all fields, (triples, 2, 2, 2), of a coefficient tensor or a template's name."""
        rows = np.searchsorted(self.ells, triples)
        if not isinstance(shape, str):
            return contract(self._table, self._weights, shape, rows)
        tensor = np.zeros((4, 4, 4))
        for weight, powers in zip(TEMPLATES[shape], ((0, 3, 3), (1, 2, 3), (2, 2, 2)), strict=True):
            for order in itertools.permutations(powers):
                tensor[order] = 6 / 5 * weight
        return contract(self._powers, self._weights, tensor, rows)

    def _sampled(self, shape: Array | str) -> Array:
        """The same at the triples of a Fisher sum."""
        if not isinstance(shape, str):
            return self._bispectra(shape, self._triples)
        if shape not in self._templates:
            self._templates[shape] = self._bispectra(shape, self._triples)
        return self._templates[shape]

    def _warn_if_uncovered(self, ells: Integers, fields: ArrayLike) -> None:
        """For multipoles and their fields, 0 or 1, which broadcast together."""
        covered = self._coverage[ells - 2, np.asarray(fields)]
        missed = np.unique(np.broadcast_to(ells, covered.shape)[covered < _LEAST_COVERAGE])
        if len(missed):
            best = 2 + int(np.argmax(self._coverage.min(axis=1)))
            runs = [run for run in (missed[missed <= best], missed[missed > best]) if len(run)]
            listed = " and ".join(" to ".join(map(str, np.unique(run[[0, -1]]))) for run in runs)
            warnings.warn(
                f"The k range, {self.basis.k_min:.3g} to {self.basis.k_max:.3g} per Mpc, does not "
                f"cover the multipoles {listed}: it holds as little as {covered.min():.0%} of C_l. "
                "A range from 3e-5 to 0.35 covers l = 2 to 2500.",
                AccuracyWarning,
                stacklevel=3,
            )

    def save(self, path: PathLike) -> None:
        """Write an ``.npz`` file, whole or not at all, that `pyprimodal.load` reads."""
        basis, arrays = self.basis._stored()
        header = {"basis": basis, "l_max": self.l_max, "A_s": self._A_s, "n_s": self._n_s}
        header["seen_basis"], seen = self.seen_basis._stored()
        arrays |= {f"seen_{name}": array for name, array in seen.items()}
        arrays |= {"power_edges": self.log_power.edges, "power_series": self.log_power.series}
        arrays |= {name: getattr(self, f"_{name}") for name in _STORED}
        write_archive(path, "projection", header, {"ells": self.ells, **arrays})

    @classmethod
    def _restored(cls, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> "Projection":
        self = cls.__new__(cls)
        triples = shaped(arrays["triples"], len(arrays["triples"]), 3).astype(int)
        self._set(Basis._restored(header["basis"], arrays), header["l_max"], triples)
        self._A_s, self._n_s = float(header["A_s"]), float(header["n_s"])
        if header["format_version"] > 1:
            seen = {name[5:]: array for name, array in arrays.items() if name.startswith("seen_")}
            self.seen_basis = Basis._restored(header["seen_basis"], seen)
            panels, _, terms = arrays["power_series"].shape
            self.log_power = Piecewise(
                shaped(arrays["power_edges"], panels + 1),
                shaped(arrays["power_series"], panels, 1, terms),
            )
        else:
            self.log_power = power_law(self._A_s, self._n_s)
        self.ells, self._weights = arrays["ells"].astype(int), arrays["weights"]
        leading, count = (len(self.ells), 2, len(self._weights)), len(arrays["coverage"])
        self._table = shaped(arrays["table"], *leading, self.seen_basis.size)
        self._powers = shaped(arrays["powers"], *leading, 4)
        self._spectra = shaped(arrays["spectra"], count, 2, 2)
        self._coverage = shaped(arrays["coverage"], count, 2)
        return self

    def __repr__(self) -> str:
        return f"<Projection at {len(self.ells)} multipoles up to {self.ells[-1]}, of {self.basis}>"


_STORED = ("triples", "weights", "table", "powers", "spectra", "coverage")


def _unseen(basis: Basis) -> InputError:
    return InputError(
        f"The CMB sees next to nothing of k from {basis.k_min:g} to {basis.k_max:g}. "
        "It needs about 1e-4 to 0.2, in 1/Mpc."
    )


def checked_multipoles(ells: ArrayLike) -> Integers:
    """`ells` as an array of integers, if they are multipoles."""
    try:
        values = np.asarray(ells, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    valid = (values >= 2) & (values <= MAX_MULTIPOLE) & (values == np.round(values))
    if not values.size or not valid.all():
        raise InputError(f"Multipoles must be whole numbers from 2 to {MAX_MULTIPOLE}.")
    return values.astype(int)


def _transfer(params: Any, l_max: int) -> Transfer:
    """CAMB's run, which the next projection can share."""
    key = f"{fingerprint(params)} {l_max}"
    if key not in _last_run:
        _last_run.clear()
        _last_run[key] = run_camb(params, l_max)
    return _last_run[key]


def _coverage(transfer: Transfer, basis: Basis) -> Array:
    """The share of each C_l that comes from the basis's range, for a flat spectrum."""
    k = transfer.k
    ranges = [wavenumber_weights(k, basis.k_min, basis.k_max), np.gradient(k)]
    inside, whole = (
        np.einsum("lxk,lxk,k->lx", transfer.delta, transfer.delta, w / k) for w in ranges
    )
    return inside / whole
