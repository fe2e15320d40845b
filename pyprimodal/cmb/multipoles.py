"""A quadrature for sums over triples of multipoles."""

import numpy as np
from numpy.typing import NDArray

from ..wavenumbers import Array

Integers = NDArray[np.integer]

_GROWTH = 0.16  # of the gap between multipoles, relative to l
_WIDEST_GAP = 36  # well under the 150 on which a squared acoustic oscillation repeats
# The third side lies within l1 of the second, which for small l1 is finer than the grid.
_OFFSETS = (2, 6, 16)


def _grid(l_max: int) -> Integers:
    widest = max(1, min(_WIDEST_GAP, l_max // 30))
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
            if len(thirds) < 4:
                thirds |= {l2 + offset for offset in _OFFSETS if l2 + offset <= top}
            triples += [(l1, l2, l3) for l3 in sorted(thirds)]
    return np.array(triples)


def triple_weights(triples: Integers, l_min: int, l_max: int) -> Array:
    """Weights that turn a sum over `sampled_triples` into one of h^2 f over all orders of all.

    h^2 is the squared Gaunt factor, which is summed exactly over l3; only f is interpolated.
    """
    from scipy.special import gammaln

    # ln of (2n)! / n!^2, from which the 3j symbol with zero m follows.
    n = np.arange(3 * l_max // 2 + 2)
    central = gammaln(2 * n + 1) - 2 * gammaln(n + 1)
    grid = np.unique(triples[:, 0])
    grid = grid[(grid >= l_min) & (grid <= l_max)]
    bounds = np.concatenate([[l_min - 0.5], (grid[:-1] + grid[1:]) / 2, [l_max + 0.5]])
    cells = dict(zip(grid.tolist(), np.diff(bounds), strict=False))

    weights = np.zeros(len(triples))
    starts = np.flatnonzero(np.any(np.diff(triples[:, :2], axis=0, prepend=0), axis=1))
    for start, stop in zip(starts, [*starts[1:], len(triples)], strict=True):
        l1, l2 = triples[start, :2].tolist()
        if l1 not in cells or l2 not in cells:
            continue
        l3 = np.arange(l2 + l1 % 2, min(l1 + l2, l_max) + 1, 2)
        half = (l1 + l2 + l3) // 2
        symbol = central[half - l1] + central[half - l2] + central[half - l3] - central[half]
        terms = (2 * l1 + 1) * (2 * l2 + 1) * (2 * l3 + 1) * np.exp(symbol) / (2 * half + 1)
        # Each tie in l1 <= l2 <= l3 lies half in the region; a triple tie, a sixth.
        ties = np.where(l3 == l2, 1 / 3 if l1 == l2 and cells[l1] == 1 else 1 / 2, 1.0)
        area = cells[l1] * cells[l2] / (2 if l1 == l2 else 1)
        nodes = triples[start:stop, 2]
        nodes = nodes[nodes <= l_max]
        weights[start : start + len(nodes)] = _shares(nodes, l3, terms * ties) * area
    return 6 * weights / (4 * np.pi)


def _shares(nodes: Integers, points: Integers, amounts: Array) -> Array:
    """What each node takes of the amounts, for a function that is linear between the nodes."""
    if len(nodes) == 1:
        return np.array([amounts.sum()])
    left = np.clip(np.searchsorted(nodes, points, side="right") - 1, 0, len(nodes) - 2)
    along = (points - nodes[left]) / (nodes[left + 1] - nodes[left])
    lower: Array = np.bincount(left, amounts * (1 - along), len(nodes)).astype(float)
    return lower + np.bincount(left + 1, amounts * along, len(nodes))
