"""What a projection holds, what is contracted with it, and its file."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, warn_caller
from ..shapes.basis import Basis, restored_basis, spline_basis, stored_basis
from ..shapes.power_law import PowerLaw
from ..shapes.splines import DEGREE
from ..support.archive import PathLike, shaped, write_archive
from ..support.piecewise import Piecewise
from ..support.progress import ticking_bar
from ..support.wavenumbers import Array
from .experiment import Experiment, whitening
from .form import Form, Terms, built_form, restored_forms, stored_forms
from .multipoles import Integers, triple_weights
from .radial import contract
from .transfer import power_law


class TemplateWeights(NamedTuple):
    """A template's ``B / (6 fnl / 5)``, as weights of three products summed over their orders."""

    pair: int  # P1 P2
    mixed: int  # P1^(1/3) P2^(2/3) P3
    even: int  # (P1 P2 P3)^(2/3)


#: Planck's templates. The first two are eqs. 2.26 and 2.29 of Clarke & Shellard, arXiv:2012.08546.
TEMPLATES = {
    "local": TemplateWeights(1, 0, 0),
    "equilateral": TemplateWeights(-3, 3, -6),
    "orthogonal": TemplateWeights(-9, 9, -24),
}
_THIRDS = ((0, 3, 3), (1, 2, 3), (2, 2, 2))  # the powers of P^(1/3) in those three products
POWER_COUNT = 4  # the powers of P^(1/3) that are projected, from 0 to 3
_LEAST_COVERAGE = 0.97  # the share of C_l that the range of k must hold to pass with no warning


@dataclass(eq=False)
class ProjectionRecord:
    """What a `Projection` holds. An axis of length 2 is for the fields T and E."""

    basis: Basis  # as it was given
    # The one that is projected, on the part of the range that the CMB sees. Splines have each
    # interval halved, for single triples. Only files of versions 1 and 2 hold any other kind.
    seen_basis: Basis
    l_max: int | None
    ells: Integers
    triples: Integers  # the multipoles at which a Fisher sum is sampled
    log_power: Piecewise  # the cosmology's ln P against ln k
    power_law: PowerLaw  # the cosmology's A_s and n_s, for the templates
    weights: Array  # of the integral over the radius
    table: Array  # the projected basis, by multipole, field, radius and function
    powers: Array  # the same for the powers of P
    spectra: Array  # the lensed C_l from l = 2, as matrices over the fields
    coverage: Array  # the share of each C_l that comes from the basis's range
    _templates: dict[str, Array] = field(default_factory=dict, init=False)
    #: The quadratic forms of Fisher sums, for experiments on the whole sky.
    forms: dict[Experiment, Form] = field(default_factory=dict)

    @cached_property
    def coarse_basis(self) -> Basis:
        """The splines on every other knot, which serve a Fisher sum and check a single triple."""
        knots = self.seen_basis.knots
        return self.seen_basis if knots is None else spline_basis(knots[::2])

    @cached_property
    def coarse_table(self) -> Array:
        """Their projection, which follows exactly from that of the finer ones."""
        knots = self.seen_basis.knots
        return self.table if knots is None else self.table @ _refinement(knots[::2], knots)

    def require_serves(self, experiment: Experiment) -> None:
        """Refuse an experiment whose Fisher sum it does not hold."""
        if experiment.l_max > (self.l_max or 0):
            raise InputError(
                f"The experiment needs a projection made with l_max={experiment.l_max}."
            )

    def require_held(self, ells: Integers) -> None:
        """Refuse multipoles that were not projected."""
        missing = np.setdiff1d(ells, self.ells)
        if len(missing):
            raise InputError(
                f"The projection does not hold l = {missing[0]}. Make it with ells= the "
                "multipoles that you need; its attribute ells lists those that it has."
            )

    def bispectra(self, shape: Array | str, triples: Integers) -> Array:
        """The reduced bispectra, shape (triples, 2, 2, 2), of coefficients or a named template."""
        rows = np.searchsorted(self.ells, triples)
        if not isinstance(shape, str):
            table = self.table if len(shape) == self.seen_basis.size else self.coarse_table
            return contract(table, self.weights, shape, rows)
        tensor = np.zeros((POWER_COUNT,) * 3)
        for weight, powers in zip(TEMPLATES[shape], _THIRDS, strict=True):
            for order in itertools.permutations(powers):
                tensor[order] = 6 / 5 * weight
        return contract(self.powers, self.weights, tensor, rows)

    def fisher(self, shapes: list[Array | str], experiment: Experiment) -> Array:
        """The Fisher matrix of coefficients in the coarse basis, and of named templates."""
        matrix = None
        if form := self.form_for(experiment):
            numbered = [list(TEMPLATES).index(s) if isinstance(s, str) else s for s in shapes]
            matrix = form.fisher(numbered, len(TEMPLATES))
        if matrix is None:
            terms = self._terms(experiment)
            signals = np.array([terms.whitened(self._sampled(shape)) for shape in shapes])
            matrix = np.einsum("sna,tna,n->st", signals, signals, terms.weights)
        return experiment.sky_fraction * matrix

    def form_for(self, experiment: Experiment) -> Form | None:
        """The form that was prepared for an experiment, on any share of the sky."""
        return self.forms.get(replace(experiment, sky_fraction=1.0))

    def prepare(self, experiment: Experiment, progress: bool) -> None:
        """Build the form for an experiment."""
        terms, is_local = self._terms(experiment), self.seen_basis.knots is not None
        total = int(np.count_nonzero(terms.weights))
        with ticking_bar(total, "triple", shown=progress, desc="Preparing fast forecasts") as bar:
            fixed = np.array([terms.whitened(self._sampled(name)) for name in TEMPLATES])
            form = built_form(self.coarse_table, self.weights, terms, fixed, is_local, bar.update)
        self.forms[replace(experiment, sky_fraction=1.0)] = form

    def _terms(self, experiment: Experiment) -> Terms:
        return Terms(
            np.searchsorted(self.ells, self.triples),
            triple_weights(self.triples, experiment.l_min, experiment.l_max) / 6,
            whitening(experiment, self.spectra)[self.ells - 2],
        )

    def _sampled(self, shape: Array | str) -> Array:
        """The bispectra at the triples of a Fisher sum."""
        if not isinstance(shape, str):
            return self.bispectra(shape, self.triples)
        if shape not in self._templates:
            self._templates[shape] = self.bispectra(shape, self.triples)
        return self._templates[shape]

    def warn_if_uncovered(self, ells: Integers, fields: ArrayLike) -> None:
        """Warn if the range of k misses these multipoles. The fields, 0 or 1, broadcast."""
        covered = self.coverage[ells - 2, np.asarray(fields)]
        missed = np.unique(np.broadcast_to(ells, covered.shape)[covered < _LEAST_COVERAGE])
        if len(missed):
            best = 2 + int(np.argmax(self.coverage.min(axis=1)))
            runs = [run for run in (missed[missed <= best], missed[missed > best]) if len(run)]
            listed = " and ".join(" to ".join(map(str, np.unique(run[[0, -1]]))) for run in runs)
            warn_caller(
                f"The k range, {self.basis.k_min:.3g} to {self.basis.k_max:.3g} per Mpc, does not "
                f"cover the multipoles {listed}: it holds as little as {covered.min():.0%} of C_l. "
                "A range from 3e-5 to 0.35 covers l = 2 to 2500."
            )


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


def write_projection(record: ProjectionRecord, path: PathLike) -> None:
    """Write an ``.npz`` file, whole or not at all."""
    basis, seen = stored_basis(record.basis), stored_basis(record.seen_basis)
    forms = stored_forms(record.forms)
    header = {
        "basis": basis.header,
        "l_max": record.l_max,
        "A_s": record.power_law.amplitude,
        "n_s": record.power_law.ns,
        "seen_basis": seen.header,
        "forms": forms.header,
    }
    arrays = {
        "ells": record.ells,
        **basis.arrays,
        **{f"seen_{name}": array for name, array in seen.arrays.items()},
        "power_edges": record.log_power.edges,
        "power_series": record.log_power.series,
        "triples": record.triples,
        "weights": record.weights,
        "table": record.table,
        "powers": record.powers,
        "spectra": record.spectra,
        "coverage": record.coverage,
        **forms.arrays,
    }
    write_archive(path, "projection", header, arrays)


def restored_projection(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> ProjectionRecord:
    """The inverse of `write_projection`, for every version of the format."""
    basis = restored_basis(header["basis"], arrays)
    law = PowerLaw(float(header["A_s"]), float(header["n_s"]))
    if header["format_version"] > 1:
        seen = {n.removeprefix("seen_"): a for n, a in arrays.items() if n.startswith("seen_")}
        seen_basis = restored_basis(header["seen_basis"], seen)
        panels, _, terms = arrays["power_series"].shape
        log_power = Piecewise(
            shaped(arrays["power_edges"], panels + 1),
            shaped(arrays["power_series"], panels, 1, terms),
        )
    else:
        seen_basis, log_power = basis, power_law(law.amplitude, law.ns)
    leading, count = (len(arrays["ells"]), 2, len(arrays["weights"])), len(arrays["coverage"])
    record = ProjectionRecord(
        basis=basis,
        seen_basis=seen_basis,
        l_max=header["l_max"],
        ells=arrays["ells"].astype(int),
        triples=shaped(arrays["triples"], len(arrays["triples"]), 3).astype(int),
        log_power=log_power,
        power_law=law,
        weights=arrays["weights"],
        table=shaped(arrays["table"], *leading, seen_basis.size),
        powers=shaped(arrays["powers"], *leading, POWER_COUNT),
        spectra=shaped(arrays["spectra"], count, 2, 2),
        coverage=shaped(arrays["coverage"], count, 2),
    )
    size = record.coarse_basis.size
    record.forms = restored_forms(header.get("forms", {}), arrays, size, len(TEMPLATES))
    return record
