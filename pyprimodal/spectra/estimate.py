"""A number with its estimated error."""

from dataclasses import dataclass

from ..errors import warn_caller
from ..support.wavenumbers import Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values, the error of the worst of them, and the cause and mend if that is too large."""

    values: Array
    error: float
    advice: str

    def checked(self, what: str, tol: float) -> Array:
        """The values, with a warning if they miss `tol`."""
        if not self.error <= tol:
            warn_caller(
                f"The estimated error of {what} is {self.error:.1e}, above tol = {tol:g}. "
                f"{self.advice}"
            )
        return self.values
