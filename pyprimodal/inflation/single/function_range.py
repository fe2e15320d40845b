"""How far a potential that is a Python function must be tabulated."""

from collections.abc import Callable, Mapping

import numpy as np

from ...errors import InputError, ModelError
from ...support.wavenumbers import Array
from ..trajectory import Outcome, Stops
from .history import shows_enough
from .models import Model, state_of
from .potentials import FrozenPotential, FunctionPotential
from .start import Start
from .trajectory import integrate

_LEAST_EPSILON = 1e-14  # below this the slope is lost in the rounding of the function's values
_DIFFERENCE_STEP = 1e-4  # of phi
_MOST_DOUBLINGS = 40
_USED_SHARE = 0.9  # of the table, so that the last panel stays inside it


def function_slopes(
    potential: FunctionPotential, parameters: Mapping[str, float], phi: Array
) -> Array:
    """The slow-roll dphi/dN = -V'/V by finite differences, however large it is."""
    step = _DIFFERENCE_STEP * np.abs(phi)
    below, above = (potential.values(phi + shift, parameters) for shift in (-step, step))
    with np.errstate(all="ignore"):
        slopes = np.log(below / above) / (2 * step)
    return np.where((above > 0) & (np.abs(slopes * step) > _LEAST_EPSILON), slopes, np.nan)


def tabulate_along_path(
    potential: FunctionPotential,
    parameters: Mapping[str, float],
    start: Start,
    model_with: Callable[[FrozenPotential], Model],
) -> FrozenPotential:
    """The function over all of the field's path, which is found by doubling the table."""
    target = start.phi_end if start.phi_pivot is None else start.phi_pivot
    reach = (0.0 if target is None else target - start.phi_start) or 0.01 * (start.phi_start or 1)
    table, turned_back = None, False
    for _ in range(_MOST_DOUBLINGS):
        reach *= 2
        try:
            table = potential.tabulated(parameters, start.phi_start, reach)
        except InputError:
            if table is None:
                raise
            break  # the function turns rough far away, and the background will say where it stops
        model = model_with(table)
        try:
            speed = start.launch(model).speed
        except ModelError:
            break  # the background will say why
        state = state_of(model, start.phi_start, np.array([speed]))
        if start.dphi_start is None and state.epsilon[0] < _LEAST_EPSILON:
            raise InputError(
                "The potential is too flat at phi_start for a function's values to give its "
                "slope. Give it as a formula."
            )
        if target is None and not turned_back and (speed or state.push[0]) * reach < 0:
            reach, turned_back = -reach / 2, True
            continue
        far = Stops(start.phi_start + _USED_SHARE * reach, np.sign(reach), at_epsilon_one=False)
        path = integrate(model, np.array([start.phi_start, speed]), far, rough=True)
        if path.outcome != Outcome.REACHED_FIELD or shows_enough(path, start):
            break
    assert table is not None
    return table
