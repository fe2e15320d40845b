"""What an experiment measures: its noise, and the triples of multipoles that it sums over."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError, finite_number, one_of, whole_number
from ..support.wavenumbers import Array
from .transfer import MAX_MULTIPOLE, Integers

_ARCMINUTE = np.pi / 10_800
_MOST_BLUR = 100  # in the beam's exponent: it leaves no signal, and more could overflow
_GROWTH = 0.16  # of the gap between multipoles, relative to l
_WIDEST_GAP = 36  # well under the 150 on which a squared acoustic oscillation repeats
# The third side lies within l1 of the second, which for small l1 is finer than the grid.
_OFFSETS = (2, 6, 16)
_FEWEST_THIRDS = 4  # where the grid gives fewer third sides than this, the offsets are added
_FEWEST_GAPS = 30  # across the range, so that a low l_max is still sampled finely


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """An experiment with white noise and a Gaussian beam. The defaults are those of an ideal one.

    Parameters
    ----------
    l_min, l_max : int
        The multipoles that it uses.
    beam : float
        The full width at half maximum, in arcminutes.
    noise : float
        Of the temperature, in muK arcmin.
    polarisation_noise : float, optional
        Of E, in muK arcmin. The default is ``sqrt(2) * noise``.
    sky_fraction : float
        It scales the Fisher matrix.
    fields : {"TE", "T", "E"}
        The maps that it uses.
    """

    l_min: int = 2
    l_max: int = 2000
    beam: float = 0.0
    noise: float = 0.0
    polarisation_noise: float | None = None
    sky_fraction: float = 1.0
    fields: str = "TE"

    def __post_init__(self) -> None:
        # An experiment is a key of stored forms, so it keeps plain numbers, and no NumPy ones.
        object.__setattr__(self, "l_max", whole_number("l_max", self.l_max, 4, MAX_MULTIPOLE))
        object.__setattr__(self, "l_min", whole_number("l_min", self.l_min, 2, self.l_max // 2))
        for name in ("beam", "noise", "polarisation_noise", "sky_fraction"):
            if name != "polarisation_noise" or self.polarisation_noise is not None:
                object.__setattr__(self, name, value := finite_number(name, getattr(self, name)))
                if value < 0 and name != "sky_fraction":
                    raise InputError(f"{name} = {value:g} must not be negative.")
        if not 0 < self.sky_fraction <= 1:
            raise InputError(f"sky_fraction = {self.sky_fraction:g} must lie between 0 and 1.")
        object.__setattr__(self, "fields", one_of("fields", self.fields, ("TE", "T", "E")))


#: Like Planck: round numbers near its 143 and 217 GHz channels, and the sky left by its mask.
PLANCK = Experiment(beam=6.0, noise=35.0, polarisation_noise=70.0, sky_fraction=0.78)
#: No noise and the whole sky, up to l = 2000.
IDEAL = Experiment()


class Terms(NamedTuple):
    """What a Fisher sum adds up, for one projection and one experiment on the whole sky."""

    rows: Integers  # three indices into the table for each triple of multipoles
    weights: Array  # of each triple
    whitening: Array  # for each row of the table, from T and E to maps of unit variance

    def whitened(self, bispectra: Array) -> Array:
        """From (triples, 2, 2, 2) to (triples, triples of unit maps)."""
        for matrices in self.whitening[self.rows.T]:
            bispectra = np.einsum("nxyz,nax->nyza", bispectra, matrices)
        return bispectra.reshape(len(bispectra), -1)


def whitening(experiment: Experiment, spectra: Array) -> Array:
    """For l = 2 on, matrices from (T, E) to independent maps of unit variance."""
    ell = np.arange(2.0, len(spectra) + 2)
    blur = ell * (ell + 1) * (experiment.beam * _ARCMINUTE) ** 2 / (8 * np.log(2))
    polarised = experiment.polarisation_noise
    if polarised is None:
        polarised = np.sqrt(2) * experiment.noise
    white = np.diag(np.square([experiment.noise, polarised])) * _ARCMINUTE**2
    covariance = spectra + white * np.exp(np.minimum(blur, _MOST_BLUR))[:, None, None]
    used = np.eye(2)[["TE".index(letter) for letter in experiment.fields]]
    return np.linalg.inv(np.linalg.cholesky(used @ covariance @ used.T)) @ used


def _grid(l_max: int) -> Integers:
    widest = max(1, min(_WIDEST_GAP, l_max // _FEWEST_GAPS))
    ells = [2]
    while True:
        gap = min(widest, max(1, round(_GROWTH * ells[-1])))
        if ells[-1] + gap > l_max:
            return np.array(ells)
        ells.append(ells[-1] + gap)


def sampled_triples(l_max: int) -> Integers:
    """The triples l1 <= l2 <= l3 at which a bispectrum is needed, sorted, shape (n, 3)."""
    grid = _grid(l_max)
    triples = []
    for first, l1 in enumerate(grid.tolist()):
        for l2 in grid[first:].tolist():
            top = min(l1 + l2, l_max)
            thirds = set(grid[(grid >= l2) & (grid <= top)].tolist())
            if len(thirds) < _FEWEST_THIRDS:
                thirds |= {l2 + offset for offset in _OFFSETS if l2 + offset <= top}
            triples += [(l1, l2, l3) for l3 in sorted(thirds)]
    return np.array(triples)


def runs(triples: Integers) -> Iterator[slice]:
    """The stretches of sorted triples that share their first two members."""
    starts = np.flatnonzero(np.diff(triples[:, :2], axis=0, prepend=-1).any(axis=1)).tolist()
    return itertools.starmap(slice, itertools.pairwise([*starts, len(triples)]))


def triple_weights(triples: Integers, l_min: int, l_max: int) -> Array:
    """Weights for f at `sampled_triples` that give the sum of h^2 f over every l1, l2 and l3.

    h^2 is the squared Gaunt factor, which is summed exactly over l3; only f is interpolated.
    Each sampled (l1, l2) stands for the multipoles in its cell.
    """
    from scipy.special import gammaln

    # ln of (2n)! / n!^2, from which the 3j symbol with zero m follows.
    n = np.arange(2 * (l_max + _WIDEST_GAP) + 2)
    central = gammaln(2 * n + 1) - 2 * gammaln(n + 1)
    grid = np.unique(triples[:, 0])
    # A sum that stops short of the grid's end cuts through cells that are wide for its range.
    stops_short = l_max < grid[-1]
    if stops_short:
        below = _shares_below(grid, l_min, l_max)
    else:
        below = _cells(grid[grid >= l_min], l_min, l_max)

    weights = np.zeros(len(triples))
    for run in runs(triples):
        l1, l2 = triples[run.start, :2].tolist()
        if l1 not in below or l2 not in below:
            continue
        nodes = triples[run, 2]
        l3 = np.arange(
            l2 + l1 % 2, min(l1 + l2, l2 + l_max - l_min if stops_short else l_max) + 1, 2
        )
        half = (l1 + l2 + l3) // 2
        symbol = central[half - l1] + central[half - l2] + central[half - l3] - central[half]
        terms = (2 * l1 + 1) * (2 * l2 + 1) * (2 * l3 + 1) * np.exp(symbol) / (2 * half + 1)
        # Each tie in l1 <= l2 <= l3 lies half in the region; a triple tie, a sixth.
        ties = np.where(l3 == l2, 1 / 3 if l1 == l2 and below[l1][-1] == 1 else 1 / 2, 1.0)
        # With l3 - l2 held, the limit on l3 is one on the other two sides.
        limit = l_max - (l3 - l2) if stops_short else l_max
        area = below[l1][limit] * below[l2][limit] / (2 if l1 == l2 else 1)
        nodes = nodes if stops_short else nodes[nodes <= l_max]
        # Parabolas follow a peak at the folded edge.
        degree = min(2 if stops_short else 1, len(nodes) - 1)
        weights[run][: len(nodes)] = _shares(nodes, l3, terms * ties * area, degree)
    return 6 * weights / (4 * np.pi)


def _cells(grid: Integers, l_min: int, l_max: int) -> dict[int, Array]:
    """For each node, the count of multipoles nearest to it, whatever the limit."""
    bounds = np.concatenate([[l_min - 0.5], (grid[:-1] + grid[1:]) / 2, [l_max + 0.5]])
    widths = np.broadcast_to(np.diff(bounds)[:, None], (len(bounds) - 1, l_max + 1))
    return dict(zip(grid.tolist(), widths, strict=False))


def _shares_below(grid: Integers, l_min: int, l_max: int) -> dict[int, Array]:
    """For each node, its weight in a sum from l_min to each limit, by linear interpolation."""
    ells = np.arange(l_max + 1)
    sums = [np.cumsum(np.interp(ells, grid, unit) * (ells >= l_min)) for unit in np.eye(len(grid))]
    return {node: row for node, row in zip(grid.tolist(), sums, strict=True) if row[-1]}


def _shares(nodes: Integers, points: Integers, amounts: Array, degree: int) -> Array:
    """What each node takes of the amounts, for Lagrange interpolation of some degree."""
    left = np.clip(np.searchsorted(nodes, points, side="right") - 1, 0, len(nodes) - 1 - degree)
    shares = np.zeros(len(nodes))
    for own in range(degree + 1):
        taken = amounts
        for n in range(degree + 1):
            if n != own:
                taken = taken * (points - nodes[left + n]) / (nodes[left + own] - nodes[left + n])
        shares += np.bincount(left + own, taken, len(nodes))
    return shares
