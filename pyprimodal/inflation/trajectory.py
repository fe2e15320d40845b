"""The path of the homogeneous field, as the Fortran background stepper finds it."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..native import check_status, kernels
from ..wavenumbers import Array
from .models import Model

MAX_PANELS = 50_000
_PANELS_A_CALL = 256


class Outcome(IntEnum):
    """Why an integration ended. All but the last are those of fortran/background_stepper.f90."""

    STILL_GOING = 0
    REACHED_TARGET = 1
    INFLATION_ENDED = 2
    FIELD_TURNED = 3
    NEGATIVE_ENERGY = 4
    UNSTABLE_SOUND = 5
    NEGATIVE_KINETIC = 6
    NOT_FINITE = 7
    FIELD_STALLED = 8


_EXPLANATIONS = {
    Outcome.STILL_GOING: f"the background takes more than the limit of {MAX_PANELS} steps",
    Outcome.REACHED_TARGET: "the curvature perturbation keeps growing outside the horizon",
    Outcome.INFLATION_ENDED: "inflation ends (epsilon reaches 1)",
    Outcome.FIELD_TURNED: "the field stops and turns round",
    Outcome.NEGATIVE_ENERGY: "the energy density is zero or negative",
    Outcome.UNSTABLE_SOUND: "the sound speed has c_s^2 <= 0",
    Outcome.NEGATIVE_KINETIC: "the kinetic term has the wrong sign (P_X <= 0)",
    Outcome.NOT_FINITE: "the model is undefined or infinite, or its table ends",
    Outcome.FIELD_STALLED: "the field slows to a stop",
}


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The state at the Lobatto points of consecutive panels in N."""

    edges: Array
    states: Array  # (panels, points, [phi, speed])
    last: Array  # (phi, speed) at the last edge
    outcome: Outcome

    @property
    def ending(self) -> str:
        """What happens at the end, as a clause."""
        return f"{_EXPLANATIONS[self.outcome]} at phi = {self.last[0]:.6g}"

    def continued(self, model: Model, horizon_stop: float) -> "Trajectory":
        """The path, carried on until N + ln(H / c_s) reaches `horizon_stop`."""
        if self.outcome != Outcome.REACHED_TARGET:
            return self
        more = integrate(model, *self.last, start=self.edges[-1], horizon_stop=horizon_stop)
        edges = np.append(self.edges, more.edges[1:])
        return Trajectory(
            edges, np.concatenate([self.states, more.states]), more.last, more.outcome
        )


def integrate(
    model: Model,
    phi: float,
    speed: float,
    *,
    start: float = 0.0,
    phi_stop: float | None = None,
    horizon_stop: float = math.inf,
    most_panels: int = MAX_PANELS,
) -> Trajectory:
    """Follow the field until it has passed a stop, inflation ends, or the model fails."""
    if phi_stop is None:
        phi_stop = math.copysign(math.inf, speed)
    states: list[Array] = []
    edges, last = [np.array([start])], np.array([phi, speed])
    width, outcome, fastest = 0.5, Outcome.STILL_GOING, 0.0
    while outcome == Outcome.STILL_GOING and len(states) * _PANELS_A_CALL < most_panels:
        width, times, found, panels, code, status = kernels.background(
            *model.flow.arguments,
            [edges[-1][-1], *last],
            phi_stop,
            horizon_stop,
            _PANELS_A_CALL,
            width,
        )
        check_status(status, "background stepper")
        outcome = Outcome(code)
        edges.append(times[1 : panels + 1])
        states.append(found.T[:panels])
        last = states[-1][-1, -1] if panels else last
        if outcome == Outcome.STILL_GOING:
            slopes = np.abs(model.state(*states[-1][:, 0].T)[0])
            fastest = max(fastest, slopes.max())
            if slopes[-1] < max(1e-100, min(1e-3 * fastest, 1e-7 * abs(last[0]))):
                outcome = Outcome.FIELD_STALLED
    return Trajectory(np.concatenate(edges), np.concatenate(states), last, outcome)
