"""Constraints from the shape that Planck measured in bins (Philcox 2026, arXiv:2603.17004)."""

import hashlib
import math
import zipfile
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import FileError, InputError, ScaleDependenceError, warn_caller
from ..shapes.quadrature import ShapeFunction
from ..shapes.shape import Expansion, Shape, as_shape
from ..support.archive import SIGNS_OF_DAMAGE, PathLike, as_path, refuse_other_kinds
from ..support.wavenumbers import Array
from .binned_prediction import K_MOST, K_PEAK, Prediction, given_prediction, predict, source_of
from .shapes import warn_if_inexact

WHERE_FROM = (
    "Download binned_shape_data.npz (213 kB) from "
    "https://github.com/oliverphilcox/Binned-Bispectrum-Shape, as a raw file, and give its path."
)
_NAMES = "x", "y", "data", "cov"
_ROUNDING = 1e-6  # lets through centres and covariances that were kept in single precision
_ANGLES = 3  # triangles a bin, which average a polynomial of degree 5 in cos(theta) exactly
_CELLS = 16  # along each ratio of sides, on which a bin's window is sampled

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
    _bins: str = field(default="")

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
        x, y = self.x[self._order], self.y[self._order]
        if isinstance(model, np.ndarray | list | tuple):
            prediction = given_prediction(model, x, self._order)
        else:
            prediction = predict(source_of(model), x, y, self._whitened, self._windows)
            if not isinstance(model, str) and isinstance(expansion := as_shape(model), Expansion):
                warn_if_inexact(expansion, _data_weight, "a larger expansion")
        white = self._whitened(prediction.values)
        information, overlap = float(white @ white), white @ self._white_data[: len(white)]
        sigma = information**-0.5 if information else math.inf
        _check_scale_dependence(prediction, sigma)
        if not 0 < information < math.inf:
            raise InputError("The shape is zero in every bin, or overflows: it has no amplitude.")
        amplitude = float(overlap) / information
        bins = _check_bins(x, white)
        values = np.full(len(x), np.nan)
        values[self._order[: len(white)]] = prediction.values
        return Constraint(
            amplitude,
            sigma,
            amplitude * prediction.equilateral,
            sigma * abs(prediction.equilateral),
            float(overlap) - information / 2,
            prediction.equilateral,
            prediction.movement,
            *self._averaged_fit(prediction, amplitude, sigma),
            values,
            ~np.isnan(values),
            bins,
        )

    def __repr__(self) -> str:
        return f"<BinnedShape: {len(self.x)} bins, k1 / k3 from {self.x.min():.3g}>"

    def _averaged_fit(
        self, prediction: Prediction, amplitude: float, sigma: float
    ) -> tuple[float, float]:
        """The amplitude and its error for bin averages, with a warning if they move much."""
        if prediction.averaged is None:
            return math.nan, math.nan
        white = self._whitened(prediction.averaged)
        error = float(white @ white) ** -0.5 if white.any() else math.inf
        moved = float(white @ self._white_data[: len(white)]) * error**2
        shift = abs(moved - amplitude) / sigma
        matters = shift > _WARN_ABOVE or abs(error / sigma - 1) > _ERROR_CHANGE
        # A shape that is far from scale-invariant has been told that its amplitude means little.
        if matters and prediction.movement * sigma <= _NEARLY_INVARIANT:
            warn_caller(
                f"Averaging over the bins would move the amplitude by {shift:.2g} sigma, from "
                f"{_with_error(amplitude, sigma)} to {_with_error(moved, error)}. The shape varies "
                "within the bins, and the squeezed ones hold every angle of a triangle. The fit "
                "uses their centres, as their true windows are not known, so quote both."
            )
        return moved, error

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


def _check_scale_dependence(prediction: Prediction, sigma: float) -> None:
    movement, fraction = prediction.movement, prediction.movement * sigma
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
    if prediction.cover < _LEAST_COVER:
        warn_caller(
            f"The model's range of k holds only {prediction.cover:.0%} of the data's weight, and "
            f"it is taken to be scale-invariant beyond. Compute it from 2e-4 to {K_MOST} / Mpc."
        )


def _data_weight(longest: Array, shortest: Array) -> Array:
    """One over the longest side, until noise cuts it off."""
    return np.exp(-((longest / K_PEAK) ** 2)) / longest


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
