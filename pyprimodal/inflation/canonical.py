"""One canonical field, which is solved as several are whenever its zeta cannot be followed.

In the comoving gauge zeta is singular where the field stops, and the vertices hold only once it has
frozen. The flat gauge has neither limit, but costs more and loses digits in ultra-slow roll.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from ..errors import FieldAtRestError, ModelError
from ..support.wavenumbers import Array
from .background import BackgroundState
from .dynamics import ModelDynamics
from .several.dynamics import HAMILTONIAN, FieldsDynamics
from .several.model import FieldsModel
from .several.setup import FieldsSetup
from .several.start import FieldsStart, FieldValue
from .single.setup import OneFieldSetup


@dataclass(frozen=True, eq=False)
class CanonicalSetup:
    """The `Setup` of one canonical field whose potential is a formula."""

    comoving: OneFieldSetup
    flat_model: Callable[[], FieldsModel]  # it is compiled only if it is needed
    table: None = None

    def solve(self, k_min: float, k_max: float, hamiltonian: str = "auto") -> ModelDynamics:
        """The dynamics, over all the time that a range of k needs."""
        has_readout = self.comoving.start.readout_efolds is not None
        if hamiltonian == HAMILTONIAN or (hamiltonian == "auto" and has_readout):
            return self._in_flat_gauge(k_min, k_max)
        try:
            dynamics = self.comoving.solve(k_min, k_max, hamiltonian)
        except FieldAtRestError:
            if hamiltonian != "auto":
                raise
            return self._in_flat_gauge(k_min, k_max)
        if hamiltonian == "auto" and dynamics.is_disturbed(k_min, k_max):
            # If this fails too, the comoving gauge may yet do, or else says what is wrong.
            with suppress(ModelError):
                return self._in_flat_gauge(k_min, k_max)
        return dynamics

    def _in_flat_gauge(self, k_min: float, k_max: float) -> ModelDynamics:
        phi, dphi, advice = self.comoving.beginning()
        start = self.comoving.start

        def first_field(value: float | None) -> FieldValue | None:
            return None if value is None else FieldValue(0, value)

        settings = FieldsStart(
            phi_start=(phi,),
            dphi_start=(dphi,),
            phi_pivot=first_field(start.phi_pivot),
            efolds_before_end=start.efolds_before_end,
            efolds_after_start=start.efolds_after_start,
            phi_end=first_field(start.phi_end),
            readout_efolds=start.readout_efolds,
            k_pivot=start.k_pivot,
        )
        setup = FieldsSetup(self.flat_model(), self.comoving.parameters, settings, advice)
        return as_one_field(setup.solve(k_min, k_max))


def as_one_field(dynamics: ModelDynamics) -> ModelDynamics:
    """The dynamics of one field in the flat gauge, whose states have no axis for the fields."""
    assert isinstance(dynamics, FieldsDynamics)
    state_at = partial(_lone_state, dynamics.background.state_at)
    return replace(dynamics, background=replace(dynamics.background, state_at=state_at))


def _lone_state(state_at: Callable[[Array], BackgroundState], times: Array) -> BackgroundState:
    state = state_at(times)
    return replace(state, phi=state.phi[0], dphi=state.dphi[0])
