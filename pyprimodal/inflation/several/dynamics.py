"""The `Dynamics` of several fields, in the flat gauge."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import ModelError
from ...inin.accuracy import ErrorBound
from ...inin.clock import Clock, in_a_row
from ...inin.direct import integrator_for
from ...inin.dynamics import Dynamics, Readout, Strengths, Vertex
from ...inin.integrator import WindowIntegrator
from ...inin.plan import Plan
from ...inin.timegrid import Steps
from ...support.piecewise import Piecewise
from ...support.wavenumbers import Array
from ..modes import ALWAYS_ON, Modes, modes_in_vacuum
from .background import FieldsBackground, direction_and_turn, turn_rate
from .modes import FieldsStepper
from .vertices import FINAL_NAME, couplings_of, impulses_of, vertices_of

HAMILTONIAN = "flat"
#: Zeta is frozen for good once its slope and the isocurvature stay below this share of it. The
#: isocurvature counts even if it never feeds zeta at first order, as it may at second.
FROZEN = 1e-8

# A turn slows the waves down, and a negative mass makes them grow, until their depth is about the
# turn rate or the mass. At this multiple of it they are free again.
_FREE_AT = 2.0
_LEAST_DEPTH = 2.0  # masses near H act until here; it makes the error up to 20 times smaller
_FINENESS = 2.5  # the couplings hold two more derivatives of V than the path's equations do
_DYING_AWAY = 9.0  # m^2 / H^2, safely above the 9/4 at which a perturbation starts to oscillate
_OUTSIDE = 0.1  # the depth below which a feature no longer bears on the window
_PEAK_ROUNDING = 2e-14  # in fnl; twice what a peak of epsilon was seen to leave, over its height
_MOST_MODES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class FieldsDynamics:
    """A solved background with its readout. `ModelDynamics` explains each member."""

    background: FieldsBackground
    k_max: float
    readout_time: float
    earlier_advice: Callable[[float], str]
    hamiltonian: str = HAMILTONIAN

    def __post_init__(self) -> None:
        time, message = min(self.background.obstacles, default=(math.inf, ""))
        if time < self.readout_time:
            raise ModelError(message)

    @property
    def clock(self) -> Clock:
        """The background's clock."""
        return self.background.clock

    @property
    def vertices(self) -> tuple[Vertex, ...]:
        """Every component of the cubic action."""
        model = self.background.frames.model
        return vertices_of(len(model.names), model.curved, bool(self.background.junctions))

    @property
    def part_names(self) -> list[str]:
        """The vertices fall into a few kinds."""
        return [*dict.fromkeys(vertex.name for vertex in self.vertices), FINAL_NAME]

    def couplings(self, times: Array) -> Array:
        """Each vertex's coupling."""
        a, found = self.background.frames.scale_factor(times), []
        for piece in self.background.frames(times):
            found.append(couplings_of(piece, a[: len(piece.v)], bool(self.background.junctions)))
            a = a[len(piece.v) :]
        return np.hstack(found)

    def impulses(self) -> Iterator[tuple[float, Array]]:
        """Those of the potential's kinks."""
        frames = self.background.frames
        for kink in self.background.junctions:
            time = np.array([kink.time])
            volume = frames.scale_factor(time) ** 3 * frames(time)[0].hubble
            yield kink.time, impulses_of(kink, frames.model.curved, volume[0])

    def strengths(self, k_min: float, k_max: float) -> Strengths:
        """The slow-roll parameters, and how deep turns and negative masses reach."""
        clock, background = self.clock, self.background
        v, acceleration = np.split(background.velocity(clock.while_crossing(k_min, k_max)), 2)
        epsilon = np.sum(v**2, axis=0) / 2
        slow_roll = np.median(epsilon + np.abs(np.sum(v * acceleration, axis=0)) / epsilon)

        depth = clock.samples.sound_time
        inside = (k_max * depth > 1) & (k_min * depth < _FREE_AT * clock.mass)
        v, acceleration, mass = (
            in_a_row(each).T[inside]
            for each in (background.v, background.acceleration, background.mass)
        )
        # Where the path nearly stops, its direction swings without doing anything to the modes.
        turn = turn_rate(v, acceleration)
        growth = np.sqrt(np.maximum(0.0, -np.linalg.eigvalsh(mass)[:, 0]))
        reach = _FREE_AT * np.minimum(np.maximum(turn, growth), clock.mass[inside])
        felt = np.minimum(reach, k_max * depth[inside])[
            reach > np.maximum(1, k_min * depth[inside])
        ]
        return Strengths(
            float(slow_roll),
            least_depth=float(felt.max(initial=_LEAST_DEPTH)),
            fineness=_FINENESS,
        )

    def signals(self, times: Array) -> Array:
        """Eta, and the turn rate, mass and cubic coupling in one direction across the path."""
        # A large steady part is no feature, but its leak through a window would pass for one.
        signals = self._signals(times)
        mixing = self._mixing(float(times.min()))
        weights = np.array([[1.0], [mixing], [mixing**2], [mixing**2]])
        return weights * (signals - np.median(signals, axis=1, keepdims=True))

    def readout(self, k_min: float, k_max: float, motion: float, spare: float) -> Readout:
        """The result is exact for any readout, so every plan takes the same one."""
        return Readout(self.readout_time, settled=False)

    def stepper(self, steps: Steps, switch: Piecewise) -> FieldsStepper:
        """The stepper of all the fields."""
        return FieldsStepper(self.background, steps, switch, self.clock)

    def modes(self, k: Array, tol: float) -> Modes:
        """The part of zeta that is correlated with its value at the readout."""
        integrator = integrator_for(self, k, tol)
        assert isinstance(integrator.stepper, FieldsStepper)
        power = integrator.stepper.power(k)
        unit = (k**2 * np.sqrt(2 * np.pi**2 * power / k**3))[:, None]
        zeta, slope = (leg.conj() / unit for leg in integrator.stepper.zeta_legs(k, ALWAYS_ON))
        return modes_in_vacuum(integrator, k, zeta, slope, power)

    def isocurvature_power(self, k: Array, plan: Plan) -> Array:
        """From each k's own modes."""
        stepper = WindowIntegrator(self, float(k.min()), float(k.max()), plan.check()).stepper
        assert isinstance(stepper, FieldsStepper)
        ascending, places = np.unique(k, return_inverse=True)
        batches = np.array_split(ascending, 1 + len(ascending) // _MOST_MODES_AT_ONCE)
        found = [stepper.variances(batch, history=False).isocurvature[:, 0] for batch in batches]
        return np.concatenate(found)[places].reshape(k.shape)

    def blind_spots(
        self, k_min: float, k_max: float, difference: Callable[[Dynamics], float]
    ) -> Iterator[ErrorBound]:
        """The second-order part of zeta lacks its gradients, which add about (k / aH)^2 to fnl."""
        depth = k_max * float(self.background.clock(np.array(self.readout_time)).horizon)
        advice = "k_max is not far enough outside the horizon: lower it, or read zeta later."
        slow_roll = min(1.0, self.strengths(k_min, k_max).slow_roll)
        yield ErrorBound(depth**2 / slow_roll, advice)
        # Where epsilon rises and falls again, the vertices grow with it, and then cancel.
        times, crossing = self.clock.times, self.clock.crossing(k_max)
        later = slice(
            np.searchsorted(times, crossing) - 1, np.searchsorted(times, self.readout_time)
        )
        epsilon = in_a_row(self.background.epsilon)[later]
        peak = epsilon.max() / max(epsilon[0], epsilon[-1])
        advice = "Rounding grows where epsilon peaks after the crossing: read zeta before that."
        yield ErrorBound(float(_PEAK_ROUNDING * peak / slow_roll), advice)

    def rounding(self, times: Array) -> Array:
        """The share of zeta that rounding may add by each time. It takes a heavy field to show."""
        return np.zeros_like(times)

    def cautions(self, tol: float) -> Iterator[str]:
        """The doubts about the path and its end."""
        return self.background.milestones.cautions(tol)

    def _mixing(self, since: float) -> float:
        """How much of a perturbation across the path can reach zeta after some time.

        A light one may last until a later turn converts all of it. Heavy ones die away, and act
        only through the turn rate over their mass.
        """
        background, later = self.background, self.clock.edges[1:] > since
        # The least eigenvalue belongs to the path's own direction.
        masses = np.linalg.eigvalsh(background.mass[..., later, 0].T)[:, 1:]
        if masses.min(initial=np.inf) < _DYING_AWAY:
            return 1.0
        v, acceleration = (each[:, later].T for each in (background.v, background.acceleration))
        turn = turn_rate(v, acceleration)
        return float(min(1.0, 2 * turn.max() / np.sqrt(masses.min(initial=np.inf))))

    @cached_property
    def _signals(self) -> Piecewise:
        background, clock = self.background, self.clock
        v, acceleration = (
            np.moveaxis(each, 0, -1) for each in (background.v, background.acceleration)
        )
        along, turn = direction_and_turn(v, acceleration)
        # A fixed antisymmetric matrix with no simple ratios gives a direction across the path that
        # sees every component, varies smoothly, and keeps step with a steady turn.
        n = v.shape[-1]
        upper = np.triu(np.cos(np.arange(n**2).reshape(n, n) - 1.0), 1)
        across = along @ (upper - upper.T) / np.sqrt(max(1, n - 1))
        speed = np.maximum(np.linalg.norm(v, axis=-1), np.finfo(float).tiny)
        mass = np.einsum("ijxy,xyi,xyj->xy", background.mass, across, across)

        cubic = np.zeros_like(speed)
        early = self.k_max * clock.on_panels.sound_time[:, 0] > _OUTSIDE
        rows, found = across[early].reshape(-1, v.shape[-1]), []
        for piece in background.frames(clock.panel_times[early].ravel()):
            s, rows = rows[: len(piece.v)], rows[len(piece.v) :]
            found.append(np.einsum("xijm,xi,xj,xm->x", piece.cubic().potential, s, s, s))
        cubic[early] = np.concatenate(found).reshape(-1, cubic.shape[1])

        eta = 2 * np.vecdot(along, acceleration) / speed
        # Of a heavy field's large couplings, only the relative change counts.
        signals = [eta, np.vecdot(turn, across), np.arcsinh(mass), np.arcsinh(speed * cubic)]
        return Piecewise.from_lobatto(clock.edges, np.array(signals))
