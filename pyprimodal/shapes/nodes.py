"""The nodal working basis: Chebyshev-Lobatto points in a stretched ln k.

A function is interpolated through the nodes by the barycentric formula (Berrut & Trefethen, SIAM
Review 46, 501). At x, its series needs about ``frequency * sqrt((x - x_min) (x_max - x))`` terms
for a wave of that frequency in x. `fewest_nodes` searches a grid of stretches for the one that
makes the greatest such count least.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ..support.piecewise import lobatto_points
from ..support.wavenumbers import Array

MAX_NODES = 320  # a table of 320^3 values takes 260 MB
_GUESSES, _NEWTON_STEPS = 512, 4  # a table's guess at each node, which Newton takes to rounding
_NODES_A_PANEL = 6  # few enough that a panel's Gauss rule integrates the basis to rounding
# The spacings that are tried. The count of nodes changes little between neighbours.
_STRETCHES = (0, 1, 2, 3, 4.5, 7, 10, 15, 22, 33)
_BEND_STEP = 0.5  # in ln(1 + bend)


@dataclass(frozen=True)
class Nodes:
    """`count` nodes, spaced in x = ln k + stretch * k / (k_max + bend * k).

    With no stretch they suit shapes that are smooth or periodic in ln k. The stretch adds nodes
    for oscillations that are linear in k, and the bend ends it above k_max / bend.

    `envelope` is a Chebyshev series in ln k for ln P, smoothed. S scales like P^2, so P^(2/3) for
    each side is taken out before interpolating. Otherwise a peak in P would swamp other scales.
    """

    k_min: float
    k_max: float
    count: int
    stretch: float = 0.0
    bend: float = 0.0
    envelope: tuple[float, ...] = ()

    @cached_property
    def k(self) -> Array:
        """The nodes, ascending from k_min to k_max."""
        wanted = lobatto_points(self.count)
        low, high = math.log(self.k_min), math.log(self.k_max)
        log_k = low + (wanted + 1) / 2 * (high - low)
        if self.stretch:
            table = np.linspace(low, high, _GUESSES)
            log_k = np.interp(wanted, self._place(np.exp(table)), table)
            for _ in range(_NEWTON_STEPS):
                k = np.exp(log_k)
                slope = 2 * _density(k / self.k_max, self.stretch, self.bend) / self._span
                log_k = log_k - (self._place(k) - wanted) / slope
        return np.concatenate([[self.k_min], np.exp(log_k[1:-1]), [self.k_max]])

    @property
    def edges(self) -> Array:
        """Panels on which the basis is close to a polynomial of low degree."""
        return np.concatenate([self.k[:-1:_NODES_A_PANEL], self.k[-1:]])

    def __call__(self, k: Array) -> Array:
        """The functions that are 1 at one node and 0 at the others, along a new last axis."""
        gaps = self._place(k)[..., None] - lobatto_points(self.count)
        gaps += 1e-200  # at a node, this makes its own term outweigh the rest
        signs = (-1.0) ** np.arange(self.count)  # the barycentric weights, halved at the ends
        signs[:: self.count - 1] /= 2
        terms = np.divide(signs, gaps, out=gaps)
        terms *= 1 / terms.sum(axis=-1, keepdims=True)
        if self.envelope:
            terms *= self.level(k)[..., None] ** (2 / 3) / self.weights
        return terms

    def level(self, k: Array) -> Array:
        """The smoothed P, up to a constant factor; 1 if there is no envelope."""
        if not self.envelope:
            return np.ones(np.shape(k))
        place = 2 * np.log(k / self.k_min) / math.log(self.k_max / self.k_min) - 1
        return np.exp(chebyshev.chebval(place, self.envelope))

    @cached_property
    def weights(self) -> Array:
        """The smoothed P^(2/3) at each node, which is divided out before interpolating."""
        return self.level(self.k) ** (2 / 3)

    @cached_property
    def _span(self) -> float:
        least = _coordinate(self.k_min / self.k_max, self.stretch, self.bend)
        return float(self.stretch / (1 + self.bend) - least)

    def _place(self, k: Array) -> Array:
        """From -1 at k_min to 1 at k_max."""
        x = _coordinate(k / self.k_max, self.stretch, self.bend)
        return 1 + 2 * (x - self.stretch / (1 + self.bend)) / self._span


def _coordinate(ratio: Array | float, stretch: Array | float, bend: Array | float) -> Array:
    return np.log(ratio) + stretch * ratio / (1 + bend * ratio)


def _density(ratio: Array, stretch: Array | float, bend: Array | float) -> Array:
    """The coordinate's derivative in ln k."""
    return 1 + stretch * ratio / (1 + bend * ratio) ** 2


def fewest_nodes(
    k_min: float, k_max: float, log_k: Array, frequency: Array, smooth: float
) -> Nodes:
    """The spacing that needs the fewest nodes for oscillations of a given frequency in ln k.

    `smooth` nodes would do without the oscillations. The count may exceed `MAX_NODES`.
    """
    if not frequency.any():
        return Nodes(k_min, k_max, math.ceil(smooth))
    ratio = np.exp(log_k) / k_max
    bend = np.expm1(np.arange(0, -np.log(ratio[0]) + 1, _BEND_STEP))[:, None, None]
    stretch = np.array(_STRETCHES)[:, None] * (1 + bend)
    x = _coordinate(ratio, stretch, bend)
    # Lobatto nodes are densest at the ends, by the inverse of this half-chord.
    chord = np.sqrt((x - x[..., :1]) * (x[..., -1:] - x))
    wanted = frequency + 2 * smooth / (log_k[-1] - log_k[0])
    counts = np.max(wanted * chord / _density(ratio, stretch, bend), axis=-1)
    best = np.unravel_index(np.argmin(counts), counts.shape)
    return Nodes(
        k_min,
        k_max,
        math.ceil(max(smooth, counts[best])),
        float(stretch[best][0]),
        float(bend[best[0], 0, 0]),
    )
