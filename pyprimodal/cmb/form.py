"""A Fisher sum as a quadratic form in the coefficients, which is built once for an experiment.

The reduced bispectrum is linear in the coefficients a, so ``F = a^T M a``. M is the sum over the
sampled triples of ``w b b^T``, where w is a triple's weight and b holds the whitened bispectra of
all the basis's products. This is the modal method of Fergusson, Liguori & Shellard,
arXiv:0912.5516.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..shapes.coefficients import count_of_orders, count_of_triples, lexical_triples, on_each_axis
from ..support.archive import Contents, shaped
from ..support.wavenumbers import Array
from .experiment import Experiment, Terms, runs
from .transfer import Integers

# Raise this whenever a change would alter a form, so that stored ones are left out.
_VERSION = 1
LARGEST_PREPARED = 36  # functions a side, for which a build stays within 2 GB
_BLOCK_BYTES = 4e7  # of the rows that are added to the matrix at once: enough for full speed
# Rounding in the form grows as the square of the cancellation among the coefficients.
# The estimate lets all errors add up, and is about 300 times too large for slow roll and DBI.
_MOST_ROUNDING = 1e-6  # of a shape's own sum, beyond which it is summed directly


@dataclass(frozen=True, eq=False)
class Form:
    """The Fisher matrix of a basis's symmetrised products, followed by some fixed shapes."""

    rotation: Array  # its rows are the combinations of the basis from which the products are made
    triangle: Array  # the upper triangle of the matrix, column by column

    def vector(self, tensor: Array, fixed: int) -> Array:
        """The amounts of the products in a symmetric tensor, and zeros for the fixed shapes."""
        tensor = on_each_axis(tensor, self.rotation)
        p, r, s = lexical_triples(len(tensor))
        # A product is summed over all six orders, of which 6, 2 or 1 fall on each entry.
        repeats = 6 / count_of_orders(p, r, s)
        return np.append(tensor[p, r, s] / repeats, np.zeros(fixed))

    def fisher(self, shapes: list[Array | int], fixed: int) -> Array | None:
        """The matrix for tensors and numbered fixed shapes, or None if rounding could spoil it."""
        from scipy.linalg.blas import dspmv

        count = count_of_triples(len(self.rotation)) + fixed
        starts = np.cumsum(np.arange(count))  # of the columns
        vectors, images = np.zeros((2, len(shapes), count))
        for vector, image, shape in zip(vectors, images, shapes, strict=True):
            if isinstance(shape, int):
                own = count - fixed + shape
                vector[own] = 1
                image[:own] = self.triangle[starts[own] : starts[own] + own]
                image[own:] = self.triangle[starts[own:] + own]
            else:
                vector[:] = self.vector(shape, fixed)
                image[:] = dspmv(count, 1.0, self.triangle, vector)
        matrix = vectors @ images.T
        uncancelled = (np.abs(vectors) @ np.sqrt(abs(self.triangle[starts + range(count)]))) ** 2
        if np.any(np.finfo(float).eps * uncancelled > _MOST_ROUNDING * np.diag(matrix)):
            return None
        return (matrix + matrix.T) / 2


def require_preparable(size: int) -> None:
    """Refuse a basis whose form would take too much time and memory."""
    if size > LARGEST_PREPARED:
        raise InputError(
            f"A basis of size {size} is too large to prepare, as the memory grows like size^6. "
            f"Use a size of at most {LARGEST_PREPARED}, or forecast without preparing."
        )


def entry_count(size: int, fixed: int) -> int:
    """The numbers in the triangle of a form."""
    return math.comb(count_of_triples(size) + fixed + 1, 2)


def stored_forms(forms: Mapping[Experiment, Form]) -> Contents:
    """They go in their projection's own file, so that they cannot meet another projection."""
    arrays: dict[str, Array] = {}
    for n, form in enumerate(forms.values()):
        arrays |= {f"form_{n}": form.triangle, f"form_rotation_{n}": form.rotation}
    experiments = [dataclasses.asdict(key) for key in forms]
    return Contents({"version": _VERSION, "experiments": experiments}, arrays)


def restored_forms(
    header: Mapping[str, Any], arrays: Mapping[str, Array], size: int, fixed: int
) -> dict[Experiment, Form]:
    """The inverse of `stored_forms`. Forms of any other version are left out."""
    if header.get("version") != _VERSION:
        return {}
    return {
        Experiment(**settings): Form(
            shaped(arrays[f"form_rotation_{n}"], size, size),
            shaped(arrays[f"form_{n}"], entry_count(size, fixed)),
        )
        for n, settings in enumerate(header["experiments"])
    }


def built_form(
    table: Array,
    radial: Array,
    terms: Terms,
    fixed: Array,
    is_local: bool,
    advance: Callable[[int], object],
) -> Form:
    """The form for a projected basis and its radial weights, and some shapes' whitened bispectra.

    `advance` is told how many more triples are done.
    """
    from scipy.linalg.blas import dsyrk

    unit = np.einsum("lax,lxrp->lrap", terms.whitening, table, order="C")
    rotation = np.eye(unit.shape[-1])
    if not is_local:  # Functions that are orthogonal on the sky cancel far less.
        overlaps = sum(each.T @ each for each in unit.reshape(len(unit), -1, unit.shape[-1]))
        rotation = np.ascontiguousarray(np.linalg.eigh(overlaps)[1].T)
        for each in unit:
            each[:] = each @ rotation.T

    count, maps = count_of_triples(len(rotation)) + len(fixed), fixed.shape[-1]
    matrix, places = np.zeros((count, count), order="F"), _places(len(rotation))
    block = np.empty((max(1, int(_BLOCK_BYTES / (8 * count * maps))), maps, count))
    for sign in (1.0, -1.0):  # a quadrature by parabolas has a few negative weights
        chosen = np.flatnonzero(sign * terms.weights > 0)
        for start in range(0, len(chosen), len(block)):
            part = chosen[start : start + len(block)]
            rows = block[: len(part)]
            for run in runs(terms.rows[part]):
                _fill(rows[run, :, : -len(fixed)], unit, radial, terms.rows[part[run]], places)
            rows[..., -len(fixed) :] = fixed[:, part].transpose(1, 2, 0)
            rows *= np.sqrt(sign * terms.weights[part])[:, None, None]
            dsyrk(sign, rows.reshape(-1, count).T, 1.0, matrix, overwrite_c=True)
            advance(len(part))
    return Form(rotation, np.concatenate([matrix[: n + 1, n] for n in range(count)]))


def _fill(out: Array, unit: Array, radial: Array, rows: Integers, places: list[Integers]) -> None:
    """The bispectra of every product, (triples, maps, products), for one run of triples."""
    _, _, maps, size = unit.shape
    onset = int(np.argmax(unit[rows[0, 1]].any(axis=(1, 2))))  # j_l(k r) vanishes at small r
    first, second = (unit[row, onset:].transpose(1, 2, 0).copy() for row in rows[0, :2])
    first *= radial[onset:]
    thirds = unit[rows[:, 2], onset:].transpose(0, 2, 3, 1).reshape(-1, first.shape[-1])
    pairs = np.empty((size * (size + 1) // 2, first.shape[-1]))
    for a, b in itertools.product(range(maps), repeat=2):
        for r in range(size):
            own = pairs[r * (r + 1) // 2 :][: r + 1]
            np.multiply(first[a, : r + 1], second[b, r], out=own)
            own += second[b, : r + 1] * first[a, r]
        sums = (thirds @ pairs.T).reshape(len(rows), maps, -1)
        one, two, three = (sums.take(each, axis=2) for each in places)
        one += two
        np.add(one, three, out=out[:, (a * maps + b) * maps :][:, :maps])


def _places(size: int) -> list[Integers]:
    """Where the three parts of each product lie, in a flat array over functions and pairs."""
    p, r, s = lexical_triples(size)
    pairs = size * (size + 1) // 2
    return [c * pairs + b * (b + 1) // 2 + a for a, b, c in ((p, r, s), (p, s, r), (r, s, p))]
