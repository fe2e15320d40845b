"""Errors of the background itself. A solution's checks share them, and so cannot see them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...errors import ModelError
from ...inin.dynamics import Dynamics
from ..dynamics import ErrorBound
from .background import FieldBackground
from .function_potential import FunctionPotential
from .potentials import NumericPotential
from .table_potential import TablePotential

# In dphi/dt, the distance to a speed limit is a fraction c_s^2, and rounds accordingly. The error
# is noise, drawn afresh whenever a last digit changes. Over 120 DBI models typed as a general
# P(X, phi), c_s^2 times it had an rms of 2.3e-13 and reached 7.8e-13, so the bound leaves room.
_SPEED_LIMIT_ROUNDING = 2e-12
_OTHER_SPACING = 1.3  # shares no points with the first sampling of a function
_OVERLAP = 2.0  # two samplings share part of their error, so their difference is less than it
# A transient is up to this much larger in S than in the speed, as S is of the size of slow roll.
_TRANSIENT_GAIN, _UNSEEN = 100.0, 1e-7


@dataclass(frozen=True, eq=False)
class Source:
    """What a background was solved from."""

    kind: str
    k_min: float
    potential: NumericPotential | None
    # The same with another potential, and from a start that is slower by some share.
    solved_with: Callable[[NumericPotential | None, float], Dynamics]


def background_errors(
    source: Source, c_s: float, difference: Callable[[Dynamics], float]
) -> Iterator[ErrorBound]:
    """The errors from rounding at a low sound speed, and from sampling a potential."""

    def change(resampled: TablePotential | FunctionPotential) -> float:
        try:
            return _OVERLAP * difference(source.solved_with(resampled, 0.0))
        except ModelError:
            return 1.0

    if source.kind == "general":
        advice = 'Rounding grows at so low a sound speed, but not for kind="dbi".'
        yield ErrorBound(_SPEED_LIMIT_ROUNDING / c_s**2, advice)
    if isinstance(source.potential, TablePotential):
        advice = "The potential's table is too coarse or too rounded: give more rows or digits."
        yield ErrorBound(change(source.potential.thinned()), advice)
    if isinstance(source.potential, FunctionPotential):
        advice = "The function's values have too few digits for its slope: give a formula."
        yield ErrorBound(change(replace(source.potential, spacing=_OTHER_SPACING)), advice)


def start_error(
    source: Source,
    background: FieldBackground,
    difference: Callable[[Dynamics], float],
) -> Iterator[ErrorBound]:
    """The error from a start that had no room to settle on the attractor, if it could show."""
    if not (doubt := background.start_doubt):
        return
    clock = background.clock
    crossing = clock.crossing(source.k_min)
    # A transient fades like a^-3. A fast feature acts earlier, and turns it into a phase.
    rate = max(1.0, clock.detail[clock.times <= crossing].max())
    left = doubt * np.exp(-3 * (crossing - clock.times[0])) * rate**4
    if _TRANSIENT_GAIN * left > _UNSEEN:
        try:
            error = _OVERLAP * difference(source.solved_with(source.potential, doubt))
        except ModelError:
            error = 1.0
        advice = "The field has not settled on its attractor: start earlier, or give dphi_start."
        yield ErrorBound(error, advice)
