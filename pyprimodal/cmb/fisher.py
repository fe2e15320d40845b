"""Fisher matrices, and what an experiment would see of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, one_of
from ..shapes.quadrature import ShapeFunction
from ..shapes.shape import Shape
from ..support.wavenumbers import Array
from .experiment import PLANCK, Experiment
from .projection import TEMPLATES, Projection
from .shapes import coefficients_for_sum, power_ratio, warn_if_unnormalised

#: Each fnl and its error, from temperature and polarisation (Planck 2018 results. IX).
_PLANCK_2018 = {"local": (-0.9, 5.1), "equilateral": (-26, 47), "orthogonal": (-38, 24)}


def fisher_matrix(
    shapes: Sequence[Shape | ShapeFunction | str],
    projection: Projection,
    experiment: Experiment = PLANCK,
) -> Array:
    """The Fisher matrix of the amplitudes of some shapes, each 1 for the shape as it is given.

    ``F_ij = sky_fraction / 6 * sum over l1, l2, l3 of h^2 b_i C^-1 C^-1 C^-1 b_j``, where h is the
    Gaunt factor and C holds the lensed spectra and the noise. The sum is sampled, which moves
    the errors by about 1%, and by 2% for shapes that peak at folded triangles.

    Parameters
    ----------
    shapes : sequence of Result, Expansion, callable or str
        The names "local", "equilateral" and "orthogonal" stand for Planck's templates with
        ``fnl = 1``, and the cosmology's A_s and n_s. Every shape is cut to the basis's range of k.
    projection : Projection
        One made from a result has knots for its features. `Projection.prepare` makes many calls
        with one experiment fast.
    experiment : Experiment

    Returns
    -------
    ndarray, shape (n, n)
        ``1 / sqrt(F_ii)`` is the error of one amplitude on its own.

    Warns
    -----
    AccuracyWarning
        If the range of k does not cover the multipoles, or the basis misses a shape by over 1%,
        in an rms that weights triangles as the sum does, or a model's A_s is more than 10% from
        the cosmology's.
    """
    matrix = _fisher_matrix(shapes, projection, experiment)
    for shape in shapes:
        warn_if_unnormalised(projection._log_power, shape)
    return matrix


def _fisher_matrix(
    shapes: Sequence[Shape | ShapeFunction | str],
    projection: Projection,
    experiment: Experiment,
) -> Array:
    if not isinstance(projection, Projection) or not isinstance(experiment, Experiment):
        raise InputError("Give a Projection and then an Experiment, such as cmb.PLANCK.")
    if isinstance(shapes, str) or not isinstance(shapes, Sequence) or not shapes:
        raise InputError('shapes must be a list, such as [result, "local"].')
    projection._require_serves(experiment)
    tensors = [
        one_of("template", shape, TEMPLATES)
        if isinstance(shape, str)
        else coefficients_for_sum(
            shape, projection._coarse_basis, experiment.l_min, experiment.l_max
        )
        for shape in shapes
    ]
    used = ["TE".index(letter) for letter in experiment.fields]
    projection._warn_if_uncovered(np.arange(experiment.l_min, experiment.l_max + 1)[:, None], used)
    return projection._fisher(tensors, experiment)


@dataclass(frozen=True)
class Forecast:
    """What an experiment would see of a model. It is a forecast, and not a likelihood.

    Attributes
    ----------
    signal_to_noise : float
        For a search with the model's own shape.
    correlation, fnl, sigma : mapping of str to float
        For each of "local", "equilateral" and "orthogonal" on its own: its correlation with the
        model, the fnl that its estimator would show on average, and that estimator's error. The
        correlation has the sign of that fnl.
    rescaling : float
        The factor by which the model's bispectrum was multiplied.
    """

    signal_to_noise: float
    correlation: Mapping[str, float]
    fnl: Mapping[str, float]
    sigma: Mapping[str, float]
    rescaling: float

    def __str__(self) -> str:
        lines = [
            f"signal-to-noise of the model's own shape: {self.signal_to_noise:.3g}",
            "",
            f"{'template':<13}{'correlation':>12}{'fnl shown':>12}{'sigma':>9}   Planck 2018 (T+E)",
        ]
        for name, (fnl, sigma) in _PLANCK_2018.items():
            figures = f"{self.correlation[name]:12.3f}{self.fnl[name]:12.4g}{self.sigma[name]:9.3g}"
            lines.append(f"{name:<13}{figures}   {fnl:g} +- {sigma:g}")
        lines.append("")
        if f"{self.rescaling:.3g}" != "1":
            lines.append(
                f"The bispectrum is scaled by {self.rescaling:.3g}, as if the model had the "
                "cosmology's A_s."
            )
        lines.append("This is a Fisher forecast, not a likelihood: no sky data enter it.")
        return "\n".join(lines)


def forecast(
    shape: Shape | ShapeFunction,
    projection: Projection,
    experiment: Experiment = PLANCK,
    *,
    rescale: bool = True,
) -> Forecast:
    """A model's signal-to-noise, and how it would show in the three standard templates.

    Parameters
    ----------
    shape : Result, Expansion or callable
        The model, with k in 1/Mpc.
    projection, experiment
        As for `fisher_matrix`.
    rescale : bool
        The fnl of a sky is relative to that sky's spectrum. So by default the bispectrum of a
        result, or of its expansion or part, is multiplied by the square of the cosmology's A_s over
        the model's. Where a spectrum has features, A_s is that of the power law beneath them.
    """
    matrix = _fisher_matrix([shape, *TEMPLATES], projection, experiment)
    rescaling = power_ratio(projection._log_power, shape) ** 2 if rescale else 1.0
    own_norm, *norms = np.sqrt(np.diag(matrix)).tolist()
    if not own_norm:
        raise InputError("The shape is zero, so there is nothing to forecast.")
    overlaps = matrix[0, 1:] / norms

    def by_template(values: Array) -> dict[str, float]:
        return dict(zip(TEMPLATES, values.tolist(), strict=True))

    return Forecast(
        rescaling * own_norm,
        by_template(overlaps / own_norm),
        by_template(rescaling * overlaps / norms),
        by_template(1 / np.array(norms)),
        rescaling,
    )
