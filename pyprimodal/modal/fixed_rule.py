"""A fixed quadrature, for the many comparisons that need only two or three digits."""

import numpy as np

from ..support.wavenumbers import Array
from .sampling import ShapeFunction
from .tetrapyd_rules import nested_rule


class Tetrapyd:
    """Turns shapes into vectors whose dot product is their mean product on the tetrapyd."""

    def __init__(self, k_min: float, k_max: float, order: int = 48) -> None:
        # Nested sides make a separable shape far cheaper than flat ones would.
        *self._sides, weights = map(
            np.concatenate, zip(*nested_rule(k_min, k_max, order), strict=True)
        )
        self._roots = np.sqrt(weights / weights.sum())

    def __call__(self, shape: ShapeFunction) -> Array:
        """The weighted values. Their norm is the shape's rms."""
        return (shape(*self._sides) * self._roots).ravel()

    def rms(self, shape: ShapeFunction) -> float:
        """The root mean square on the tetrapyd."""
        return float(np.linalg.norm(self(shape)))


def difference(values: Array, reference: Array, *, scaled: bool = False) -> float:
    """What `relative_difference` measures, for two vectors from a `Tetrapyd`."""
    norm = np.linalg.norm(reference)
    scale = norm / np.linalg.norm(values) if scaled else 1.0
    return float(np.linalg.norm(scale * values - reference) / norm)
