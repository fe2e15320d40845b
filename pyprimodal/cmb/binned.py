"""Constraints from the shape that Planck measured in bins (Philcox 2026, arXiv:2603.17004).

The data d are of ``t = (5/18) B / (P1 P2 P3)^(2/3)`` as a function of ``x = k1 / k3`` and
``y = k2 / k3`` alone. A model's t is taken at the scale where the data weigh most, and its
amplitude is the least-squares ``t C^-1 d / t C^-1 t``. That holds if t hardly moves with the scale.
"""

import hashlib
import math
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import templates
from ..errors import FileError, InputError, ScaleDependenceError, one_of, require_type, warn_caller
from ..result.result import Result
from ..shapes.quadrature import ShapeFunction
from ..shapes.shape import Expansion, Shape, as_shape
from ..shapes.tables import SeparableShape
from ..support.archive import SIGNS_OF_DAMAGE, PathLike, as_path, refuse_other_kinds
from ..support.wavenumbers import END_ROUNDING, Array
from ..templates.smooth import power_law
from .projection import TEMPLATES
from .shapes import warn_if_inexact
from .transfer import K_PIVOT

WHERE_FROM = (
    "Download binned_shape_data.npz (213 kB) from "
    "https://github.com/oliverphilcox/Binned-Bispectrum-Shape, as a raw file, and give its path."
)
_NAMES = "x", "y", "data", "cov"
_ROUNDING = 1e-6  # lets through centres and covariances that were kept in single precision
_ANGLES = 3  # triangles a bin, which average a polynomial of degree 5 in cos(theta) exactly
_CELLS = 16  # along each ratio of sides, on which a bin's window is sampled

# The spectrum of a shape that comes with none: A_s, the measurement's own n_s, and their pivot.
_SKY = 2.1e-9, 0.9660499, K_PIVOT

_K_PEAK = 0.067  # in 1/Mpc: Philcox finds Planck most sensitive at 0.1 h/Mpc
_K_LEAST, K_MOST = 1.4e-4, 0.2  # the sides that Planck sees: from the quadrupole to l of about 2800
_LEAST_SCALE = 2e-3  # of k3; a thousandth of the weight lies below it
_SCALES = 20  # values of k3 at which the movement with scale is sampled
_JITTER = 0.6  # the share of its cell over which a scale may lie
_CROWDING = 0.35  # cells in ln k are so much wider than the mean at low k, and narrower at high k
_MOST_PAIRS = 10  # of distinct x and y for each bin, up to which a table is quicker on their grid
_USELESS_COVER = 0.1  # of the weight, below which a range of k says nothing about Planck's scales

# A movement with scale of a third of the error adds a twentieth to it, in quadrature.
_WARN_ABOVE, _REFUSE_ABOVE = 1 / 3, 1.0
# Of the prediction itself. A power law k^n moves by about 0.7 |n|, so this is |n| near 0.35.
_NEARLY_INVARIANT = 0.25
_ERROR_CHANGE = 0.25  # by bin averaging, which can leave the best fit in place by chance
_LEAST_COVER = 0.8  # of the data's weight over scales, within the model's range
_SQUEEZED_SHARE = 0.02  # of the information, in the last octave of x before the bins left out


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """What the data say of one model, as `BinnedShape.constrain` returns it.

    Attributes
    ----------
    amplitude, sigma : float
        The best multiple of the model's bispectrum, and its error. The model predicts 1.
    fnl, fnl_sigma : float
        The same, times `model_fnl` (and its modulus).
    log_likelihood : float
        ``ln L`` of the model as it is, less that of no bispectrum.
    model_fnl : float
        The model's own equilateral fnl, at the scale where the data weigh most.
    scale_dependence : float
        The rms movement of the prediction with the overall scale, in units of the data's errors.
        Times `sigma`, it is that movement as a fraction of the prediction.
    averaged_amplitude, averaged_sigma : float
        `amplitude` and `sigma` with the model averaged over each bin, and not taken at its centre.
        The bins' true windows are not known, so these are a guide. They are NaN for an array.
    prediction : ndarray
        The model's t in each bin, and NaN in those left out.
    used : ndarray of bool
        Which bins lie within the model's range of k.
    """

    amplitude: float
    sigma: float
    fnl: float
    fnl_sigma: float
    log_likelihood: float
    model_fnl: float
    scale_dependence: float
    averaged_amplitude: float
    averaged_sigma: float
    prediction: Array
    used: NDArray[np.bool_]
    _bins: str = ""

    def __str__(self) -> str:
        rows = {
            "amplitude": f"{_with_error(self.amplitude, self.sigma)}  (the model predicts 1)",
            "fnl": f"{_with_error(self.fnl, self.fnl_sigma)}  (the model predicts "
            f"{self.model_fnl:.3g})",
            "log-likelihood": f"{self.log_likelihood:.3g}  (against no bispectrum)",
            "scale dependence": f"{self.scale_dependence:.2f} sigma, "
            f"{self.scale_dependence * self.sigma:.1%} of the prediction",
            "bin averaging": f"would move the amplitude by "
            f"{(self.averaged_amplitude - self.amplitude) / self.sigma:+.2f} sigma, and its error "
            f"by {self.averaged_sigma / self.sigma - 1:+.1%}",
            "bins": self._bins,
        }
        if math.isnan(self.averaged_sigma):
            del rows["bin averaging"]
        return "\n".join(f"{name:<18}{text}" for name, text in rows.items())

    def __repr__(self) -> str:
        return (
            f"<Constraint: amplitude {_with_error(self.amplitude, self.sigma)}, fnl "
            f"{_with_error(self.fnl, self.fnl_sigma)}, {self.used.sum()} of {self.used.size} bins>"
        )


@dataclass(frozen=True, eq=False)
class Source:
    """A shape S with its spectrum ``k^3 P_zeta``, on a range of k."""

    shape: Shape
    spectrum: Callable[[Array], Array]
    low: float
    high: float

    def __call__(self, k1: Array, k2: Array, k3: Array) -> Array:
        """The prediction t, for sides that broadcast together."""
        spectra = self.spectrum(k1) * self.spectrum(k2) * self.spectrum(k3)
        return 5 / 18 * self.shape.shape(k1, k2, k3) / np.cbrt(spectra) ** 2

    @property
    def peak(self) -> float:
        """The k3 in the range at which the data weigh most."""
        return min(max(_K_PEAK, self.low), self.high)

    @property
    def cover(self) -> float:
        """The share of the data's weight over scales that lies in the range."""
        return _weight_below(self.high) - _weight_below(self.low)

    def near_peak(self, x: Array, y: Array) -> Array:
        """The prediction at k3 = `peak`, or at a larger k3 for triangles too squeezed to fit there.

        Each call shares one side among its triangles, which makes a table far quicker.
        """
        low, peak = self.low, self.peak
        values, fits = np.empty(x.shape), x * peak >= low
        if fits.any():
            values[fits] = self(x[fits] * peak, np.maximum(y[fits] * peak, low), np.array(peak))
        if not fits.all():
            longest = np.minimum(low / x[~fits], self.high)
            values[~fits] = self(np.array(low), np.maximum(y[~fits] * longest, low), longest)
        return values

    def at_scales(self, x: Array, y: Array, k3: Array) -> Array:
        """The prediction for a column of k3 and a row of bins. It is arbitrary where k1 < `low`."""
        (xs, column), (ys, row), low = _distinct(x), _distinct(y), self.low
        is_table = isinstance(self.shape._values, SeparableShape)
        if is_table and len(xs) * len(ys) <= _MOST_PAIRS * len(x):
            k3 = k3[..., None]
            grid = self(np.maximum(xs * k3, low), np.maximum(ys[:, None] * k3, low), k3)
            return grid[:, row, column]
        # The stand-in is one equilateral triangle a scale, which is cheap and suits any shape.
        seen = x * k3 >= low
        return self(np.where(seen, x * k3, k3), np.where(seen, y * k3, k3), k3)


def source_of(model: object, least_k: float = 0.0) -> Source:
    """A model on the part of its range from `least_k` to the last k that Planck sees.

    A result has its own P, what is made from it has its power law, and the rest the sky's.
    """
    if isinstance(model, str):
        model = getattr(templates, one_of("template", model, TEMPLATES))(1.0, *_SKY)
    if not callable(model):
        wanted = "a result, an expansion, a function, a template's name or an array over the bins"
        require_type("constrain", model, Shape, wanted)
    shape = as_shape(model)
    if math.isinf(shape.k_max) and isinstance(getattr(model, "__self__", None), Shape):
        raise InputError("A function must give S. Give the result or expansion itself.")
    return Source(shape, _spectrum_of(shape), max(shape.k_min, least_k), min(shape.k_max, K_MOST))


def _spectrum_of(model: Shape) -> Callable[[Array], Array]:
    if isinstance(model, Result):
        return lambda k: 2 * np.pi**2 * model.power(k)
    return power_law(*(model._power_law or _SKY)[:3])


def _distinct(ratios: Array) -> tuple[Array, NDArray[np.intp]]:
    """The values that differ by more than rounding, and the place of each ratio among them."""
    _, first, places = np.unique(np.log2(ratios).round(11), return_index=True, return_inverse=True)
    return ratios[first], places


def _weight_below(k: float) -> float:
    """The share of the data's weight whose longest side is below k.

    It grows like the number of modes on the sky, k^2, until noise cuts it off beyond `_K_PEAK`.
    """
    return -math.expm1(-((k / _K_PEAK) ** 2))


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


class BinnedShape:
    """The shape of the bispectrum, measured in bins from Planck PR4 (Philcox, arXiv:2603.17004).

    The quantity is ``t = (5/18) B / (P1 P2 P3)^(2/3)``, with dimensionful spectra, which is fnl at
    an equilateral triangle. The overall scale is summed over.

    Parameters
    ----------
    path : str or path-like
        ``binned_shape_data.npz``, from github.com/oliverphilcox/Binned-Bispectrum-Shape.

    Attributes
    ----------
    x, y : ndarray
        ``k1 / k3`` and ``k2 / k3`` at each bin's centre, for ``k1 <= k2 <= k3``.
    data, covariance : ndarray
        The measured t in each bin, and its covariance.

    Raises
    ------
    FileError
        If the file is missing or is not such a measurement.
    """

    def __init__(self, path: PathLike) -> None:
        from scipy.linalg import solve_triangular

        self.x, self.y, self.data, self.covariance = _read(path)
        # A range of k only ever misses the most squeezed bins. The leading block of a Cholesky
        # factor is the factor of the leading block. So with the bins in order of falling x, one
        # triangular matrix whitens every such subset exactly.
        self._order = order = np.argsort(-self.x, kind="stable")
        # The errors span five decades, so the correlations are factorised, and not the covariance.
        errors = np.sqrt(np.diag(self.covariance))[order]
        correlation = self.covariance[np.ix_(order, order)] / np.outer(errors, errors)
        factor = np.linalg.cholesky(correlation)
        self._whitening = solve_triangular(factor, np.diag(1 / errors), lower=True)
        self._white_data = self._whitened(self.data[order])
        self._least_k = min(_K_LEAST, float(self.x.min()) * K_MOST)  # that any bin holds

    def constrain(self, model: Shape | ShapeFunction | str | ArrayLike) -> Constraint:
        """Fit the amplitude of a nearly scale-invariant shape.

        Parameters
        ----------
        model : Result, Expansion, callable, str or array_like
            Wavenumbers are in 1/Mpc. A result is divided by its own spectrum, and its expansion
            or part by the power law beneath that. A function gives ``S = (k1 k2 k3)^2 B``, as those
            of `pyprimodal.templates` do, and is divided by the power law with ``A_s = 2.1e-9`` and
            ``n_s = 0.9660499`` at 0.05 / Mpc. "local", "equilateral" and "orthogonal" have that
            spectrum and ``fnl = 1``. An array is t itself, in each bin.

        Returns
        -------
        Constraint
            It leaves out the bins that are too squeezed for the model's range of k.

        Raises
        ------
        ScaleDependenceError
            If the prediction moves with the overall scale by more than the data's error, and by
            more than a quarter of itself. This is a `ModelError`.
        InputError
            If the range of k misses Planck's scales, or the shape is zero.

        Warns
        -----
        AccuracyWarning
            If it moves by a third of the error or a quarter of itself, or if the range of k leaves
            out scales or bins that matter to this shape, or if an expansion is off by over 1%.
            Also if averaging over the bins would move the amplitude by a third of its error, or
            change that error by a quarter.
        """
        if isinstance(model, np.ndarray | list | tuple):
            source, movement, (predicted, equilateral) = None, 0.0, self._given(model)
        else:
            source = source_of(model, self._least_k)
            predicted, equilateral, movement = self._predicted(source)
            if isinstance(source.shape, Expansion):
                warn_if_inexact(source.shape, _data_weight, "a larger expansion")
        white = self._whitened(predicted)
        amplitude, sigma = self._fit(white)
        _check_scale_dependence(movement, sigma, source.cover if source else 1.0)
        if not 0 < sigma < math.inf:
            raise InputError("The shape is zero in every bin, or overflows: it has no amplitude.")
        bins = _check_bins(self.x[self._order], white)
        values = np.full(len(self.x), np.nan)
        values[self._order[: len(white)]] = predicted
        averaged = math.nan, math.nan
        if source:
            xs, ys, shares = (each[: len(white)] for each in self._windows)
            averaged = self._fit(self._whitened(np.sum(shares * source.near_peak(xs, ys), axis=1)))
            # A shape that is far from scale-invariant was told that its amplitude means little.
            if movement * sigma <= _NEARLY_INVARIANT:
                _warn_if_moved(amplitude, sigma, *averaged)
        return Constraint(
            amplitude,
            sigma,
            amplitude * equilateral,
            sigma * abs(equilateral),
            (amplitude - 1 / 2) / sigma / sigma,
            equilateral,
            movement,
            *averaged,
            values,
            ~np.isnan(values),
            bins,
        )

    def __repr__(self) -> str:
        return f"<BinnedShape: {len(self.x)} bins, k1 / k3 from {self.x.min():.3g}>"

    def _given(self, values: object) -> tuple[Array, float]:
        """A user's t in the bins of `_order`, and at the equilateral triangle."""
        try:
            array = np.asarray(values)
        except ValueError:
            array = np.asarray(values, dtype=object)
        is_real = array.dtype.kind in "fiu" and np.isfinite(array).all()
        if array.shape != self.x.shape or not is_real:
            raise InputError(
                f"An array must hold one finite, real number for each of the {len(self.x)} bins; "
                f"this one is {array.dtype}, of shape {array.shape}."
            )
        ordered = array[self._order].astype(float)
        has_equilateral = math.isclose(self.x.max(), 1, rel_tol=_ROUNDING)
        return ordered, float(ordered[0]) if has_equilateral else math.nan

    def _predicted(self, source: Source) -> tuple[Array, float, float]:
        """The same for a model, in the bins that its range holds, and the movement with scale.

        That is the rms over the scales that the data weigh, in units of their errors.
        """
        x, y, low = self.x[self._order], self.y[self._order], source.low
        held = x * source.high >= low * (1 - END_ROUNDING / 2)
        if source.cover < _USELESS_COVER or not held.any():
            raise InputError(
                f"The model is known for k from {source.shape.k_min:.3g} to "
                f"{source.shape.k_max:.3g}, which misses the scales that Planck measures. Compute "
                f"it from k_min = 2e-4 to k_max = {K_MOST}, in 1/Mpc."
            )
        x, y = x[held], y[held]
        scales, weights = _scales(max(low, _LEAST_SCALE), source.high)
        k3 = np.append(scales, source.peak)[:, None]
        seen, found = x * k3 >= low, source.at_scales(np.append(x, 1), np.append(y, 1), k3)
        # A bin too squeezed to fit in at the peak is measured, and is evaluated, at a larger k3.
        values, squeezed = found[-1, :-1], ~seen[-1]
        values[squeezed] = source.near_peak(x[squeezed], y[squeezed])
        moved, seen = found[:-1, :-1] - values, seen[:-1]
        # The bins that a scale holds come first, so the rest do not leak into them.
        squares = np.sum((self._whitened(moved * seen) * seen) ** 2, axis=1)
        return values, float(found[-1, -1]), math.sqrt(weights @ squares)

    def _fit(self, white: Array) -> tuple[float, float]:
        """The best amplitude of a whitened prediction, and its error."""
        if not (information := float(white @ white)):
            return math.nan, math.inf
        return float(white @ self._white_data[: len(white)]) / information, information**-0.5

    def _whitened(self, values: Array) -> Array:
        """Values in the first bins of `_order`, on the last axis, as independent unit normals."""
        count = values.shape[-1]
        return values @ self._whitening[:count, :count].T

    @cached_property
    def _windows(self) -> tuple[Array, Array, Array]:
        """The x, y and weights of a few triangles that average over each bin, in rows by `_order`.

        The true windows are not published, so each side is taken to be uniform in ln k over one
        step of the centres. A bin spans little of ln x, but up to all of ``mu = (1 - y) / x``,
        which is cos(theta) when x is small. So the rule is Gauss's in mu, by the method of Golub
        and Welsch, with the mean of ln x at each node.
        """
        x, y = self.x[self._order, None, None], self.y[self._order, None, None]
        steps = np.diff(np.log(np.sort(self.x)))
        width = min(steps[steps > 100 * _ROUNDING], default=100 * _ROUNDING)
        cells = (np.arange(_CELLS) + 0.5) / _CELLS
        xs = x * np.exp(-width) * np.minimum(np.exp(2 * width), np.exp(width) / x) ** cells[:, None]
        least = np.maximum(y * np.exp(-width), np.maximum(xs, 1 - xs))
        span = np.maximum(np.minimum(y * np.exp(width), 1) - least, 0)
        ys = least + span * cells
        # A triangle weighs as much as the range of sizes over which its sides stay in their bins.
        offsets = np.broadcast_arrays(np.log(xs / x), np.log(ys / y), 0.0)
        weight = np.maximum(width - np.ptp(offsets, axis=0), 0) * span / ys
        root, mu, log_x = (
            np.broadcast_to(each, ys.shape).reshape(len(x), -1, 1)
            for each in (np.sqrt(weight), (1 - ys) / xs, np.log(xs))
        )
        powers = (mu - mu.mean(axis=1, keepdims=True)) ** np.arange(_ANGLES)
        polynomials = np.linalg.qr(root * powers)[0]
        nodes, vectors = np.linalg.eigh(polynomials.transpose(0, 2, 1) @ (mu * polynomials))
        shares = (root * (polynomials @ vectors)) * vectors[:, :1]
        xs = np.minimum(np.exp(np.sum(shares * log_x, axis=1) / shares.sum(axis=1)), 1)
        return xs, 1 - nodes * xs, vectors[:, 0] ** 2

    @cached_property
    def _digest(self) -> str:
        """Tells one set of numbers from another, wherever and however they are stored."""
        arrays = self.x, self.y, self.data, self.covariance
        return hashlib.sha256(b"".join(a.astype("<f8").tobytes() for a in arrays)).hexdigest()[:16]


def _warn_if_moved(amplitude: float, sigma: float, moved: float, error: float) -> None:
    """Compare the fit at the bins' centres with that of their averages."""
    shift = abs(moved - amplitude) / sigma
    if shift > _WARN_ABOVE or abs(error / sigma - 1) > _ERROR_CHANGE:
        warn_caller(
            f"Averaging over the bins would move the amplitude by {shift:.2g} sigma, from "
            f"{_with_error(amplitude, sigma)} to {_with_error(moved, error)}. The shape varies "
            "within the bins, and the squeezed ones hold every angle of a triangle. The fit "
            "uses their centres, as their true windows are not known, so quote both."
        )


def _check_scale_dependence(movement: float, sigma: float, cover: float) -> None:
    fraction = movement * sigma
    percent = f"{100 * fraction:.{2 if fraction < 0.1 else 3}g}"
    said = (
        f"The prediction moves with the overall scale by {movement:.2g} sigma, which is "
        f"{percent}% of itself, but the data hold only for nearly scale-invariant shapes."
    )
    if movement > _REFUSE_ABOVE and fraction > _NEARLY_INVARIANT:
        raise ScaleDependenceError(
            f"{said} A step or a resonance needs an estimator of its own, such as CMB-BEST.",
            movement,
        )
    if fraction > _NEARLY_INVARIANT:
        warn_caller(f"{said} The amplitude and fnl mean little.")
    elif movement > _WARN_ABOVE:
        warn_caller(f"{said} The amplitude is uncertain by up to that fraction.")
    if cover < _LEAST_COVER:
        warn_caller(
            f"The model's range of k holds only {cover:.0%} of the data's weight, and "
            f"it is taken to be scale-invariant beyond. Compute it from 2e-4 to {K_MOST} / Mpc."
        )


def _data_weight(longest: Array, shortest: Array) -> Array:
    """One over the longest side, until noise cuts it off."""
    return np.exp(-((longest / _K_PEAK) ** 2)) / longest


def _check_bins(x: Array, white: Array) -> str:
    """Which bins are used, in words, with a warning if those left out would matter."""
    if (count := len(white)) == len(x):
        return f"all {count}"
    said = (
        f"{len(x) - count} of {len(x)} bins are left out: the range of k misses those with "
        f"k1 / k3 < {x[count - 1]:.3g}"
    )
    last_octave = white[x[:count] < 2 * x[count - 1]]
    if last_octave @ last_octave > _SQUEEZED_SHARE * (white @ white):
        # Two digits, rounded down, so that the advice is enough.
        unit = 10.0 ** (math.floor(math.log10(x[-1] * K_MOST)) - 1)
        warn_caller(
            f"{said}. Squeezed bins matter to this shape. A range from k_min = "
            f"{math.floor(x[-1] * K_MOST / unit) * unit:.2g} to k_max = {K_MOST} holds them all."
        )
    return f"{count}; {said}"


def _with_error(value: float, error: float) -> str:
    """Both to the third digit of the error."""
    if not 1e-4 < error < 1e6:
        return f"{value:.3g} +- {error:.3g}"
    decimals = max(0, 2 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f} +- {error:.{decimals}f}"


def _read(path: PathLike) -> list[Array]:
    """The x, y, data and covariance of a file, checked and read-only."""
    refuse_other_kinds(path, "a binned shape measurement", "data")
    x, y, data, covariance = _arrays(path)
    if x.min() <= 0 or max((x - y).max(), y.max() - 1) > _ROUNDING or (x + y).min() < 1 - _ROUNDING:
        raise _wrong(path, "x and y must be k1 / k3 and k2 / k3 of triangles with k1 <= k2 <= k3")
    if np.diag(covariance).min() <= 0:
        raise _wrong(path, "its covariance is not positive definite")
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors)
    if np.abs(correlation - correlation.T).max() > _ROUNDING:
        raise _wrong(path, "its covariance is not symmetric")
    if np.linalg.eigvalsh(correlation)[0] <= 100 * len(x) * np.finfo(float).eps:
        raise _wrong(path, "its covariance is not positive definite")
    for array in (x, y, data, covariance):
        array.flags.writeable = False
    return [x, y, data, covariance]


def _arrays(path: PathLike) -> list[Array]:
    """The four arrays, if they are finite numbers of matching shapes."""
    stored = _contents(path)
    held = ", ".join(
        f"{name} ({'no plain array' if array is None else f'{array.dtype}, shape {array.shape}'})"
        for name, array in stored.items()
    )
    held = f"It holds: {held[:600] or 'nothing'}"
    if missing := [name for name in _NAMES if name not in stored]:
        raise _wrong(
            path, f"it needs x, y, data and cov, and has no {' or '.join(missing)}. {held}"
        )
    arrays = []
    for name in _NAMES:
        if (array := stored[name]) is None or array.dtype.kind not in "fiu":
            raise _wrong(
                path, f"{name} is not an array of real numbers, and pickles are never read. {held}"
            )
        if not np.isfinite(array).all():
            raise _wrong(path, f"{name} has numbers that are not finite. {held}")
        arrays.append(array.astype(float))
    count = arrays[0].size
    if not count or [a.shape for a in arrays] != [(count,)] * 3 + [(count, count)]:
        raise _wrong(path, f"x, y and data need one length n, and cov the shape (n, n). {held}")
    return arrays


def _contents(path: PathLike) -> dict[str, Array | None]:
    """Each member of the archive, or None for one that is pickled or is no array."""
    try:
        stream = as_path(path).open("rb")
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. {WHERE_FROM}") from error
    with stream:
        start = stream.read(24)
        if not zipfile.is_zipfile(stream):
            cut = start.startswith(b"PK")
            raise _wrong(path, "it is cut short" if cut else f"it is no .npz, but begins {start!r}")
        stream.seek(0)
        try:
            with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
                return {name: _member(archive, name) for name in archive.files}
        except SIGNS_OF_DAMAGE as error:
            raise _wrong(path, f"it is damaged ({error})") from error


def _member(archive: np.lib.npyio.NpzFile, name: str) -> Array | None:
    try:
        member = archive[name]
    except ValueError:
        return None
    return member if isinstance(member, np.ndarray) else None


def _wrong(path: PathLike, cause: str) -> FileError:
    return FileError(f"{path} is not a binned shape measurement: {cause}. {WHERE_FROM}")
