"""The faces of the tetrapyd, and tiles that cover them."""

import itertools
import math

import numpy as np

from ..support.wavenumbers import Array

_ROUNDING = 1e-12


def faces(low: float, *, half: bool = False) -> list[Array]:
    """The corners of each face in turn, for sides from `low` to 1. The half has k1 <= k2."""
    unit = np.eye(3)
    normals = np.vstack([unit, -unit, 2 * unit - 1, [[1, -1, 0]]])[: 9 + half]
    bounds = np.repeat([1, -low, 0, 0], 3)[: len(normals)]  # normals @ k <= bounds
    corners: list[Array] = []
    for three in map(list, itertools.combinations(range(len(normals)), 3)):
        if abs(np.linalg.det(normals[three])) > 0.5:
            point = np.linalg.solve(normals[three], bounds[three])
            is_new = all(np.abs(point - corner).max() > _ROUNDING for corner in corners)
            if is_new and np.all(normals @ point <= bounds + _ROUNDING):
                corners.append(point)
    found = []
    for normal, bound in zip(normals, bounds, strict=True):
        face = np.array([c for c in corners if abs(normal @ c - bound) <= _ROUNDING])
        if len(face) >= 3:
            spokes = face - face.mean(axis=0)
            turn = np.cross(spokes[0], spokes) @ normal
            found.append(face[np.argsort(np.arctan2(turn, spokes @ spokes[0]))])
    return found


def tiles(face: Array, count: int) -> Array:
    """Quadrilaterals that cover a face, about `count` to the range of k: (rows, columns, 4, 3).

    One side is constant along a row, which makes a separable shape cheap to evaluate.
    """
    extents = np.ptp(face, axis=0)
    axis = 2 if extents[2] > _ROUNDING else 1
    across = int(np.argmax(extents[:axis]))
    per_length = count / (1 - face.min())
    low, high = face[:, axis].min(), face[:, axis].max()
    steps = np.linspace(low, high, math.ceil(per_length * extents[axis]) + 1)
    levels = np.unique(np.append(steps, face[:, axis]).round(13))

    ends = []
    edges = [
        (start, stop - start)
        for start, stop in zip(face, np.roll(face, 1, axis=0), strict=True)
        if abs(stop[axis] - start[axis]) > _ROUNDING
    ]
    for level in levels:
        cuts = [
            start + (level - start[axis]) / step[axis] * step
            for start, step in edges
            if abs(level - start[axis] - step[axis] / 2) <= abs(step[axis]) / 2 + _ROUNDING
        ]
        cuts.sort(key=lambda point: point[across])
        ends.append((cuts[0], cuts[-1]))
    left, right = np.swapaxes(ends, 0, 1)
    grid = np.linspace(left, right, math.ceil(per_length * np.abs(right - left).max()) + 1, axis=1)
    grid[..., axis] = levels[:, None]
    return np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=2)
