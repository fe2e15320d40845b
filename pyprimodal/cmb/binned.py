"""Constraints from the shape that Planck measured in bins (Philcox 2026, arXiv:2603.17004)."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, ScaleDependenceError, warn_caller
from ..shapes.quadrature import ShapeFunction
from ..shapes.shape import Expansion, Shape, as_shape
from ..support.archive import PathLike
from ..support.wavenumbers import Array
from ..support.wrapper import Wrapper
from .binned_file import Measurement, read_measurement
from .binned_prediction import K_MOST, K_PEAK, Prediction, given_prediction, predict, source_of
from .shapes import warn_if_inexact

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


class BinnedShape(Wrapper[Measurement]):
    """The shape of the bispectrum, measured in bins from Planck PR4 (Philcox, arXiv:2603.17004).

    The quantity is ``t = (5/18) B / (P1 P2 P3)^(2/3)``, with dimensionful spectra, which is fnl at
    an equilateral triangle. The overall scale is summed over.

    Parameters
    ----------
    path : str or path-like
        ``binned_shape_data.npz``, from github.com/oliverphilcox/Binned-Bispectrum-Shape.

    Raises
    ------
    FileError
        If the file is missing or is not such a measurement.
    """

    def __init__(self, path: PathLike) -> None:
        self._inner = read_measurement(path)

    @property
    def x(self) -> Array:
        """``k1 / k3`` at each bin's centre, for ``k1 <= k2 <= k3``."""
        return self._inner.x

    @property
    def y(self) -> Array:
        """``k2 / k3`` at each bin's centre."""
        return self._inner.y

    @property
    def data(self) -> Array:
        """The measured t in each bin."""
        return self._inner.data

    @property
    def covariance(self) -> Array:
        """The covariance of `data`."""
        return self._inner.covariance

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
        measurement = self._inner
        if isinstance(model, np.ndarray | list | tuple):
            prediction = given_prediction(measurement, model)
        else:
            prediction = predict(measurement, source_of(model))
            if not isinstance(model, str) and isinstance(expansion := as_shape(model), Expansion):
                warn_if_inexact(expansion, _data_weight, "a larger expansion")
        white = measurement.whitened(prediction.values)
        information, overlap = float(white @ white), white @ measurement.white_data[: len(white)]
        sigma = information**-0.5 if information else math.inf
        _check_scale_dependence(prediction, sigma)
        if not 0 < information < math.inf:
            raise InputError("The shape is zero in every bin, or overflows: it has no amplitude.")
        amplitude = float(overlap) / information
        bins = _check_bins(measurement, white)
        values = np.full(len(measurement.x), np.nan)
        values[measurement.order[: len(white)]] = prediction.values
        return Constraint(
            amplitude,
            sigma,
            amplitude * prediction.equilateral,
            sigma * abs(prediction.equilateral),
            float(overlap) - information / 2,
            prediction.equilateral,
            prediction.movement,
            *_averaged_fit(measurement, prediction, amplitude, sigma),
            values,
            ~np.isnan(values),
            bins,
        )

    def __repr__(self) -> str:
        return f"<BinnedShape: {len(self.x)} bins, k1 / k3 from {self.x.min():.3g}>"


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


def _averaged_fit(
    measurement: Measurement, prediction: Prediction, amplitude: float, sigma: float
) -> tuple[float, float]:
    """The amplitude and its error for bin averages, with a warning if the centres' differ much."""
    if prediction.averaged is None:
        return math.nan, math.nan
    white = measurement.whitened(prediction.averaged)
    error = float(white @ white) ** -0.5 if white.any() else math.inf
    moved = float(white @ measurement.white_data[: len(white)]) * error**2
    shift = abs(moved - amplitude) / sigma
    matters = shift > _WARN_ABOVE or abs(error / sigma - 1) > _ERROR_CHANGE
    # A shape that is far from scale-invariant has been told that its amplitude means little.
    if matters and prediction.movement * sigma <= _NEARLY_INVARIANT:
        warn_caller(
            f"Averaging over the bins would move the amplitude by {shift:.2g} sigma, from "
            f"{_with_error(amplitude, sigma)} to {_with_error(moved, error)}. The shape varies "
            "within the bins, and the squeezed ones hold every angle of a triangle. The fit uses "
            "their centres, as their true windows are not known, so quote both."
        )
    return moved, error


def _data_weight(longest: Array, shortest: Array) -> Array:
    """One over the longest side, until noise cuts it off."""
    return np.exp(-((longest / K_PEAK) ** 2)) / longest


def _check_bins(measurement: Measurement, white: Array) -> str:
    """Which bins are used, in words, with a warning if those left out would matter."""
    x, count = measurement.x[measurement.order], len(white)
    if count == len(x):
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
