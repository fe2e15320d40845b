"""Fisher sums of a projection: direct at first, and by a quadratic form once that pays."""

import dataclasses
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import InputError
from ..support.progress import ticking_bar
from ..support.recent import Recent
from ..support.wavenumbers import Array
from .experiment import Experiment, whitening
from .form import Terms, built_form, entry_count
from .multipoles import triple_weights
from .record import TEMPLATES, ProjectionRecord

_LARGEST_PREPARED = 36  # functions a side, for which a build stays within 2 GB
_MOST_UNASKED_BYTES = 4e8  # of all the forms, beyond which none is built without being asked for
_KEPT_BYTES = 5e7  # of the terms of recent experiments
# A direct sum takes as long as this many multiplications of a build, times radii * size^2 a triple.
_SUM_COST = 4.0
_LEAST_SUMS = 10  # before a form is built unasked, since a small one costs more than its arithmetic


@dataclass(eq=False)
class _Tally:
    """What the direct sums for an experiment share, and how many there have been."""

    terms: Terms
    templates: dict[str, Array] = field(default_factory=dict)  # their whitened bispectra
    sums: int = 0


_tallies: WeakKeyDictionary[ProjectionRecord, Recent[Experiment, _Tally]] = WeakKeyDictionary()


def fisher_sum(
    record: ProjectionRecord, shapes: list[Array | str], experiment: Experiment
) -> Array:
    """The Fisher matrix of coefficients and named templates."""
    key = _whole_sky(experiment)
    models = sum(not isinstance(shape, str) for shape in shapes)
    if models and key not in record.forms and _form_would_pay(record, key):
        prepare(record, key, None)
    matrix = None
    if key in record.forms:
        numbered = [list(TEMPLATES).index(s) if isinstance(s, str) else s for s in shapes]
        matrix = record.forms[key].fisher(numbered, len(TEMPLATES))
    if matrix is None:
        tally = _tally(record, key)
        tally.sums += models
        signals = np.array([_signal(record, shape, tally) for shape in shapes])
        matrix = np.einsum("sna,tna,n->st", signals, signals, tally.terms.weights)
    return experiment.sky_fraction * matrix


def is_prepared(record: ProjectionRecord, experiment: Experiment) -> bool:
    """Whether there is a form for an experiment."""
    return _whole_sky(experiment) in record.forms


def prepare(record: ProjectionRecord, experiment: Experiment, progress: bool | None) -> None:
    """Build the form, unless it is there. With `progress` None, a bar leaves no line behind."""
    if is_prepared(record, experiment):
        return
    require_preparable(record.seen_basis.size)
    key = _whole_sky(experiment)
    tally = _tally(record, key)
    total = int(np.count_nonzero(tally.terms.weights))
    style = {"desc": "Preparing fast forecasts", "leave": bool(progress)}
    with ticking_bar(total, "triple", shown=progress is not False, **style) as bar:
        fixed = np.array([_signal(record, name, tally) for name in TEMPLATES])
        record.forms[key] = built_form(record.table, record.weights, tally.terms, fixed, bar.update)


def require_preparable(size: int) -> None:
    """Refuse a basis whose form would take too much time and memory."""
    if size > _LARGEST_PREPARED:
        raise InputError(
            f"A basis of size {size} is too large to prepare, as the memory grows like size^6. "
            f"Use a size of at most {_LARGEST_PREPARED}, or forecast without preparing."
        )


def _form_would_pay(record: ProjectionRecord, key: Experiment) -> bool:
    """Whether the direct sums have cost as much as a form, which at worst doubles the time."""
    _, _, radii, size = record.table.shape
    entries = entry_count(size, len(TEMPLATES))
    if size > _LARGEST_PREPARED or 8 * entries * (len(record.forms) + 1) > _MOST_UNASKED_BYTES:
        return False
    tally = _tally(record, key)
    used = np.count_nonzero(tally.terms.weights) / len(tally.terms.weights)
    build = used * len(key.fields) ** 3 * (radii * size**3 / 2 + entries)
    return bool(tally.sums >= max(_LEAST_SUMS, build / (_SUM_COST * radii * size**2)))


def _tally(record: ProjectionRecord, key: Experiment) -> _Tally:
    recent = _tallies.setdefault(record, Recent(_KEPT_BYTES))
    if (tally := recent.get(key)) is None:
        terms = Terms(
            np.searchsorted(record.ells, record.triples),
            triple_weights(record.triples, key.l_min, key.l_max) / 6,
            whitening(key, record.spectra)[record.ells - 2],
        )
        tally = _Tally(terms)
        # The whitened templates are most of it, at eight numbers for each triple.
        recent.put(key, tally, 8 * len(TEMPLATES) * terms.weights.nbytes)
    return tally


def _signal(record: ProjectionRecord, shape: Array | str, tally: _Tally) -> Array:
    if not isinstance(shape, str):
        return tally.terms.whitened(record.sampled(shape))
    if shape not in tally.templates:
        tally.templates[shape] = tally.terms.whitened(record.sampled(shape))
    return tally.templates[shape]


def _whole_sky(experiment: Experiment) -> Experiment:
    return dataclasses.replace(experiment, sky_fraction=1.0)
