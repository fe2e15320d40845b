"""The reduced bispectrum of the CMB."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..modal.basis import Basis
from ..modal.expansion import Expansion
from ..support.wavenumbers import Array, require_triangles
from ..support.wrapper import inner
from .amplitude import warn_if_unnormalised
from .carrying import coefficients_in, same_basis
from .multipoles import Integers
from .projection import Projection, checked_multipoles
from .transfer import checked_cosmology, fingerprint

_last_projection: dict[str, Projection] = {}


def reduced_bispectrum(
    expansion: Expansion, camb_params: Any, ells: ArrayLike, fields: str | Sequence[str] = "TTT"
) -> Array:
    """The reduced bispectrum b(l1, l2, l3), in muK^3.

    ``b = (2/pi)^3 int r^2 dr int dk1 dk2 dk3 S(k1, k2, k3) prod_i Delta_li(k_i) j_li(k_i r)``, with
    the transfer functions of zeta, and each k over the expansion's range, in 1/Mpc. This is
    eq. 2.7 of Clarke & Shellard, arXiv:2012.08546.

    Parameters
    ----------
    expansion : Expansion
        The shape.
    camb_params : camb.CAMBparams, Projection or None
        A flat cosmology; None stands for one close to Planck's. The last projection is kept, so a
        further expansion in the same basis is only a contraction. Or a `Projection` that holds the
        multipoles.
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
        If the range of k holds less than 97% of C_l at one of the multipoles, if the expansion
        misses its source by over 1% where they see it, or if the model's A_s is more than 10% from
        the cosmology's. The bispectrum is never rescaled.
    """
    if not isinstance(expansion, Expansion):
        raise InputError("reduced_bispectrum needs an Expansion, such as result.expand().")
    triples = checked_multipoles(ells)
    if triples.ndim > 2 or triples.shape[-1:] != (3,):
        raise InputError(f"ells must have the shape (n, 3), not {triples.shape}.")
    triples = triples.reshape(-1, 3)
    require_triangles(triples.astype(float))
    letters = np.array([_letters(word) for word in np.atleast_1d(fields).tolist()])

    projection = camb_params
    if not isinstance(projection, Projection):
        projection = _projection_for(expansion.basis, checked_cosmology(camb_params), triples)
    record = inner(projection)
    record.require_held(triples)
    tensor = coefficients_in(record, expansion, int(triples.min()), int(triples.max()))
    values = record.bispectra(tensor, triples)
    warn_if_unnormalised(record.log_power, expansion)
    record.warn_if_uncovered(triples, letters[:, None])
    chosen = values[:, *letters.T].T
    return chosen.reshape(np.shape(fields) + np.shape(ells)[:-1])[()]


def _letters(word: object) -> list[int]:
    if not isinstance(word, str) or len(word) != 3 or set(word.upper()) - set("TE"):
        raise InputError(
            f'fields must be three of the letters T and E, such as "TTE", not {word!r}.'
        )
    return ["TE".index(letter) for letter in word.upper()]


def _projection_for(basis: Basis, params: Any, triples: Integers) -> Projection:
    key = fingerprint(params)
    last = _last_projection.get(key)
    if last is None or not same_basis(last.basis, basis) or not np.isin(triples, last.ells).all():
        _last_projection.clear()
        # Another thread may replace the entry at any time, so it is never read back.
        _last_projection[key] = last = Projection(basis, params, ells=triples)
    return last
