"""A fixed quadrature, for the many comparisons that need only two or three digits."""

import numpy as np

import pyprimodal as pm
from pyprimodal.modal.sampling import ShapeFunction
from pyprimodal.wavenumbers import Array


class Tetrapyd:
    """Turns shapes into vectors whose dot product is their mean product on the tetrapyd."""

    def __init__(self, k_min: float, k_max: float, order: int = 48) -> None:
        # In this layout k2 and k3 are constant along an axis, which makes a result far cheaper.
        *self._sides, weights = (
            part.reshape(-1, order, order) for part in pm.tetrapyd_quadrature(k_min, k_max, order)
        )
        self._roots = np.sqrt(weights / weights.sum())

    def __call__(self, shape: ShapeFunction) -> Array:
        """The weighted values. Their norm is the shape's rms."""
        return (shape(*self._sides) * self._roots).ravel()


def difference(values: Array, reference: Array, *, scaled: bool = False) -> float:
    """What `pm.relative_difference` measures, for two vectors from a `Tetrapyd`."""
    norm = np.linalg.norm(reference)
    scale = norm / np.linalg.norm(values) if scaled else 1.0
    return float(np.linalg.norm(scale * values - reference) / norm)
