"""Asks whether the classical path is the whole story: noise may upset it, or inflation resume.

A path along a ridge solves the equations, but no universe follows it. Each e-fold adds (H / 2 pi)^2
to the variance of the fields across the path, and a spread s then grows as s' = rate s, where

    rate^2 + (3 - epsilon) rate + m^2 / H^2 = 0

for the least effective mass across the path. So noise bends the path by the angle rate s / |v|.
"""

import math
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...inin.accuracy import ErrorBound
from ...support.wavenumbers import Array
from ..trajectory import Stops
from .geometry import Geometry, in_pieces
from .start import at_rest, end_at, start_at
from .trajectory import FieldsPath

_SPACING = 0.02  # e-folds; closer points add cost where a heavy field swings, and no knowledge
_SATURATED = 10.0  # m^2 / H^2, beyond which a spread decays no faster
# A path that bends by itself is already leaving the ridge, and its modes describe the noise about
# it. Noise has the upper hand once it bends the path this many times more.
_UPPER_HAND = 2.0
# Noise that has grown less only gets a warning, as an amplitude that is not yet fitted may be why.
_HOPELESS_GAIN = 1e6
_FALLEN = 1e-3  # radians; a path that bends less has stayed on its ridge
_WELL_OFF = 10.0  # times the noise, for a start from which the fall is classical

_DEEPEST = 1e-30  # of the energy at the end, which covers masses that differ by 1e14
_FIRST_STEP, _STEP_SHARE = 0.25, 0.05  # of slow roll: in e-folds, and of those that have passed
_MOST_STEPS = 250  # they cover 1e4 e-folds
_ROLLED = 0.9  # an endless stage whose energy stays above this share is a cosmological constant


def ridge_doubts(path: FieldsPath, first: float, last: float) -> list[ErrorBound]:
    """What quantum noise does to the path, for modes that cross from `first` to `last`.

    A ModelError is raised if the path is certainly lost.
    """
    times = np.append(path.times[:, :-1:4], path.edges[-1])
    states = np.vstack([path.states[:, :-1:4].reshape(-1, len(path.last)), path.last])
    kept = np.unique(np.ceil(times / _SPACING), return_index=True)[1]
    times, states = times[kept], states[kept]
    pieces = [_across(piece) for piece in in_pieces(path.model, states, Geometry)]
    rate, noise, speed, turn, axis = map(np.concatenate, zip(*pieces, strict=True))
    if not np.any(rate > 0):
        return []

    with np.errstate(divide="ignore"):
        spread = _log_gathered(times, noise**2, 2 * rate)[0] / 2
        angle = np.log(np.maximum(rate, 0.0) / speed) + spread
        turned = _log_gathered(times, turn, np.minimum(rate, 0.0))[0]
        # A path that starts beside the ridge is bent already.
        turned = np.maximum(turned, np.log(turn / np.maximum(np.abs(rate), turn + 1e-100)))
    # A fall before the modes cross leads to the same valley, whether or not noise hastens it.
    ridge = np.cumsum(rate <= 0)
    is_past = (times < first) & np.isin(ridge, ridge[(turned > math.log(_FALLEN)) & (rate > 0)])
    # The bend mixes the isocurvature of a mode into its zeta, and that may be much the larger.
    gain = _log_gathered(times, noise, rate)[1] - np.log(speed)
    crossing = slice(max(0, times.searchsorted(first) - 1), times.searchsorted(last) + 1)
    effect = 2 * (angle + np.maximum(0.0, gain - gain[crossing].min()))
    effect[is_past | ((times < first) & (angle < 0))] = -np.inf
    effect[~(angle > turned + math.log(_UPPER_HAND))] = -np.inf
    if np.all(np.isneginf(effect)):
        return []

    is_lost = np.isfinite(effect) & (angle > 0)
    worst = int(np.argmax(is_lost if is_lost.any() else effect))
    onset = int(np.flatnonzero(rate[:worst] <= 0).max(initial=-1))
    if onset < 0:
        offset = _WELL_OFF * noise[0] * math.sqrt(min(times[-1], 1 + 1 / rate[0]))
        first_point = Geometry(path.model, states[:1])
        phi, move = first_point.phi[0], first_point.in_coordinates(offset * axis[:1])[0]
        mend = f"Start off the ridge: try {start_at(phi + move, phi)}."
    else:
        mend = (
            "Tilt the potential so that the path leaves the ridge by itself, or end inflation "
            f"where the ridge begins: try {end_at(path.model, states[onset])}."
        )
    distance = math.exp(min(spread[worst] - max(0.0, angle[worst]), 0.0))
    text = (
        f"The path is unstable: from {path.place(states[max(0, onset)])}, "
        f"{times[max(0, onset)]:.1f} e-folds after the start, it runs along a ridge, where the "
        f"mass squared across it is negative. After {times[worst] - times[max(0, onset)]:.3g} more "
        f"e-folds, quantum noise would put the fields about {distance:.1e} off it"
    )
    if not is_lost.any():
        size = math.exp(min(effect[worst], 0.0))
        return [ErrorBound(size, f"{text}, which changes P by about {size:.0e} of itself. {mend}")]
    text += f", and they would fall faster than they roll. {mend}"
    if np.any(is_lost & (spread > np.log(_HOPELESS_GAIN * noise))):
        raise ModelError(text)
    return [ErrorBound(math.inf, text)]


def _across(geometry: Geometry) -> tuple[Array, ...]:
    """The rate, H / 2 pi, the speed, and the turn rate along the least stable axis, with that."""
    v, acceleration = geometry.v, geometry.acceleration
    length = np.linalg.norm(v, axis=1, keepdims=True) + 1e-100
    along = v / length
    parallel = along[:, :, None] * along[:, None]
    across = np.eye(v.shape[1]) - parallel
    turn = np.einsum("xij,xj->xi", across, acceleration) / length
    mass = across @ (geometry.hessian - geometry.tide) @ across + _SATURATED * parallel
    masses, axes = np.linalg.eigh(np.nan_to_num(mass + 3 * turn[:, :, None] * turn[:, None]))
    friction, axis = 3 - geometry.epsilon, axes[:, :, 0]
    rate = (np.sqrt(np.maximum(0.0, friction**2 - 4 * masses[:, 0])) - friction) / 2
    # A path that turns round is at rest for an instant only.
    speed = np.hypot(length[:, 0], np.linalg.norm(acceleration, axis=1) / 3)
    return rate, geometry.hubble / (2 * np.pi), speed, np.abs(np.vecdot(turn, axis)), axis


def _log_gathered(times: Array, source: Array, rate: Array) -> tuple[Array, Array]:
    """The logarithms of y, where y' = rate y + source from y = 0, and of the growth alone."""
    widths = np.diff(times, prepend=times[0])
    growth = np.cumsum(widths * (rate + np.roll(rate, 1)) / 2)
    with np.errstate(divide="ignore"):
        added = np.log(widths * source) - (growth + np.roll(growth, 1)) / 2
    return growth + np.logaddexp.accumulate(added), growth


class Stage(NamedTuple):
    """A later stage of inflation, as slow roll estimates it."""

    place: str
    energy: float
    efolds: float  # infinite if it was not seen to end


def later_stage(path: FieldsPath, to_end: Stops) -> Stage | None:
    """The inflation that is left in light fields, once those that swing have come to rest.

    The swings are too many to follow, so the fields slide down from the end of the path instead.
    Along each axis of the Hessian, a step is that of slow roll, or Newton's if that is shorter.
    """
    model, floor = path.model, _DEEPEST * path.energy[-1, -1]
    state, stage, energy, masses = path.last, None, math.inf, np.zeros(1)
    phi, move = state, np.zeros(len(model.names))
    for _ in range(_MOST_STEPS):
        try:
            with np.errstate(all="raise", under="ignore"):
                geometry = at_rest(model, state, move)
                state, phi = geometry.states[0], geometry.phi[0]
                masses, axes = np.linalg.eigh(geometry.hessian[0])
                energy, force = 3 * geometry.hubble[0] ** 2, geometry.force[0] @ axes
                epsilon = force @ force / 18
        except (FloatingPointError, ModelError, np.linalg.LinAlgError):
            energy = 0.0
        if not energy > floor or (phi[to_end.which] - to_end.field) * to_end.side >= 0:
            return stage if stage and stage.efolds > 1 else None
        # In a curved valley, each step leaves a heavy field a little up its wall.
        step = max(_FIRST_STEP, _STEP_SHARE * stage.efolds) if stage else _FIRST_STEP
        is_light = masses < 3 / step
        is_settled = np.sum(force[~is_light] ** 2 / masses[~is_light]) < 6 * (1 - _ROLLED)
        if is_settled and force[is_light] @ force[is_light] < 18:
            stage = stage or Stage(path.place(phi), energy, 0.0)
            stage, damping = stage._replace(efolds=stage.efolds + step), 3 / step
            if epsilon < _DEEPEST:
                break
        elif stage and stage.efolds > 1:
            return stage
        else:
            stage, damping = None, 3 * max(epsilon, 1 / _FIRST_STEP)
        move = force / np.maximum(masses, damping)
        # Newton's step goes a third of the way down a quartic well. Such a well shows in the fall
        # that its slope predicts, which is 4/3 of the energy, or 4 in units of H^2.
        move *= np.where((masses > damping) & (np.abs(force * move - 4) < 0.2), 2.9, 1.0)
        move = -geometry.in_coordinates((axes @ move)[None])[0]
    if stage and (energy < _ROLLED * stage.energy or -1e6 < masses[0] < -1e-6):
        return stage._replace(efolds=math.inf)
    return None
