"""The `Dynamics` of one field, in the comoving gauge."""

from dataclasses import dataclass

import numpy as np

from ...errors import ModelError
from ...inin.clock import Clock
from ...inin.direct import integrator_for
from ...inin.dynamics import Readout, Strengths
from ...inin.timegrid import Steps
from ...support.piecewise import Piecewise
from ...support.wavenumbers import Array
from ..background import BackgroundState
from ..modes import Modes, ModeStepper
from .background import FieldBackground
from .freezing import log_motion
from .vertices import HAMILTONIANS, Interaction, best_hamiltonian

_MOST_MOTION = 1e-4  # of zeta per e-fold, above which modes do not count as frozen at all


@dataclass(frozen=True, eq=False)
class FieldDynamics:
    """A solved background with one form of the Hamiltonian. `Dynamics` explains each member."""

    background: FieldBackground
    hamiltonian: str

    @classmethod
    def chosen(
        cls, background: FieldBackground, hamiltonian: str, k_min: float, k_max: float
    ) -> "FieldDynamics":
        """With the named form, or for "auto" the one that suits a range of k."""
        if hamiltonian == "auto":
            times = background.clock.while_crossing(k_min, k_max)
            hamiltonian = best_hamiltonian(background.state_at(times))
        return cls(background, hamiltonian)

    @property
    def clock(self) -> Clock:
        """The background's clock."""
        return self.background.clock

    @property
    def vertices(self) -> tuple[Interaction, ...]:
        """The terms of the chosen form."""
        return HAMILTONIANS[self.hamiltonian]

    def while_crossing(self, k_min: float, k_max: float) -> BackgroundState:
        """The background at evenly spaced crossings of the sound horizon."""
        return self.background.state_at(self.clock.while_crossing(k_min, k_max))

    def couplings(self, times: Array) -> Array:
        """Each vertex's coupling."""
        state = self.background.state_at(times)
        return np.array([vertex.coupling(state) for vertex in self.vertices])

    def strengths(self, k_min: float, k_max: float) -> Strengths:
        """The slow-roll parameters, and what a non-canonical kinetic term adds."""
        state = self.while_crossing(k_min, k_max)
        slow_roll = state.epsilon + np.abs(state.eta)
        return Strengths(float(np.median(slow_roll)), float(np.median(_kinetic_strength(state))))

    def signals(self, times: Array) -> Array:
        """Eta, and the relative rates of change of the kinetic term's two couplings."""
        state = self.background.state_at(times)
        kinetic = _kinetic_strength(state)
        if not kinetic.any():
            return state.eta[None]
        size = max(1.0, float(np.median(kinetic)))
        cubic = np.gradient(state.lambda_over_sigma) / np.gradient(times) / size
        return np.array([state.eta, state.epsilon_s, cubic])

    def readout(self, k_min: float, k_max: float, motion: float, spare: float) -> Readout:
        """When the modes are frozen for good. The vertices omit terms that vanish only then."""
        times, depth = self.clock.times, k_max * self.clock.samples.horizon
        speed = log_motion(self.background.log_inertia, depth, k_max / k_min)
        ends = self.background.milestones.end
        end = times[-1] if ends is None else min(ends, times[-1])
        if np.interp(end, times, speed) > np.log(_MOST_MOTION):
            raise ModelError(
                f"The modes up to k_max = {k_max:g} never freeze: {self.background.last_event}, "
                f"{end:.1f} e-folds after the pivot, while zeta is still changing. They need about "
                "7 e-folds of slow roll after k_max leaves the sound horizon, and after any "
                "ultra-slow roll. Lower k_max, or move the pivot earlier."
            )
        with np.errstate(divide="ignore"):
            moving = np.flatnonzero((speed > np.log(motion)) & (times < end))
        return Readout(float(min(times[moving[-1] + 1], end - spare)))

    def stepper(self, steps: Steps, switch: Piecewise) -> ModeStepper:
        """The stepper of zeta."""
        return ModeStepper(self.background.equation, steps, switch)

    def earlier_advice(self, missing: float) -> str:
        """Names a phi_start that would do."""
        return self.background.earlier_advice(missing)

    def modes(self, k: Array, tol: float) -> Modes:
        """The modes on the time grid that a bispectrum of them would use."""
        integrator = integrator_for(self, k, tol)
        assert isinstance(integrator.stepper, ModeStepper)
        history = integrator.stepper.evolve(k)
        unset = np.outer(k, integrator.sound_time) > integrator.plan.switch.edges[0]
        kept = ~unset.all(axis=0)
        last = history.last[:, None]
        zeta, slope = (
            np.ma.masked_array(values * np.abs(last) / last, unset)[:, kept]
            for values in (last - history.to_come, history.slope)
        )
        return Modes(k, integrator.times[kept], zeta, slope, history.power)


def _kinetic_strength(state: BackgroundState) -> Array:
    """About the fnl that the kinetic term gives, which is 0 for a canonical field."""
    return np.abs(state.c_s**-2 - 1) + 2 * np.abs(state.lambda_over_sigma)
