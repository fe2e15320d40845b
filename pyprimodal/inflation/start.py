"""Where a background starts and where its pivot lies, and how far a function must be tabulated."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, ModelError
from .attractor import attractor_speed, speed_for_slope
from .models import Model
from .potentials import FrozenPotential, FunctionPotential
from .trajectory import Outcome, integrate

# Ultra-slow roll can wake a frozen mode, so a solution runs this far past the last crossing.
_LOOK_AHEAD = 22.0


@dataclass(frozen=True)
class Start:
    """The settings of a scenario's background."""

    phi_start: float
    dphi_start: float | None
    phi_pivot: float | None
    efolds_before_end: float | None
    k_pivot: float
    k_max: float
    phi_end: float | None = None

    @property
    def efolds_after_pivot(self) -> float:
        """By how much ln(a H / c_s) should grow after the pivot."""
        return max(0.0, math.log(self.k_max / self.k_pivot)) + _LOOK_AHEAD

    @property
    def _to_pivot(self) -> float:
        return 0.0 if self.phi_pivot is None else self.phi_pivot - self.phi_start

    def speed(self, model: Model) -> float:
        """The speed at the start, which must lead towards the pivot."""
        if self.dphi_start is None:
            speed = attractor_speed(model, self.phi_start, self._to_pivot)
        else:
            speed = speed_for_slope(model, self.phi_start, self.dphi_start)
        if self.phi_pivot is not None and self._to_pivot * speed <= 0:
            raise ModelError(
                f"The field never reaches phi_pivot = {self.phi_pivot:g}: from phi_start = "
                f"{self.phi_start:g} it rolls to {'larger' if speed > 0 else 'smaller'} values. "
                "Put phi_start further uphill than phi_pivot."
            )
        slope = model.state(np.array([self.phi_start]), np.array([speed]))[0, 0]
        if abs(slope) < 1e-9 * abs(self.phi_start):
            raise ModelError(
                f"The field moves by only {abs(slope / self.phi_start):.0e} of its value in an "
                "e-fold, which rounding swamps. Shift phi so that it starts near zero."
            )
        return speed

    def tabulate(
        self,
        potential: FunctionPotential,
        parameters: Mapping[str, float],
        model_with: Callable[[FrozenPotential], Model],
    ) -> FrozenPotential:
        """The function over all of the field's path, which is found by doubling the table."""
        reach = self._to_pivot or 0.01 * abs(self.phi_start) or 0.01
        for _ in range(40):
            reach *= 2
            table = potential.tabulated(parameters, self.phi_start, reach)
            model = model_with(table)
            try:
                speed = self.speed(model)
            except ModelError:
                break  # the background will say why
            if model.state(np.array([self.phi_start]), np.array([speed]))[2, 0] < 1e-14:
                raise InputError(
                    "The potential is too flat at phi_start for a function's values to give its "
                    "slope. Give it as a formula."
                )
            if speed * reach < 0:
                reach *= -0.5
                continue
            path = integrate(model, self.phi_start, speed, phi_stop=self.phi_start + 0.9 * reach)
            if path.outcome != Outcome.REACHED_TARGET:
                break
            if self.phi_pivot is not None:
                passed = (path.states[:, 0, 0] - self.phi_pivot) * reach > 0
                if np.diff(path.edges)[passed].sum() > self.efolds_after_pivot:
                    break
        return table
