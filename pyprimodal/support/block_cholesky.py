"""The Cholesky factor of a large matrix, of which only the lower half is ever held."""

import numpy as np

from .wavenumbers import Array


class BlockCholesky:
    """It grows by blocks of rows, each of which ends with its square on the diagonal."""

    def __init__(self) -> None:
        # For each block: the factor left of the diagonal, and the inverse of its square there.
        self._blocks: list[tuple[Array, Array]] = []

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return sum(left.nbytes + inverse.nbytes for left, inverse in self._blocks)

    def append(self, rows: Array, shift: float) -> None:
        """Take over the matrix's next rows, with `shift` added to their diagonal.

        It raises `numpy.linalg.LinAlgError` if the matrix is not positive.
        """
        from scipy.linalg.lapack import dtrtri

        for left, inverse in self._blocks:
            start = left.shape[1]
            part = rows[:, start : start + len(inverse)]
            part[:] = (part - rows[:, :start] @ left.T) @ inverse.T
        left, square = np.hsplit(rows, [rows.shape[1] - len(rows)])
        factor = np.linalg.cholesky(square + shift * np.eye(len(rows)) - left @ left.T)
        square[:] = dtrtri(factor, lower=True)[0]
        self._blocks.append((left, square))

    def solve(self, vector: Array) -> Array:
        """The inverse of the shifted matrix, times a vector."""
        x = vector.copy()
        for left, inverse in self._blocks:
            before, own = x[: left.shape[1]], x[left.shape[1] :][: len(left)]
            own[:] = inverse @ (own - left @ before)
        for left, inverse in reversed(self._blocks):
            before, own = x[: left.shape[1]], x[left.shape[1] :][: len(left)]
            own[:] = own @ inverse
            before -= own @ left
        return x
