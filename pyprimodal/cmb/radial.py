"""The integrals over k and r that carry separable functions to the sky.

For ``S = sum a_prs q_p q_r q_s`` the reduced bispectrum is ``sum a_prs int r^2 dr Q_p Q_r Q_s``,
where ``Q_p(l, r) = (2 / pi) int dk q_p(k) Delta_l(k) j_l(k r)``. `projected` gives the Q on CAMB's
grid of k, and `contract` the sum. This is eq. 2.7 of Clarke & Shellard, arXiv:2012.08546.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..support.native import check_status, kernels, threads_for
from ..support.piecewise import Piecewise, lobatto_points, spread
from ..support.wavenumbers import Array
from .transfer import Integers, Transfer

_TAPER = 0.05  # the share of the k range, at its top, over which the integrand fades out
_PAIRS_A_BLOCK = 8  # pairs of multipoles contracted at once, which bounds the temporary arrays
# The rule in r. Lengths are in Mpc.
_HIGHEST_FREQUENCY = 3.3  # in units of k_max: that of three functions, and a tenth to spare
_LONGEST_FINE_STEP = 30.0  # so that last scattering is resolved even for a low k_max
_RINGING = 10  # radians of the taper's width over which the functions ring, and steps stay fine
_INWARD_STEP, _OUTWARD_STEP = 50, 120  # far from last scattering; reionisation lies inward
_CORNER, _WIDENING = 4, 40  # the steps over which widening sets in, and is done; a jump would alias
_MOST_STEPS = 3000.0  # on each side of last scattering
_FARTHEST = 2.2  # in distances to last scattering: the integrand dies off beyond twice that
# The tables of Bessel functions.
_WIDTH, _POINTS = 4.0, 15  # they hold j_l to about 1e-12 of its size
# Below its turning point j_l dies like an Airy function, on a scale of l^(1/3) in x. It is taken
# as zero this many scales below, less a margin for low orders.
_DECAY_SCALES, _MARGIN = 9, 5
_ORDERS, _FLOPS_A_WAVE = 32, 70  # the multipoles that bessel_sums.f90 takes at once, and its work


def bessel_tables(orders: Sequence[int], x_max: float) -> Iterator[Piecewise]:
    """For each ascending order, j_l up to `x_max`, on even panels. It is zero where negligible.

    One recurrence climbs through all the orders. It is unstable below the turning point x = l, so
    SciPy, which is slow at high order, fills that narrow strip.
    """
    from scipy.special import spherical_jn

    edges = _WIDTH * np.arange(math.ceil(x_max / _WIDTH) + 2)
    x = spread(edges[:-1], edges[1:], lobatto_points(_POINTS)).ravel()
    inverse, scratch = 1 / np.maximum(x, 1.0), np.empty_like(x)
    order, lower, current = 0, np.cos(x) * inverse, np.sin(x) * inverse
    for wanted in orders:
        while order < wanted:
            np.multiply(inverse, 2 * order + 1, out=scratch)
            scratch *= current
            lower, current = current, np.subtract(scratch, lower, out=lower)
            order += 1
            current[: np.searchsorted(x, float(order))] = 0.0
        onset = max(0.0, wanted - _DECAY_SCALES * wanted ** (1 / 3) - _MARGIN)
        strip = slice(*np.searchsorted(x, [onset, wanted + 1]))
        values = current.copy()
        values[strip] = spherical_jn(wanted, x[strip])
        yield Piecewise.from_lobatto(edges, values.reshape(1, -1, _POINTS))


def wavenumber_weights(k: Array, k_min: float, k_max: float) -> Array:
    """Weights on CAMB's grid for the integral from k_min to k_max.

    A sharp cut at k_max would make every function ring at all radii.
    """
    bounds = np.clip(np.concatenate([k[:1], (k[:-1] + k[1:]) / 2, k[-1:]]), k_min, k_max)
    fade = np.clip((k_max - k) / (_TAPER * k_max), 0, 1)
    return np.diff(bounds) * (fade - np.sin(2 * np.pi * fade) / (2 * np.pi))


def radial_rule(distance: float, k_max: float) -> tuple[Array, Array]:
    """Radii, and weights that include r^2.

    Three functions hold no frequency above 3 k_max, so even steps are exact round last scattering.
    Elsewhere the functions are smooth, and the steps widen gently.
    """
    fine = min(2 * np.pi / (_HIGHEST_FREQUENCY * k_max), _LONGEST_FINE_STEP)
    reach = _RINGING / (_TAPER * k_max)
    index = np.arange(-_MOST_STEPS, _MOST_STEPS)
    beyond = np.abs(index) - min(reach, distance / 3) / fine
    ramp = np.logaddexp(0, beyond / _CORNER) * _CORNER
    steps = fine + (np.where(index < 0, _INWARD_STEP, _OUTWARD_STEP) - fine) * np.tanh(
        ramp / _WIDENING
    )
    inward, outward = steps[index < 0][::-1], steps[index >= 0]
    offsets = [-(np.cumsum(inward) - inward / 2)[::-1], np.cumsum(outward) - outward / 2]
    radii = distance + np.concatenate(offsets)
    kept = (radii > 0) & (radii < _FARTHEST * distance)
    return radii[kept], steps[kept] * radii[kept] ** 2


def projected(
    functions: Callable[[Array], Array],
    k_range: tuple[float, float],
    transfer: Transfer,
    ells: Integers,
    radii: Array,
) -> Iterator[Array]:
    """For each l, (2 / pi) * the integral of q_p(k) Delta_l(k) j_l(k r), indexed [T or E, r, p]."""
    weights = wavenumber_weights(transfer.k, *k_range)
    used = np.flatnonzero(weights)
    k = transfer.k[used]
    weighted = functions(np.clip(k, *k_range)) * (2 / np.pi * weights[used, None])
    tables = bessel_tables(ells.tolist(), k[-1] * radii[-1])
    sums = np.empty((_ORDERS, 2, weighted.shape[1], len(radii)), order="F")
    threads = threads_for(_FLOPS_A_WAVE * _ORDERS * len(k) * len(radii))
    for start in range(0, len(ells), _ORDERS):
        chosen = ells[start : start + _ORDERS]
        padded = np.minimum(np.arange(_ORDERS), len(chosen) - 1)
        series = _aligned(np.dstack([next(tables).series[:, 0] for _ in chosen])[..., padded]).T
        delta = transfer.delta[chosen[padded] - 2][..., used]
        status = kernels.sky_sums(_WIDTH, series, k, radii, delta, weighted, threads, sums)
        check_status(status, "projection")
        yield from sums[: len(chosen)].transpose(0, 1, 3, 2).copy()


def _aligned(values: Array) -> Array:
    """A copy that begins a cache line, which the kernel reads a third faster."""
    buffer = np.empty(values.size + 8)
    copy = buffer[-buffer.ctypes.data // 8 % 8 :][: values.size].reshape(values.shape)
    copy[:] = values
    return copy


def contract(table: Array, weights: Array, tensor: Array, rows: Integers) -> Array:
    """The reduced bispectra, (triples, 2, 2, 2), for rows of three indices into the table.

    The table is indexed [l, T or E, r, p]. Triples that share their first two sides share work.
    A multipole sees no k r below l, so it skips the small radii and the splines at small k.
    """
    _, fields, _, size = table.shape
    onsets, starts = np.zeros((2, len(table)), int)
    for row in np.unique(rows):
        seen = table[row, 0] != 0
        onsets[row], starts[row] = np.argmax(seen.any(axis=1)), np.argmax(seen.any(axis=0))
    values = np.empty((len(rows), fields, fields, fields))
    for first in np.unique(rows[:, 0]):
        own, low = np.flatnonzero(rows[:, 0] == first), onsets[first]
        p, least = starts[first], starts[rows[own, 1:]].min()
        weighted = (table[first, :, low:, p:] * weights[low:, None]).transpose(1, 0, 2)
        one = weighted.reshape(-1, size - p) @ tensor[p:, least:, least:].reshape(size - p, -1)
        one = one.reshape(-1, fields, size - least, size - least)
        seconds, second_of = np.unique(rows[own, 1], return_inverse=True)
        for start in range(0, len(seconds), _PAIRS_A_BLOCK):
            chosen = seconds[start : start + _PAIRS_A_BLOCK]
            here = (second_of >= start) & (second_of < start + _PAIRS_A_BLOCK)
            thirds, third_of = np.unique(rows[own[here], 2], return_inverse=True)
            inner, r, s = max(low, onsets[chosen].min()), starts[chosen].min(), starts[thirds].min()
            block = table[chosen, :, inner:, r:].reshape(fields * len(chosen), -1, size - r)
            two = np.empty((fields, *block.shape[:2], size - s))
            part = one[inner - low :, :, r - least :, s - least :]
            np.matmul(block.transpose(1, 0, 2)[:, None], part, out=two.transpose(2, 0, 1, 3))
            length = two[0, 0].size
            three = two.reshape(-1, length) @ table[thirds, :, inner:, s:].reshape(-1, length).T
            three = three.reshape(fields, -1, fields, len(thirds), fields)
            values[own[here]] = three[:, second_of[here] - start, :, third_of]
    return values
