"""Seeded draws of a model's parameters."""

import numpy as np

K_PIVOT, K_MAX = 0.05, 0.2
LEAD = 10.0  # e-folds from the start until k_min crosses the horizon


class Dice:
    """The random numbers of one model."""

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng([2026, seed])

    def between(self, low: float, high: float) -> float:
        """A uniform draw."""
        return float(self._rng.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        """A draw that is uniform in its logarithm."""
        return float(np.exp(self.between(np.log(low), np.log(high))))

    def signed(self, low: float, high: float) -> float:
        """The same, with either sign."""
        return float(self._rng.choice([-1, 1])) * self.scale(low, high)
