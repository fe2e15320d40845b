"""A number with its estimated error."""

import warnings
from dataclasses import dataclass

from ..errors import AccuracyWarning
from ..support.wavenumbers import Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values, the error of the worst of them, and the cause and mend if that is too large."""

    values: Array
    error: float
    advice: str

    def checked(self, what: str, tol: float) -> Array:
        """The values, with a warning if they miss `tol`."""
        if self.error > tol:
            warnings.warn(
                f"The estimated error of {what} is {self.error:.1e}, above tol = {tol:g}. "
                f"{self.advice}",
                AccuracyWarning,
                stacklevel=3,
            )
        return self.values
