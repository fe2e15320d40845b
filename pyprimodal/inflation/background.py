"""The homogeneous solution of a model, with time counted in e-folds from the pivot."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..inin.accuracy import ErrorBound
from ..inin.clock import Clock
from ..support.wavenumbers import Array

#: What follows an ending that is not the end of inflation.
ASSUMED_BEYOND = "; nothing later is assumed to change zeta"
_END_SLACK = 1e-9  # e-folds; lets through a time that was rounded on its way back


@dataclass(frozen=True, eq=False)
class BackgroundState:
    """The background at some times, in units of the reduced Planck mass. A prime is d/dN.

    Attributes
    ----------
    N : ndarray
        E-folds since the field passed the pivot.
    a : ndarray
        The scale factor, normalised so that ``c_s k_pivot = a H`` at the pivot.
    phi, dphi : ndarray
        The field, and phi'.
    H, c_s : ndarray
        The Hubble rate and the sound speed.
    epsilon, eta, epsilon_s : ndarray
        ``-H'/H``, ``epsilon'/epsilon`` and ``c_s'/c_s``.
    lambda_over_sigma : ndarray
        The strength of the cubic term in zeta'. It is also called `r`, which is not the
        tensor-to-scalar ratio.
    tau_s : ndarray
        The sound-horizon time, with ``tau_s' = c_s / (a H)``. It is negative, in units of 1/k.
    """

    N: Array
    a: Array
    phi: Array
    dphi: Array
    H: Array
    c_s: Array
    epsilon: Array
    eta: Array
    epsilon_s: Array
    r: Array
    tau_s: Array

    @property
    def lambda_over_sigma(self) -> Array:
        """``X^2 (P_XX + 2 X P_XXX / 3) / (X P_X + 2 X^2 P_XX)``."""
        return self.r


@dataclass(frozen=True)
class Milestones:
    """The end of inflation and its pauses, as `Background` describes them."""

    end: float | None
    pauses: tuple[tuple[float, float], ...]
    ending: str
    readout: float | None = None  # when zeta is read, if the result is for one time and no other
    start_note: str = ""  # how the start was chosen, if the user should be told
    doubts: tuple[ErrorBound, ...] = ()

    @property
    def event(self) -> str:
        """The `ending`, less what is assumed beyond it."""
        return self.ending.removesuffix(ASSUMED_BEYOND)

    def cautions(self, tol: float) -> Iterator[str]:
        """The doubts about the path and its end that are larger than a tolerance."""
        return (doubt.advice for doubt in self.doubts if doubt.error > tol)


@dataclass(frozen=True, eq=False)
class SolvedBackground:
    """What every kind of model knows of its background."""

    state_at: Callable[[Array], BackgroundState]
    clock: Clock
    milestones: Milestones

    @cached_property
    def samples(self) -> BackgroundState:
        """The state at the clock's samples."""
        return self.state_at(self.clock.times)


class Background:
    """A solved background. Call it with e-folds to get a `BackgroundState`.

    Attributes
    ----------
    samples : BackgroundState
        The solution at the integrator's own times, which resolve every feature. They run from the
        start until inflation ends, or until well after ``k_max`` has frozen for good.
    end : float or None
        When inflation ends, in e-folds after the pivot: at ``phi_end``, or when epsilon reaches 1
        and ``a H`` does not grow well past that peak again. It is None if no end was found. Beyond
        the last of the samples, it is good to about 0.01.
    pauses : tuple of (float, float)
        From when until when epsilon is above 1 before the end, in e-folds after the pivot.
    ending : str
        What happens where the field was last followed, and what is assumed beyond.
    """

    def __init__(self, solved: SolvedBackground) -> None:
        self._solved = solved
        self.samples = solved.samples
        self.end = solved.milestones.end
        self.pauses = solved.milestones.pauses
        self.ending = solved.milestones.ending

    def __call__(self, N: ArrayLike) -> BackgroundState:
        """The background at `N` e-folds after the pivot."""
        try:
            times = np.asarray(N, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"N must be real numbers of e-folds, not {repr(N)[:60]}.") from None
        first, last = self.samples.N[[0, -1]]
        if not np.all((times >= first - _END_SLACK) & (times <= last + _END_SLACK)):
            raise InputError(f"The background is solved from N = {first:.6g} to {last:.6g} only.")
        return self._solved.state_at(times)

    def __repr__(self) -> str:
        return f"<Background from N = {self.samples.N[0]:.4g} to {self.samples.N[-1]:.4g}>"
