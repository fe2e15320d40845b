"""What an experiment measures, and how well."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, finite_number, one_of, whole_number
from ..support.wavenumbers import Array
from .transfer import MAX_MULTIPOLE

_ARCMINUTE = np.pi / 10_800
_MOST_BLUR = 100  # in the beam's exponent: it leaves no signal, and more could overflow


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
                object.__setattr__(self, name, finite_number(name, getattr(self, name)))
        for name in ("beam", "noise", "polarisation_noise"):
            if (getattr(self, name) or 0) < 0:
                raise InputError(f"{name} = {getattr(self, name):g} must not be negative.")
        if not 0 < self.sky_fraction <= 1:
            raise InputError(f"sky_fraction = {self.sky_fraction:g} must lie between 0 and 1.")
        object.__setattr__(self, "fields", one_of("fields", self.fields, ("TE", "T", "E")))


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


#: Like Planck: round numbers near its 143 and 217 GHz channels, and the sky left by its mask.
PLANCK = Experiment(beam=6.0, noise=35.0, polarisation_noise=70.0, sky_fraction=0.78)
#: No noise and the whole sky, up to l = 2000.
IDEAL = Experiment()
