"""The reduced bispectrum of the CMB."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, warn_caller
from ..shapes.misfit import ErrorBudget, measure
from ..shapes.quadrature import ShapeFunction
from ..shapes.shape import Expansion, Shape, as_shape
from ..support.wavenumbers import Array, require_triangles
from .projection import Projection, checked_multipoles
from .shapes import MOST_ERROR, fitted, on_range, splines_for, warn_if_unnormalised
from .transfer import ROUGH_DISTANCE, Integers, largest_wavenumber

_FUNCTION_K_MIN = 1e-5  # in 1/Mpc: a function has no range, and the quadrupole sees nothing below
_GAIN = 4  # halving the intervals cuts an error by up to 64; this much is counted on
_NEAR_ZERO = 1e-3  # of a triple's largest signal-to-noise, below which b is crossing zero
_WINDOW = 0.5  # in ln k: the spread of the k that a multipole sees
_CANCELLATION = 30  # the transfer functions oscillate, so b may err this much more than S does


def reduced_bispectrum(
    expansion: Shape | ShapeFunction,
    camb_params: Any,
    ells: ArrayLike,
    fields: str | Sequence[str] = "TTT",
) -> Array:
    """The reduced bispectrum b(l1, l2, l3), in muK^3.

    ``b = (2/pi)^3 int r^2 dr int dk1 dk2 dk3 S(k1, k2, k3) prod_i Delta_li(k_i) j_li(k_i r)``, with
    the transfer functions of zeta, and each k over the shape's range, in 1/Mpc. This is
    eq. 2.7 of Clarke & Shellard, arXiv:2012.08546.

    Parameters
    ----------
    expansion : Result, Expansion, Factorisation or callable
        The shape, for which splines are chosen. A function is taken from ``k = 1e-5`` up.
    camb_params : camb.CAMBparams, Projection or None
        A flat cosmology; None stands for one close to Planck's. Or a `Projection` that holds the
        multipoles, which makes each further shape only a contraction.
    ells : array_like of int, shape (n, 3) or (3,)
        Triples that close a triangle. Only those with an even sum occur on the sky; the others
        give the smooth continuation of b.
    fields : str, or a sequence of them
        A letter, T or E, for each of l1, l2 and l3.

    Returns
    -------
    ndarray, shape (n,)
        With a further first axis if `fields` is a sequence.

    Warns
    -----
    AccuracyWarning
        If the splines may leave an error of over 1% in any one value, as judged against splines
        with half the knots. Where b crosses zero, the 1% is of a thousandth of the largest among
        the triple's eight choices of fields, each in units of its cosmic variance. The check does
        not see the error of a result itself, nor that of the integrals over k and r.

        If what an expansion or a factorisation has lost may do the same. That is a rough bound,
        of at least 30 times its misfit on the triangles that the triple sees.

        If the range of k holds less than 97% of C_l at one of the multipoles, or the model's A_s
        is more than 10% from the cosmology's. The bispectrum is never rescaled.
    """
    if not isinstance(expansion, Shape) and not callable(expansion):
        raise InputError("reduced_bispectrum needs a Result, an Expansion or a shape function.")
    triples = checked_multipoles(ells)
    if triples.ndim > 2 or triples.shape[-1:] != (3,):
        raise InputError(f"ells must have the shape (n, 3), not {triples.shape}.")
    triples = triples.reshape(-1, 3)
    require_triangles(triples.astype(float))
    letters = np.array([_letters(word) for word in np.atleast_1d(fields).tolist()])

    shape, projection, highest = expansion, camb_params, int(triples.max())
    if not isinstance(projection, Projection):
        shape = as_shape(shape, (_FUNCTION_K_MIN, largest_wavenumber(highest)))
        projection = Projection(splines_for(shape, highest, False), camb_params, ells=triples)
    projection._require_held(triples)
    shape = on_range(shape, projection._seen_basis)
    values = _checked_bispectra(projection, shape, triples, letters)
    warn_if_unnormalised(projection._log_power, expansion)
    projection._warn_if_uncovered(triples, letters[:, None])
    chosen = values[:, *letters.T].T
    return chosen.reshape(np.shape(fields) + np.shape(ells)[:-1])[()]


def _letters(word: object) -> list[int]:
    if not isinstance(word, str) or len(word) != 3 or set(word.upper()) - set("TE"):
        raise InputError(
            f'fields must be three of the letters T and E, such as "TTE", not {word!r}.'
        )
    return ["TE".index(letter) for letter in word.upper()]


def _checked_bispectra(
    projection: Projection, shape: Shape, triples: Integers, letters: Integers
) -> Array:
    """The bispectra of all fields, with a warning if a wanted one may be off."""
    fit, budget = fitted(shape, projection._seen_basis), shape._errors
    values = projection._bispectra(fit.tensor, triples)
    spreads = np.sqrt(np.einsum("...xx->...x", projection._spectra[triples.T - 2]))
    noise = np.einsum("nx,ny,nz->nxyz", *spreads)
    typical = noise * np.abs(values / noise).max(axis=(1, 2, 3), keepdims=True)
    sizes = np.maximum(np.abs(values), _NEAR_ZERO * typical + np.finfo(float).tiny)
    growth = np.maximum(_CANCELLATION, typical / sizes)[:, *letters.T].max(axis=1)

    if isinstance(shape, Expansion) and np.isnan(budget.source_error):
        warn_caller("The expansion does not record how close it is to its source. Give the result.")
    cause = "The shape misses its own source. Give the result itself, or use a smaller tol."
    _warn_if_off(growth * _local_misfits(budget, triples), triples, cause)

    if fit.knots is None:  # an old file has no second basis to compare with
        misfit = measure(fit, shape._values.table(fit.k_min, fit.k_max)[0])
        errors = growth * _local_misfits(ErrorBudget().plus(misfit), triples)
    else:
        coarse = projection._bispectra(fitted(shape, projection._coarse_basis).tensor, triples)
        errors = (np.abs(values - coarse) / sizes)[:, *letters.T].max(axis=1) / _GAIN
    advice = "Give a Projection of more splines, such as those of result.expand(tol=1e-5)."
    _warn_if_off(errors, triples, f"The projection's basis misses the shape. {advice}")
    return values


def _local_misfits(budget: ErrorBudget, triples: Integers) -> Array:
    """The relative misfit of S on the triangles that each triple sees."""

    def window(centres: Array, longest: Array, shortest: Array) -> Array:
        offsets = np.log([shortest, longest]) - centres[:, None]
        return np.exp(-np.sum(offsets**2, axis=0) / (2 * _WINDOW**2))

    step = _WINDOW / 2  # triples that are closer than this share a window
    places = np.round(np.log(np.sort(triples)[:, ::2] / ROUGH_DISTANCE) / step) * step
    centres, which = np.unique(places, axis=0, return_inverse=True)
    misfits = np.array([budget.misfit(partial(window, each)) for each in centres])
    return misfits[which.ravel()]


def _warn_if_off(errors: Array, triples: Integers, cause: str) -> None:
    if count := np.count_nonzero(errors > MOST_ERROR):
        warn_caller(
            f"The bispectrum may be off by over {MOST_ERROR:.0%} at {count} of the triples, and by "
            f"{errors.max():.1%} at {tuple(triples[np.argmax(errors)].tolist())}. {cause}"
        )
