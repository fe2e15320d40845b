"""A basis carried to the sky: the step that is paid once for each basis and cosmology."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, warn_caller, whole_number
from ..shapes.basis import Basis, spline_basis
from ..shapes.expansion import AnyShape, Expansion, Shape
from ..shapes.power_law import PowerLaw, smooth_spectrum
from ..support.archive import PathLike
from ..support.progress import ticking_bar
from ..support.wavenumbers import Array
from ..support.wrapper import Wrapper
from .experiment import PLANCK, Experiment
from .form import LARGEST_PREPARED, require_preparable
from .multipoles import Integers, sampled_triples
from .radial import projected, radial_rule, wavenumber_weights
from .record import POWER_COUNT, ProjectionRecord, write_projection
from .shapes import splines_for, splines_like
from .transfer import (
    K_PIVOT,
    MAX_MULTIPOLE,
    NARROWEST,
    ROUGH_DISTANCE,
    Transfer,
    checked_cosmology,
    largest_wavenumber,
    shared_transfer,
    unseen,
)

_MOST_BYTES = 3e9  # of the tables, so that a slip in the arguments cannot exhaust the memory
_LEAST_SEEN_K = 1e-4  # in 1/Mpc: longer waves lie beyond the quadrupole


class Projection(Wrapper[ProjectionRecord]):
    """The functions of a basis, integrated against a cosmology's transfer functions.

    Any number of models can then be contracted with it, by `reduced_bispectrum`, `fisher_matrix`
    and `forecast`.

    Parameters
    ----------
    basis : Basis or Result
        A result gets splines that hold its own shape, features included, and any smooth one. For
        a family of features, give `Basis.for_shapes`. Any basis but splines is replaced inside by
        splines of like resolution. Only the k that the CMB sees, in 1/Mpc, are projected.
    camb_params : camb.CAMBparams, optional
        A flat cosmology. The default is close to Planck's 2018 best fit.
    l_max : int, optional
        Hold the multipoles that Fisher matrices up to `l_max` need. The default is 2000, unless
        `ells` is given.
    ells : array_like of int, optional
        Further multipoles to hold, for `reduced_bispectrum`.
    progress : bool
        Show a progress bar, on a terminal or in a notebook.

    Attributes
    ----------
    basis : Basis
    l_max : int or None
    ells : ndarray
        The multipoles that it holds.
    """

    def __init__(
        self,
        basis: Basis | AnyShape,
        camb_params: Any = None,
        l_max: int | None = None,
        *,
        ells: ArrayLike | None = None,
        progress: bool = False,
    ) -> None:
        if isinstance(basis, Expansion) or not isinstance(basis, Basis | Shape):
            raise InputError("A projection needs a Basis, such as expansion.basis, or a Result.")
        if l_max is not None or ells is None:
            l_max = whole_number("l_max", 2000 if l_max is None else l_max, 4, MAX_MULTIPOLE)
        wanted = [] if ells is None else [checked_multipoles(ells).ravel()]
        triples = sampled_triples(l_max) if l_max else np.empty((0, 3), int)
        held = np.unique(np.concatenate([*wanted, triples.ravel()]))
        highest = max(int(held[-1]), l_max or 0)
        if isinstance(basis, Shape):
            basis = splines_for(basis, highest, bool(l_max))
        k_range = basis.k_min, min(basis.k_max, largest_wavenumber(highest))
        if k_range[1] < NARROWEST * k_range[0] or k_range[1] < _LEAST_SEEN_K:
            raise unseen(basis)
        count = 2 * splines_like(basis, k_range, bool(l_max)).size
        size = 16 * len(held) * len(radial_rule(ROUGH_DISTANCE, k_range[1])[0]) * count
        if size > _MOST_BYTES:
            raise InputError(
                f"The projection would take {size / 1e9:.1f} GB, above the limit of "
                f"{_MOST_BYTES / 1e9:.0f}. Ask for fewer multipoles at once, or a smaller basis."
            )

        with ticking_bar(None, "run", shown=progress, desc="Running CAMB", delay=0):
            transfer = shared_transfer(checked_cosmology(camb_params), highest)
        k_range = max(k_range[0], float(transfer.k[0])), min(k_range[1], float(transfer.k[-1]))
        if k_range[1] < NARROWEST * k_range[0]:
            raise unseen(basis)
        seen_basis = _halved(splines_like(basis, k_range, bool(l_max)))
        law = smooth_spectrum(transfer.log_power, K_PIVOT)
        radii, weights = radial_rule(transfer.distance, k_range[1])
        table = np.empty((len(held), 2, len(radii), seen_basis.size))
        powers = np.empty((len(held), 2, len(radii), POWER_COUNT))
        rows = projected(partial(_functions, seen_basis, law), k_range, transfer, held, radii)
        with ticking_bar(len(held), "l", shown=progress, desc="Projecting", delay=0) as bar:
            for row, values in enumerate(rows):
                table[row], powers[row] = np.split(values, [seen_basis.size], axis=2)
                bar.update()
        self._inner = ProjectionRecord(
            basis=basis,
            seen_basis=seen_basis,
            l_max=l_max,
            ells=held,
            triples=triples,
            log_power=transfer.log_power,
            power_law=law,
            weights=weights,
            table=table,
            powers=powers,
            spectra=transfer.spectra,
            coverage=_coverage(transfer, basis),
        )

    @property
    def basis(self) -> Basis:
        """The basis that was given, or the splines that were chosen for a result."""
        return self._inner.basis

    @property
    def l_max(self) -> int | None:
        """The highest multipole of a Fisher matrix, if it was made for one."""
        return self._inner.l_max

    @property
    def ells(self) -> Integers:
        """The multipoles that it holds."""
        return self._inner.ells

    def prepare(self, experiment: Experiment = PLANCK, *, progress: bool = False) -> None:
        """Pay once to make every later Fisher matrix and forecast for an experiment fast.

        It builds the Fisher matrix of the basis's own products, which `save` then keeps. At size
        30 and ``l_max = 2000`` that takes a few minutes and 100 MB. Results change by under 1e-6.
        The more than 36 splines that a feature may need are too many: they get a warning, and
        their forecasts remain sums over multipoles.

        Parameters
        ----------
        experiment : Experiment
            Those that differ only in `sky_fraction` share the work.
        progress : bool
            Show a progress bar, on a terminal or in a notebook.
        """
        if not isinstance(experiment, Experiment):
            raise InputError("Give an Experiment to prepare for, such as cmb.PLANCK.")
        record = self._inner
        record.require_serves(experiment)
        if self.basis.knots is None:
            require_preparable(self.basis.size)
        if (size := record.coarse_basis.size) > LARGEST_PREPARED:
            warn_caller(
                f"The {size} splines are too many to prepare, as the limit is {LARGEST_PREPARED}. "
                "Forecasts remain sums over multipoles, which are slower but no less accurate."
            )
        elif not record.form_for(experiment):
            record.prepare(experiment, bool(progress))

    def save(self, path: PathLike) -> None:
        """Write an ``.npz`` file, whole or not at all, that `pyprimodal.load` reads."""
        write_projection(self._inner, path)

    def __repr__(self) -> str:
        return f"<Projection at {len(self.ells)} multipoles up to {self.ells[-1]}, of {self.basis}>"


def _functions(basis: Basis, law: PowerLaw, k: Array) -> Array:
    """The basis, then k^2 P^(n/3) for n = 0 to 3, from which the templates are exactly made."""
    power = 2 * np.pi**2 * law.amplitude * (k / K_PIVOT) ** (law.ns - 1) / k**3
    return np.hstack([basis(k), k[:, None] ** 2 * power[:, None] ** (np.arange(POWER_COUNT) / 3)])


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


def _halved(splines: Basis) -> Basis:
    """The splines with a further knot amid each interval."""
    knots = np.asarray(splines.knots)
    return spline_basis(np.sort(np.append(knots, np.sqrt(knots[1:] * knots[:-1]))))


def _coverage(transfer: Transfer, basis: Basis) -> Array:
    """The share of each C_l that comes from the basis's range, for a flat spectrum."""
    k = transfer.k
    ranges = [wavenumber_weights(k, basis.k_min, basis.k_max), np.gradient(k)]
    inside, whole = (
        np.einsum("lxk,lxk,k->lx", transfer.delta, transfer.delta, w / k) for w in ranges
    )
    return inside / whole
