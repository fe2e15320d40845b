"""Where a background starts and ends, where its pivot lies, and what to do about a late start."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import ModelError
from .attractor import Launch, attractor_speed, speed_for_slope
from .models import Model, state_of
from .rounding import RoundingShows, can_extend
from .slow_roll import exact_slopes, precise_enough, short_form, terminal_slopes, uphill

# E-folds from a start that is chosen for the user until k_min crosses. The windows for the fastest
# features take 8 of them, and the rest lets the field settle on its attractor.
USUAL_DEPTH = 11.0
# Advice adds these, as its count of e-folds is only that of slow roll, and a finer plan needs more.
_SPARE_SHARE, _SPARE_EFOLDS = 0.2, 2.0
_MOST_EPSILON = 0.9  # that advice allows for
_OFF_THE_ATTRACTOR = 0.1  # the relative difference in dphi/dN that makes a start a transient
_LEAST_MOTION = 1e-9  # of phi in an e-fold, below which a double cannot follow the field


@dataclass(frozen=True)
class Start:
    """The settings of a scenario's background, and the range of k that it must serve."""

    phi_start: float
    dphi_start: float | None
    phi_pivot: float | None
    efolds_before_end: float | None
    efolds_after_start: float | None
    phi_end: float | None
    readout_efolds: float | None
    k_pivot: float
    k_min: float
    k_max: float
    most_efolds: float = math.inf  # to follow the field in search of the pivot or the end
    nudge: float = 0.0  # the share by which to slow the start, to see whether that matters

    @property
    def usual_lead(self) -> float:
        """The e-folds before the pivot that are enough for almost any model."""
        return max(0.0, math.log(self.k_pivot / self.k_min)) + USUAL_DEPTH

    def launch(self, model: Model) -> Launch:
        """The speed at the start. On the attractor it must lead towards the pivot and the end."""
        pivot, end = self.phi_pivot, self.phi_end
        if pivot is not None and end is not None and (pivot - self.phi_start) * (end - pivot) <= 0:
            raise ModelError(
                f"phi_pivot = {pivot:g} must lie between phi_start = {self.phi_start:g} and "
                f"phi_end = {end:g}."
            )
        name, target = "phi_pivot", self.phi_pivot
        if target is None:
            name, target = "phi_end", self.phi_end
        if target == self.phi_start:
            raise ModelError(f"phi_start must lie further uphill than {name} = {target:g}.")
        if self.dphi_start is not None:
            return Launch(speed_for_slope(model, self.phi_start, self.dphi_start), 0.0)

        towards = 0.0 if target is None else target - self.phi_start
        try:
            speed, doubt = attractor_speed(model, self.phi_start, towards)
        except ModelError:
            # At an inflection point the force may be all rounding.
            if precise_enough(model, np.array([self.phi_start])) is not model:
                raise RoundingShows from None
            raise
        if towards * speed < 0:
            raise ModelError(
                f"The field never reaches {name} = {target:g}: from phi_start = "
                f"{self.phi_start:g} it rolls to {'larger' if speed > 0 else 'smaller'} values. "
                f"Put phi_start further uphill than {name}."
            )
        field = self.phi_start - model.flow.origin
        slope = state_of(model, field, np.array([speed])).dphi[0]
        if abs(slope) < _LEAST_MOTION * abs(field):
            if can_extend(model):
                raise RoundingShows
            raise ModelError(
                f"The field moves by only {abs(slope / self.phi_start):.0e} of its value in an "
                "e-fold, which rounding swamps. Shift phi so that it starts near zero."
            )
        return Launch(speed * (1 - self.nudge), doubt)

    def earlier_advice(self, model: Model, missing: float) -> str:
        """Sentences that say how to take the modes some e-folds deeper at the start."""
        model = precise_enough(model, np.array([self.phi_start]))
        slopes = partial(terminal_slopes, model)
        here = slopes(np.array([self.phi_start]))[0]
        # ln(a H) grows by only 1 - epsilon in an e-fold, with this epsilon on an exponential.
        epsilon = np.nan_to_num((here / (1 - here**2 / 6)) ** 2 / 2)
        growth = 1 - min(epsilon, _MOST_EPSILON)
        efolds = (missing * (1 + _SPARE_SHARE) + _SPARE_EFOLDS) / growth
        phi, found = uphill(slopes, self.phi_start, efolds, exact_slopes(model))
        there = np.nan_to_num(slopes(np.array([phi]))[0], nan=here)
        if self.efolds_after_start is not None:
            raised = math.ceil(self.efolds_after_start + efolds)
            advice = f"Raise efolds_after_start: efolds_after_start = {raised} would do"
            advice += (
                f", and phi_start = {short_form(phi, there)} then keeps the pivot near its place."
                if found
                else "."
            )
        elif found:
            advice = f"Start further uphill: phi_start = {short_form(phi, there)} would do."
        else:
            advice = (
                "The slope does not go back far enough from there: start beyond where it ends, "
                "extend the potential's table if it has one, or change the model."
            )
        if self.dphi_start is None or abs(self.dphi_start / here - 1) < _OFF_THE_ATTRACTOR:
            return advice
        return (
            f"The start, with dphi_start = {self.dphi_start:g}, is off the attractor. Modes that "
            "begin near the horizon feel that, and need a choice of vacuum that pyprimodal does "
            f"not offer. Only if the start itself is not what you study: {advice[0].lower()}"
            f"{advice[1:]}"
        )
