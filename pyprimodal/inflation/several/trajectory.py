"""The path of several fields, whose state fortran/fields_motion.f90 defines.

Explicit steps follow every swing of a heavy field. So once they have done that for long, what is
left of the swing is *removed*, and fortran/stiff_motion.f90 takes over along the valley's floor.
Each removal is recorded, so that its effect can be judged when the pivot is known.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev

from ...errors import ModelError, SizeError
from ...formulas.program import Program
from ...inin.clock import PANEL_POINTS
from ...support.piecewise import lobatto_points
from ...support.wavenumbers import Array
from ..trajectory import MAX_PANELS, Outcome, Stops, Stretch, Trajectory
from .coordinates import Coordinates, exponents
from .geometry import Geometry
from .model import FieldsModel

#: Radians an e-fold, above which an oscillation need not be followed.
HEAVY = 40.0
_PATIENCE, _TRIAL_PANELS = 256, 8  # the panels after which a removal is tried, and which test it
_ROUGH_PANELS = 96  # implicit ones in a look ahead, which cover some tens of swings
_SETTLING_RADIANS = 400.0, 120.0, 40.0  # a wide panel damps at once, but may not resolve the floor
_WIDEST_SETTLING = 1.0  # in e-folds
_PILOT = 512  # explicit panels from the start, which show where the floor leads
_GUESS_SAMPLES, _GUESS_DEGREE = 512, 5  # of a fit that follows a bend, but not an oscillation
_LEAST_RADIANS = 12.0  # in a panel; with fewer, the oscillation is still being followed
_MOST_REMOVED = 3e-3  # of epsilon; a larger oscillation could carry the fields to another valley
_WIDE_SWING = 1.5  # the ratio of the most speed to the least
_NEXT_TO_THE_FLOOR = 2.0  # times the force that the motion itself needs
_MOST_PATIENCE = 4096  # panels, which take a fraction of a second
_LEAST_EFOLDS = 15.0  # that any range of k needs

_ASYMMETRY = 1e-10  # of the metric's diagonal, beyond which a difference is no rounding
_FRAME_DRIFT = 1e-7  # from orthonormal; a sound path stays a thousand times closer


class Removal(NamedTuple):
    """An oscillation that was taken out of a path."""

    time: float
    since: float  # the earliest that it can have begun
    frequency: float
    light: int  # the count of fields that are not heavy
    swing: float  # the amplitude of its velocity, per e-fold
    drift: float  # the rate at which its frequency changes, up to 1


@dataclass(frozen=True, eq=False)
class FieldsPath(Trajectory[FieldsModel]):
    """The fields, their velocity in the frame, and the frame."""

    removes_from: float = 0.0  # the time before which every oscillation is followed
    is_stiff: bool = False  # whether implicit steps have taken over, whose frames are aligned
    removals: tuple[Removal, ...] = ()

    def is_steep(self) -> bool:
        """Whether any field may be heavy at the end."""
        here = Geometry(self.model, self.last[None])
        return bool(np.abs(here.hessian - here.tide).max() > HEAVY**2 / 4)

    def on_the_floor(self) -> Self | None:
        """A path with no panels yet, moved to the floor of a valley if it starts next to it.

        That is closer than the motion itself moves the floor, so no oscillation can be meant.
        """
        if (settled := self._settled(Stops())) is None:
            return None
        here, floor = (Geometry(self.model, s) for s in (self.last[None], settled.states[0, :1]))
        pull = np.linalg.norm(floor.force) + np.linalg.norm(floor.acceleration)
        if np.linalg.norm(here.force - floor.force) > _NEXT_TO_THE_FLOOR * pull:
            return None
        return replace(self, last=settled.states[0, 0], is_stiff=math.isfinite(self.removes_from))

    def onwards(self, stops: Stops, *, rough: bool = False, most_panels: int = MAX_PANELS) -> Self:
        """The path that follows this one, until it passes a stop or the model fails."""
        if rough:
            return self._advanced(stops, True, _ROUGH_PANELS if self.is_stiff else most_panels)
        path = self._advanced(stops, False, _PATIENCE)
        while path.outcome == Outcome.STILL_GOING and (count := len(path.states)) < most_panels:
            if path.edges[-1] >= self.removes_from and (later := path._settled(stops)):
                path = path.joined(later)
            if path.outcome == Outcome.STILL_GOING:
                path._require_affordable()
                path = path.joined(path._advanced(stops, False, min(count, most_panels - count)))
        return path

    def _settled(self, stops: Stops) -> Self | None:
        """What follows once the oscillation is removed, if it is small and that helps."""
        # In a wide swing the motion itself hides the mass, which then shows only at rest.
        heavy = self.heavy_frequencies()
        if not (len(heavy) or len(heavy := self.heavy_frequencies(at_rest=True))):
            return None
        frequency, now, later = float(heavy[-1]), float(self.edges[-1]), self
        reached = _LEAST_RADIANS / frequency
        if self.is_stiff and np.ptp(self.edges[-2:]) > reached:
            return None  # what keeps its panels narrow is no oscillation
        widths = np.minimum(_WIDEST_SETTLING, np.array(_SETTLING_RADIANS) / frequency)
        pilot, way = self, -1
        if not len(self.states):
            pilot, way = self._advanced(Stops(time=widths[0]), False, _PILOT), 1
        for width in np.unique(np.minimum(widths, np.ptp(pilot.edges)))[::-1]:
            if width > reached:
                guess = {"settling": way * width, "state": pilot._guess(now, way * width).T}
                trial = replace(self, is_stiff=True)._advanced(stops, False, _TRIAL_PANELS, **guess)
                if np.diff(trial.edges).max(initial=0.0) > reached:
                    later, reached = trial, np.diff(trial.edges).max()
        if later is self:
            return None
        before, after = (
            Geometry(self.model, s[None]) for s in (self._aligned(), later.states[0, 0])
        )
        move = (before.phi - after.phi)[0]
        distance = math.sqrt(move @ checked_metric(self.model, after.states)[0] @ move)
        swing = float(np.hypot(np.linalg.norm(before.v - after.v), heavy[0] * distance))
        if swing**2 / 2 > _MOST_REMOVED and len(self.states):
            return None
        still_heavy = later.heavy_frequencies()
        drift = abs(math.log(still_heavy.min(initial=np.inf) / frequency))
        drift = min(1.0, float(drift / np.ptp(later.edges)))
        # Explicit panels resolve any mass, so they are wide only where the field was still light.
        unseen = frequency if self.is_stiff else min(frequency, HEAVY)
        calm = self.edges[1:][np.diff(self.edges) * unseen > _LEAST_RADIANS]
        since = float(calm.max(initial=self.edges[0] if self.is_stiff else 0.0))
        light = len(self.model.names) - len(still_heavy)
        removal = Removal(now, since, frequency, light, swing, drift)
        return replace(later, removals=(*self.removals, removal))

    def _guess(self, time: float, width: float) -> Array:
        """A panel in which to settle: the path with its oscillation averaged out."""
        places, n = np.linspace(-1.0, 1.0, _GUESS_SAMPLES), len(self.model.names)
        states = self.at(time + width * (places + 1) / 2).T
        plain, speeds = (
            self.model.in_coordinates(states),
            np.linalg.norm(states[:, n : 2 * n], 2, 1),
        )
        series = chebyshev.chebfit(places, plain, _GUESS_DEGREE)
        smooth = chebyshev.chebval(lobatto_points(PANEL_POINTS), series).T
        # The true state keeps every digit of the slow motion, but a wide swing is too far from it.
        if width > 0 or speeds.max() < _WIDE_SWING * speeds.min():
            smooth[0] = plain[0]
        return smooth

    def _require_affordable(self) -> None:
        """Refuse early a swing that could not be followed for as long as any range of k needs."""
        recent = self.edges[-_PATIENCE:]
        per_efold = len(recent) / np.ptp(recent)
        is_slow = per_efold * _LEAST_EFOLDS > MAX_PANELS and len(self.states) > _MOST_PATIENCE
        if is_slow and len(heavy := self.heavy_frequencies()):
            raise SizeError(
                f"Near {self.place(self.last)}, a field of {heavy[0]:.2g} H oscillates, or its "
                f"valley winds too fast in these coordinates. Following that takes {per_efold:.0e} "
                f"steps an e-fold, and the limit is {MAX_PANELS:,} in all. Start on the valley's "
                "floor with no dphi_start, smooth any sharp turn, or choose fields of which one "
                "runs along the valley."
            )

    def _aligned(self) -> Array:
        return self.model.aligned(self.model.in_coordinates(self.last))

    def heavy_frequencies(self, *, at_rest: bool = False) -> Array:
        """At the end, from fastest to slowest. There are none if any mode grows as fast."""
        state, n = self._aligned().copy(), len(self.model.names)
        state[n : 2 * n] *= not at_rest
        equation = Coordinates(self.model, state[None]).equation
        if not np.isfinite(equation).all():
            return np.zeros(0)
        found = exponents(*equation)[0]
        return found.imag[:-1][(found.imag[:-1] > HEAVY) & (found.real.max() < HEAVY / 10)]

    def _run(self, **settings: Any) -> Stretch:
        if not self.is_stiff:
            return super()._run(**settings)
        if "state" not in settings and len(self.states):  # the last panel shows how the floor bends
            settings["state"] = self.model.in_coordinates(self.states[-1]).T
            settings["width"] = float(np.ptp(self.edges[-2:]))
        settings.setdefault("state", self.model.in_coordinates(self.last[None]).T)
        stretch = super()._run(**settings, stiff=True)
        return stretch._replace(states=self.model.aligned(stretch.states))

    @cached_property
    def energy(self) -> Array:
        """The energy density at the points."""
        return self._energy(self.states)

    @cached_property
    def epsilon(self) -> Array:
        """Epsilon at the points."""
        n = len(self.model.names)
        velocity = self.states[..., n : 2 * n]
        return 1.5 * np.vecdot(velocity, velocity) / self.energy

    def place(self, state: Array) -> str:
        """Where a state is, in words."""
        return place_of(self.model, state)

    def _flow(self) -> tuple[Program, int]:
        return self.model.flow, len(self.model.names)

    def _energy(self, states: Array) -> Array:
        model, n = self.model, len(self.model.names)
        velocity = states[..., n : 2 * n]
        kinetic = np.vecdot(velocity, velocity) / 2
        return kinetic + (model.run(model.flow, states, velocity)[0] if states.size else 0.0)

    def slopes(self, states: Array) -> Array:
        """dphi/dN of each field, at rows of states."""
        n = len(self.model.names)
        velocity = states[:, n : 2 * n]
        if self.model.curved:
            velocity = np.einsum("xai,xa->xi", self.model.frames_in(states), velocity)
        return velocity / np.sqrt(self._energy(states)[:, None] / 3)

    def _review(self, states: Array) -> None:
        if not self.model.curved:
            return
        n = len(self.model.names)
        frame = self.model.frames_in(states)
        drift = np.abs(frame @ checked_metric(self.model, states) @ frame.mT - np.eye(n))
        if np.any(lost := drift.max(axis=(1, 2)) > _FRAME_DRIFT):
            raise ModelError(
                f"The path runs into a singularity of the coordinates near "
                f"{self.place(states[np.argmax(lost)])}: the metric degenerates or jumps there, or "
                "an exponent in it exceeds 230. Use coordinates that are regular along the path."
            )


def place_of(model: FieldsModel, state: Array) -> str:
    """The fields' values, in words."""
    return ", ".join(
        f"{name} = {value:.6g}" for name, value in zip(model.names, state, strict=False)
    )


def checked_metric(model: FieldsModel, states: Array) -> Array:
    """The metric at rows of states or fields, if it is symmetric and any coupling is positive."""
    n = len(model.names)
    if states.shape[1] == n:
        states = np.array([model.state_from(phi, 0 * phi, np.eye(n)) for phi in states])
    values = model.run(model.metric, states).T
    if np.any(values[:, 0] <= 0):
        where = place_of(model, states[np.argmax(values[:, 0] <= 0)])
        raise ModelError(
            f"The coupling F must be positive, as gravity attracts, but is not at {where}."
        )
    metric = values[:, 1:].reshape(-1, n, n)
    sizes = np.sqrt(np.abs(np.einsum("xii->xi", metric)))
    unequal = np.abs(metric - metric.mT) > _ASYMMETRY * sizes[:, :, None] * sizes[:, None]
    if unequal.any():
        row, i, j = np.argwhere(unequal)[0]
        raise ModelError(
            f"The metric must be symmetric, but at {place_of(model, states[row])} its entries in "
            f"row {i + 1}, column {j + 1} and in row {j + 1}, column {i + 1} differ. Make them "
            "equal."
        )
    return metric
