"""A basis carried to the sky: the step that is paid once for each basis and cosmology."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, warn_caller, whole_number
from ..shapes.basis import Basis, restored_basis, spline_basis, stored_basis
from ..shapes.power_law import PowerLaw, smooth_spectrum
from ..shapes.quadrature import SEEN_RANGE
from ..shapes.shape import Expansion, Shape
from ..shapes.splines import DEGREE
from ..support.archive import PathLike, shaped, write_archive
from ..support.piecewise import Piecewise
from ..support.progress import ticking_bar
from ..support.wavenumbers import Array
from .experiment import PLANCK, Experiment, Terms, sampled_triples, triple_weights, whitening
from .form import (
    LARGEST_PREPARED,
    Form,
    built_form,
    require_preparable,
    restored_forms,
    stored_forms,
)
from .radial import contract, projected, radial_rule, wavenumber_weights
from .shapes import splines_for, splines_like
from .transfer import (
    K_PIVOT,
    MAX_MULTIPOLE,
    NARROWEST,
    ROUGH_DISTANCE,
    Integers,
    Transfer,
    checked_cosmology,
    largest_wavenumber,
    power_law,
    shared_transfer,
    unseen,
)

_MOST_BYTES = 3e9  # of the tables, so that a slip in the arguments cannot exhaust the memory
_LEAST_SEEN_K = 1e-4  # in 1/Mpc: longer waves lie beyond the quadrupole
_LEAST_COVERAGE = 0.97  # the share of C_l that the range of k must hold to pass with no warning

#: Planck's templates. The first two are eqs. 2.26 and 2.29 of Clarke & Shellard, arXiv:2012.08546.
#: Each gives ``B / (6 fnl / 5)`` as the weights of three products, summed over their orders:
#: P1 P2, P1^(1/3) P2^(2/3) P3 and (P1 P2 P3)^(2/3).
TEMPLATES = {"local": (1, 0, 0), "equilateral": (-3, 3, -6), "orthogonal": (-9, 9, -24)}
_THIRDS = ((0, 3, 3), (1, 2, 3), (2, 2, 2))  # the powers of P^(1/3) in those three products
_POWER_COUNT = 4  # the powers of P^(1/3) that are projected, from 0 to 3


class Projection:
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
        The one that was given, or the splines that were chosen for a result.
    l_max : int or None
        The highest multipole of a Fisher matrix, if it was made for one.
    ells : ndarray
        The multipoles that it holds.
    """

    # The basis that is projected, on the part of the range that the CMB sees. Splines have each
    # interval halved, for single triples. Only files of versions 1 and 2 hold any other kind.
    _seen_basis: Basis
    _triples: Integers  # the multipoles at which a Fisher sum is sampled
    _log_power: Piecewise  # the cosmology's ln P against ln k
    _power_law: PowerLaw  # the cosmology's A_s and n_s, for the templates
    _weights: Array  # of the integral over the radius
    _table: Array  # the projected basis, by multipole, field (T or E), radius and function
    _powers: Array  # the same for the powers of P
    _spectra: Array  # the lensed C_l from l = 2, as matrices over the fields
    _coverage: Array  # the share of each C_l that comes from the basis's range
    _forms: dict[Experiment, Form]  # that were prepared, for experiments on the whole sky
    _templates: dict[str, Array]  # the bispectra of those that were used, at `_triples`

    def __init__(
        self,
        basis: Basis | Shape,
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
        powers = np.empty((len(held), 2, len(radii), _POWER_COUNT))
        rows = projected(partial(_functions, seen_basis, law), k_range, transfer, held, radii)
        with ticking_bar(len(held), "l", shown=progress, desc="Projecting", delay=0) as bar:
            for row, values in enumerate(rows):
                table[row], powers[row] = np.split(values, [seen_basis.size], axis=2)
                bar.update()
        self.basis, self.l_max, self.ells = basis, l_max, held
        self._seen_basis, self._triples = seen_basis, triples
        self._log_power, self._power_law = transfer.log_power, law
        self._weights, self._table, self._powers = weights, table, powers
        self._spectra, self._coverage = transfer.spectra, _coverage(transfer, basis)
        self._forms, self._templates = {}, {}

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
        self._require_serves(experiment)
        if self.basis.knots is None:
            require_preparable(self.basis.size)
        if (size := self._coarse_basis.size) > LARGEST_PREPARED:
            warn_caller(
                f"The {size} splines are too many to prepare, as the limit is {LARGEST_PREPARED}. "
                "Forecasts remain sums over multipoles, which are slower but no less accurate."
            )
        elif not self._form_for(experiment):
            terms, is_local = self._terms(experiment), self._seen_basis.knots is not None
            total, label = int(np.count_nonzero(terms.weights)), "Preparing fast forecasts"
            with ticking_bar(total, "triple", shown=bool(progress), desc=label) as bar:
                fixed = np.array([terms.whitened(self._sampled(name)) for name in TEMPLATES])
                self._forms[replace(experiment, sky_fraction=1.0)] = built_form(
                    self._coarse_table, self._weights, terms, fixed, is_local, bar.update
                )

    def save(self, path: PathLike) -> None:
        """Write an ``.npz`` file, whole or not at all, that `pyprimodal.load` reads."""
        basis, seen = stored_basis(self.basis), stored_basis(self._seen_basis)
        forms = stored_forms(self._forms)
        header = {
            "basis": basis.header,
            "l_max": self.l_max,
            "A_s": self._power_law.amplitude,
            "n_s": self._power_law.ns,
            "seen_basis": seen.header,
            "forms": forms.header,
        }
        arrays = {
            "ells": self.ells,
            **basis.arrays,
            **{f"seen_{name}": array for name, array in seen.arrays.items()},
            **self._log_power.stored("power"),
            "triples": self._triples,
            "weights": self._weights,
            "table": self._table,
            "powers": self._powers,
            "spectra": self._spectra,
            "coverage": self._coverage,
            **forms.arrays,
        }
        write_archive(path, "projection", header, arrays)

    def __repr__(self) -> str:
        return f"<Projection at {len(self.ells)} multipoles up to {self.ells[-1]}, of {self.basis}>"

    @cached_property
    def _coarse_basis(self) -> Basis:
        """The splines on every other knot, which serve a Fisher sum and check a single triple."""
        knots = self._seen_basis.knots
        return self._seen_basis if knots is None else spline_basis(knots[::2])

    @cached_property
    def _coarse_table(self) -> Array:
        """Their projection, which follows exactly from that of the finer ones."""
        knots = self._seen_basis.knots
        return self._table if knots is None else self._table @ _refinement(knots[::2], knots)

    def _require_serves(self, experiment: Experiment) -> None:
        """Refuse an experiment whose Fisher sum it does not hold."""
        if experiment.l_max > (self.l_max or 0):
            raise InputError(
                f"The experiment needs a projection made with l_max={experiment.l_max}."
            )

    def _require_held(self, ells: Integers) -> None:
        """Refuse multipoles that were not projected."""
        missing = np.setdiff1d(ells, self.ells)
        if len(missing):
            raise InputError(
                f"The projection does not hold l = {missing[0]}. Make it with ells= the "
                "multipoles that you need; its attribute ells lists those that it has."
            )

    def _bispectra(self, shape: Array | str, triples: Integers) -> Array:
        """The reduced bispectra, shape (triples, 2, 2, 2), of coefficients or a named template."""
        rows = np.searchsorted(self.ells, triples)
        if not isinstance(shape, str):
            table = self._table if len(shape) == self._seen_basis.size else self._coarse_table
            return contract(table, self._weights, shape, rows)
        tensor = np.zeros((_POWER_COUNT,) * 3)
        for weight, powers in zip(TEMPLATES[shape], _THIRDS, strict=True):
            for order in itertools.permutations(powers):
                tensor[order] = 6 / 5 * weight
        return contract(self._powers, self._weights, tensor, rows)

    def _fisher(self, shapes: list[Array | str], experiment: Experiment) -> Array:
        """The Fisher matrix of coefficients in the coarse basis, and of named templates."""
        matrix = None
        if form := self._form_for(experiment):
            numbered = [list(TEMPLATES).index(s) if isinstance(s, str) else s for s in shapes]
            matrix = form.fisher(numbered, len(TEMPLATES))
        if matrix is None:
            terms = self._terms(experiment)
            signals = np.array([terms.whitened(self._sampled(shape)) for shape in shapes])
            matrix = np.einsum("sna,tna,n->st", signals, signals, terms.weights)
        return experiment.sky_fraction * matrix

    def _form_for(self, experiment: Experiment) -> Form | None:
        """The form that was prepared for an experiment, on any share of the sky."""
        return self._forms.get(replace(experiment, sky_fraction=1.0))

    def _terms(self, experiment: Experiment) -> Terms:
        return Terms(
            np.searchsorted(self.ells, self._triples),
            triple_weights(self._triples, experiment.l_min, experiment.l_max) / 6,
            whitening(experiment, self._spectra)[self.ells - 2],
        )

    def _sampled(self, shape: Array | str) -> Array:
        """The bispectra at the triples of a Fisher sum."""
        if not isinstance(shape, str):
            return self._bispectra(shape, self._triples)
        if shape not in self._templates:
            self._templates[shape] = self._bispectra(shape, self._triples)
        return self._templates[shape]

    def _warn_if_uncovered(self, ells: Integers, fields: ArrayLike) -> None:
        """Warn if the range of k misses these multipoles. The fields, 0 or 1, broadcast."""
        covered = self._coverage[ells - 2, np.asarray(fields)]
        missed = np.unique(np.broadcast_to(ells, covered.shape)[covered < _LEAST_COVERAGE])
        if len(missed):
            best = 2 + int(np.argmax(self._coverage.min(axis=1)))
            runs = [run for run in (missed[missed <= best], missed[missed > best]) if len(run)]
            listed = " and ".join(" to ".join(map(str, np.unique(run[[0, -1]]))) for run in runs)
            warn_caller(
                f"The k range, {self.basis.k_min:.3g} to {self.basis.k_max:.3g} per Mpc, does not "
                f"cover the multipoles {listed}: it holds as little as {covered.min():.0%} of C_l. "
                "A range from 3e-5 to 0.35 covers l = 2 to 2500."
            )


def restored_projection(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> Projection:
    """The inverse of `Projection.save`, for every version of the format."""
    own = Projection.__new__(Projection)
    own.basis, own.l_max = restored_basis(header["basis"], arrays), header["l_max"]
    own.ells = arrays["ells"].astype(int)
    own._power_law = law = PowerLaw(float(header["A_s"]), float(header["n_s"]), K_PIVOT, SEEN_RANGE)
    if header["format_version"] > 1:
        seen = {n.removeprefix("seen_"): a for n, a in arrays.items() if n.startswith("seen_")}
        own._seen_basis = restored_basis(header["seen_basis"], seen)
        own._log_power = Piecewise.restored("power", arrays)
    else:
        own._seen_basis, own._log_power = own.basis, power_law(law.amplitude, law.ns)
    leading, count = (len(own.ells), 2, len(arrays["weights"])), len(arrays["coverage"])
    own._triples = shaped(arrays["triples"], len(arrays["triples"]), 3).astype(int)
    own._weights = arrays["weights"]
    own._table = shaped(arrays["table"], *leading, own._seen_basis.size)
    own._powers = shaped(arrays["powers"], *leading, _POWER_COUNT)
    own._spectra = shaped(arrays["spectra"], count, 2, 2)
    own._coverage = shaped(arrays["coverage"], count, 2)
    size = own._coarse_basis.size
    own._forms = restored_forms(header.get("forms", {}), arrays, size, len(TEMPLATES))
    own._templates = {}
    return own


def _functions(basis: Basis, law: PowerLaw, k: Array) -> Array:
    """The basis, then k^2 P^(n/3) for n = 0 to 3, from which the templates are exactly made."""
    power = 2 * np.pi**2 * law.amplitude * (k / K_PIVOT) ** (law.ns - 1) / k**3
    return np.hstack([basis(k), k[:, None] ** 2 * power[:, None] ** (np.arange(_POWER_COUNT) / 3)])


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


def _refinement(coarse: Array, fine: Array) -> Array:
    """Columns that make each coarse spline of the fine ones, by the Oslo algorithm."""
    t, tau = (np.pad(knots, DEGREE, "edge") for knots in (coarse, fine))
    count = len(fine) + DEGREE - 1
    shares = 1.0 * ((t[:-1] <= tau[:count, None]) & (tau[:count, None] < t[1:]))
    for degree in range(1, DEGREE + 1):
        spans = t[degree:] - t[:-degree]
        rise = (tau[degree:][:count, None] - t[:-degree]) / np.where(spans > 0, spans, np.inf)
        shares = (rise * shares)[:, :-1] + ((1 - rise) * shares)[:, 1:]
    return shares


def _coverage(transfer: Transfer, basis: Basis) -> Array:
    """The share of each C_l that comes from the basis's range, for a flat spectrum."""
    k = transfer.k
    ranges = [wavenumber_weights(k, basis.k_min, basis.k_max), np.gradient(k)]
    inside, whole = (
        np.einsum("lxk,lxk,k->lx", transfer.delta, transfer.delta, w / k) for w in ranges
    )
    return inside / whole
