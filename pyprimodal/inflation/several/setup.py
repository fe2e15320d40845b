"""Several fields with their parameters and their start: all that decides their background."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from ...errors import InputError, ModelError
from .advice import earlier_advice
from .background import solve_background
from .dynamics import HAMILTONIAN, FieldsDynamics
from .model import FieldsModel
from .readout import default_readout
from .start import FieldsStart

_MOST_MOTION = 1e-4  # of zeta in an e-fold, where the path is lost before inflation ends
_ON_THE_ATTRACTOR = "on the attractor, as far as there is one, as dphi_start was not given"


@dataclass(frozen=True, eq=False)
class FieldsSetup:
    """The `Setup` of several fields."""

    model: FieldsModel  # with no values for its parameters yet
    parameters: Mapping[str, float]
    start: FieldsStart
    earlier_advice: Callable[[float], str] | None = None  # if the caller knows better
    table: None = None  # only one field can have a tabulated potential

    def solve(self, k_min: float, k_max: float, hamiltonian: str = "auto") -> FieldsDynamics:
        """The dynamics, over all the time that a range of k needs."""
        if hamiltonian not in ("auto", HAMILTONIAN):
            raise InputError(
                f'hamiltonian="{hamiltonian}" is a form for one field whose zeta freezes. This '
                "scenario is solved in the flat gauge: leave the option out."
            )
        model = self.model.bind(list(self.parameters.values()))
        background = solve_background(model, self.start, k_max)
        clock, ending = background.clock, background.milestones.ending
        time, doubts = float(clock.times[-1]), background.milestones.doubts
        if k_max * clock.samples.horizon[-1] >= 1:
            mend = "Read zeta later" if self.start.readout_efolds else f"That is because {ending}"
            raise ModelError(
                f"k_max = {k_max:g} has not crossed the horizon by the readout, {time:.3g} e-folds "
                f"after the pivot. {mend}. Or lower k_max, to about 7 e-folds outside it."
            )
        if self.start.readout_efolds is None:
            readout = default_readout(background, k_min, k_max, self.start.phi_end)
            time, doubts = readout.time, doubts + readout.doubts
            if not (background.is_followed_to_an_end or readout.motion < _MOST_MOTION):
                raise ModelError(
                    f"Zeta never freezes: {ending.split(';')[0]}. Give readout_efolds to say when "
                    "it is read, or phi_end to end inflation."
                )
        note = _ON_THE_ATTRACTOR if self.start.dphi_start is None else ""
        milestones = replace(background.milestones, readout=time, start_note=note, doubts=doubts)
        background = replace(background, milestones=milestones)
        advice = self.earlier_advice or partial(earlier_advice, model, self.start)
        return FieldsDynamics(background, k_max, time, advice)
