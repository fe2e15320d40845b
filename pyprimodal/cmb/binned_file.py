"""Reads and checks a file of the shape measured in bins."""

import hashlib
import zipfile
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..errors import FileError
from ..support.archive import SIGNS_OF_DAMAGE, PathLike, as_path
from ..support.file_kinds import refuse_other_kinds
from ..support.wavenumbers import Array

WHERE_FROM = (
    "Download binned_shape_data.npz (213 kB) from "
    "https://github.com/oliverphilcox/Binned-Bispectrum-Shape, as a raw file, and give its path."
)
_NAMES = "x", "y", "data", "cov"
_ROUNDING = 1e-6  # lets through centres and covariances that were kept in single precision
_ANGLES = 3  # triangles a bin, which average a polynomial of degree 5 in cos(theta) exactly
_CELLS = 16  # along each ratio of sides, on which a bin's window is sampled


@dataclass(frozen=True, eq=False)
class Measurement:
    """The bins in the file's order, and a whitening that takes them from the least squeezed on.

    A range of k only ever misses the most squeezed bins. The leading block of a Cholesky factor is
    the factor of the leading block, so one triangular matrix serves every such subset exactly.
    """

    x: Array
    y: Array
    data: Array
    covariance: Array
    order: NDArray[np.intp]  # of falling x
    whitening: Array  # the inverse Cholesky factor of the covariance, in that order

    def whitened(self, values: Array) -> Array:
        """Values in the first bins of `order`, along the last axis, as independent unit normals."""
        count = values.shape[-1]
        return values @ self.whitening[:count, :count].T

    @cached_property
    def white_data(self) -> Array:
        """The data, whitened."""
        return self.whitened(self.data[self.order])

    @cached_property
    def windows(self) -> tuple[Array, Array, Array]:
        """The x, y and weights of a few triangles that average over each bin, in rows by `order`.

        The true windows are not published, so each side is taken to be uniform in ln k over one
        step of the centres. A bin spans little of ln x, but up to all of ``mu = (1 - y) / x``,
        which is cos(theta) when x is small. So the rule is Gauss's in mu, by the method of Golub
        and Welsch, with the mean of ln x at each node.
        """
        x, y = self.x[self.order, None, None], self.y[self.order, None, None]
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
    def digest(self) -> str:
        """Tells one set of numbers from another, wherever and however they are stored."""
        arrays = self.x, self.y, self.data, self.covariance
        return hashlib.sha256(b"".join(a.astype("<f8").tobytes() for a in arrays)).hexdigest()[:16]


def read_measurement(path: PathLike) -> Measurement:
    """The checked content of a file."""
    from scipy.linalg import solve_triangular

    refuse_other_kinds(path, "a binned shape measurement", "data")
    x, y, data, covariance = _arrays(path)
    if x.min() <= 0 or max((x - y).max(), y.max() - 1) > _ROUNDING or (x + y).min() < 1 - _ROUNDING:
        raise _wrong(path, "x and y must be k1 / k3 and k2 / k3 of triangles with k1 <= k2 <= k3")
    if np.diag(covariance).min() <= 0:
        raise _wrong(path, "its covariance is not positive definite")
    # The errors span five decades, so the correlations are factorised, and not the covariance.
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors)
    if np.abs(correlation - correlation.T).max() > _ROUNDING:
        raise _wrong(path, "its covariance is not symmetric")
    if np.linalg.eigvalsh(correlation)[0] <= 100 * len(x) * np.finfo(float).eps:
        raise _wrong(path, "its covariance is not positive definite")
    order = np.argsort(-x, kind="stable")
    factor = np.linalg.cholesky(correlation[np.ix_(order, order)])
    whitening = solve_triangular(factor, np.diag(1 / errors[order]), lower=True)
    for array in (x, y, data, covariance):
        array.flags.writeable = False
    return Measurement(x, y, data, covariance, order, whitening)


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
