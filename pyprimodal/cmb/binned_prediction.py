"""What a model predicts in the bins of a measured shape, and how that moves with the scale.

The measurement (Philcox 2026, arXiv:2603.17004) is of ``t = (5/18) B / (P1 P2 P3)^(2/3)``, with
dimensionful spectra, as a function of ``x = k1 / k3`` and ``y = k2 / k3`` alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import templates
from ..errors import InputError, one_of, require_type
from ..result.result import Result
from ..shapes.shape import Shape, as_shape
from ..shapes.tables import SeparableShape
from ..support.wavenumbers import END_ROUNDING, Array
from ..templates.smooth import power_law

TEMPLATES = {
    "local": templates.local,
    "equilateral": templates.equilateral,
    "orthogonal": templates.orthogonal,
}
# The spectrum of a shape that comes with none: A_s, the measurement's own n_s, and their pivot.
SKY = 2.1e-9, 0.9660499, 0.05

K_PEAK = 0.067  # in 1/Mpc: Philcox finds Planck most sensitive at 0.1 h/Mpc
K_LEAST, K_MOST = 1.4e-4, 0.2  # the sides that Planck sees: from the quadrupole to l of about 2800
_LEAST_SCALE = 2e-3  # of k3; a thousandth of the weight lies below it
_SCALES = 20  # values of k3 at which the movement with scale is sampled
_JITTER = 0.6  # the share of its cell over which a scale may lie
_CROWDING = 0.35  # cells in ln k are so much wider than the mean at low k, and narrower at high k
_MOST_PAIRS = 10  # of distinct x and y for each bin, up to which a table is quicker on their grid
_LEAST_COVER = 0.1  # of the weight, below which a range of k says nothing about Planck's scales


@dataclass(frozen=True, eq=False)
class Source:
    """A shape S with its spectrum ``k^3 P_zeta``, on a range of k."""

    shape: Callable[[Array, Array, Array], Array]
    spectrum: Callable[[Array], Array]
    k_min: float = 0.0
    k_max: float = math.inf
    is_table: bool = False

    def __call__(self, k1: Array, k2: Array, k3: Array) -> Array:
        """The prediction t, for sides that broadcast together."""
        spectra = self.spectrum(k1) * self.spectrum(k2) * self.spectrum(k3)
        return 5 / 18 * self.shape(k1, k2, k3) / np.cbrt(spectra) ** 2


@dataclass(frozen=True, eq=False)
class Prediction:
    """A model's t in the first bins of a measurement's order."""

    values: Array
    equilateral: float  # t at x = y = 1
    movement: float = 0.0  # with the overall scale, in units of the data's errors
    cover: float = 1.0  # the share of the weight over scales that lies in the model's range
    averaged: Array | None = None  # over each bin, if t is known away from the centres


def source_of(model: object) -> Source:
    """A result has its own P, what is made from it has its power law, and the rest the sky's."""
    if isinstance(model, str):
        return Source(TEMPLATES[one_of("template", model, TEMPLATES)](1.0, *SKY), power_law(*SKY))
    if not callable(model):
        wanted = "a result, an expansion, a function, a template's name or an array over the bins"
        require_type("constrain", model, Shape, wanted)
    shape = as_shape(model)
    if math.isinf(shape.k_max) and isinstance(getattr(model, "__self__", None), Shape):
        raise InputError("A function must give S. Give the result or expansion itself.")
    is_table = isinstance(shape._values, SeparableShape)
    return Source(shape.shape, _spectrum_of(shape), shape.k_min, shape.k_max, is_table)


def _spectrum_of(model: Shape) -> Callable[[Array], Array]:
    if isinstance(model, Result):
        return lambda k: 2 * np.pi**2 * model.power(k)
    if law := model._power_law:
        return power_law(law.amplitude, law.ns, law.k_ref)
    return power_law(*SKY)


def given_prediction(values: object, x: Array, order: NDArray[np.intp]) -> Prediction:
    """From t in each bin, in the file's order."""
    count = len(x)
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(values, dtype=object)
    if array.shape != (count,) or array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise InputError(
            f"An array must hold one finite, real number for each of the {count} bins; this one is "
            f"{array.dtype}, of shape {array.shape}."
        )
    ordered = array[order].astype(float)
    has_equilateral = math.isclose(x.max(), 1, rel_tol=1e-6)
    return Prediction(ordered, float(ordered[0]) if has_equilateral else math.nan)


def predict(
    source: Source,
    x: Array,
    y: Array,
    whitened: Callable[[Array], Array],
    windows: tuple[Array, ...],
) -> Prediction:
    """The prediction where the data weigh most, and its rms movement over the scales they weigh.

    The bins come in order of falling x. `windows` has the triangles that average over each.
    """
    low = max(source.k_min, min(K_LEAST, x[-1] * K_MOST))
    high = min(source.k_max, K_MOST)
    cover = _weight_below(high) - _weight_below(low)
    count = np.count_nonzero(x * high >= low * (1 - END_ROUNDING / 2))
    if cover < _LEAST_COVER or not count:
        raise InputError(
            f"The model is known for k from {source.k_min:.3g} to {source.k_max:.3g}, which misses "
            f"the scales that Planck measures. Compute it from k_min = 2e-4 to k_max = {K_MOST}, "
            "in 1/Mpc."
        )
    x, y = x[:count], y[:count]

    peak = min(max(K_PEAK, low), high)
    scales, weights = _scales(max(low, _LEAST_SCALE), high)
    k3 = np.append(scales, peak)[:, None]
    seen = x * k3 >= low
    found = _at_scales(source, np.append(x, 1), np.append(y, 1), k3, low)
    values, equilateral = found[-1, :-1], float(found[-1, -1])
    # A bin too squeezed to fit in at the peak is measured, and is evaluated, at a larger k3.
    squeezed = ~seen[-1]
    values[squeezed] = _near_peak(source, x[squeezed], y[squeezed], low, peak, high)
    moved, seen = found[:-1, :-1] - values, seen[:-1]
    # The bins that a scale holds come first, so the rest do not leak into them.
    squares = np.sum((whitened(moved * seen) * seen) ** 2, axis=1)
    xs, ys, shares = (each[:count] for each in windows)
    averaged = np.sum(shares * _near_peak(source, xs, ys, low, peak, high), axis=1)
    return Prediction(values, equilateral, math.sqrt(weights @ squares), cover, averaged)


def _near_peak(source: Source, x: Array, y: Array, low: float, peak: float, high: float) -> Array:
    """The prediction at k3 = `peak`, or at a larger k3 for triangles too squeezed to fit in there.

    Each call shares one side among its triangles, which makes a table far quicker.
    """
    values, fits = np.empty(x.shape), x * peak >= low
    if fits.any():
        values[fits] = source(x[fits] * peak, np.maximum(y[fits] * peak, low), np.array(peak))
    if not fits.all():
        longest = np.minimum(low / x[~fits], high)
        values[~fits] = source(np.array(low), np.maximum(y[~fits] * longest, low), longest)
    return values


def _at_scales(source: Source, x: Array, y: Array, k3: Array, low: float) -> Array:
    """The prediction for a column of k3 and a row of bins. It is arbitrary where k1 < `low`."""
    (xs, column), (ys, row) = _distinct(x), _distinct(y)
    if source.is_table and len(xs) * len(ys) <= _MOST_PAIRS * len(x):
        k3 = k3[..., None]
        grid = source(np.maximum(xs * k3, low), np.maximum(ys[:, None] * k3, low), k3)
        return grid[:, row, column]
    # The stand-in is one equilateral triangle a scale, which is cheap and which any shape allows.
    seen = x * k3 >= low
    return source(np.where(seen, x * k3, k3), np.where(seen, y * k3, k3), k3)


def _distinct(ratios: Array) -> tuple[Array, NDArray[np.intp]]:
    """The values that differ by more than rounding, and the place of each ratio among them."""
    _, first, places = np.unique(np.log2(ratios).round(11), return_index=True, return_inverse=True)
    return ratios[first], places


def _weight_below(k: float) -> float:
    """The share of the data's weight whose longest side is below k.

    It grows like the number of modes on the sky, k^2, until noise cuts it off beyond `K_PEAK`.
    """
    return -math.expm1(-((k / K_PEAK) ** 2))


def _scales(low: float, high: float) -> tuple[Array, Array]:
    """Values of k3 and their weights, at uneven steps, so that no resonance keeps time with them.

    They crowd towards the peak. No step in ln k exceeds ln(3/2), the span of the perimeters of one
    scale's triangles, so a feature in the perimeter cannot lie between two of them.
    """
    cells = np.arange(_SCALES + 1)
    jitter = 0.5 + _JITTER * (np.sqrt(2) * cells[:-1] ** 2 % 1 - 0.5)

    def place(cell: Array) -> Array:
        u = cell / _SCALES
        return low * (high / low) ** (u * (1 + _CROWDING * (1 - u)))

    weights = np.diff([_weight_below(k) for k in place(cells.astype(float))])
    return place(cells[:-1] + jitter), weights / weights.sum()
