"""One light field in a valley that winds fast through flat field space, as a helix does.

In such coordinates the cubic terms cancel by the square of the turn rate, which no stepper could
bear. So the heavy fields are integrated out (Achucarro et al., arXiv:1201.6342). Across the path,
with the turn W and M^2 = U_ss - W W^T, they lie at s = -sqrt(2 epsilon) x dY, where x = M^-2 W and
dY is the relative change of the kinetic energy. That leaves one field, with

    1 / c_s^2 = 1 + 4 W.x,
    lambda / (c_s^2 Sigma) = 2 W.x + 4 (W.x)^2 + 4 sqrt(2 epsilon) U_sss x x x / 3.

It lacks the derivatives of s, which its error bounds.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...inin.accuracy import ErrorBound
from ...inin.clock import PANEL_POINTS, WIDEST_PANEL
from ...inin.plan import Plan
from ...support.piecewise import Piecewise, lobatto_points, spread
from ...support.wavenumbers import Array
from ..background import BackgroundState
from ..single.dynamics import ComovingDynamics, Difference, comoving_background
from ..single.vertices import best_hamiltonian
from .background import FieldsBackground, FieldsState, direction_and_turn, turn_rate
from .dynamics import FROZEN, FieldsDynamics
from .geometry import Geometry

_WINDING = 10.0  # radians in an e-fold, up to which the coordinates keep enough digits
_NEXT_ORDER = 8.0  # times (H / (c_s M))^2; over twice what full following shows
_RIPPLE = 1e-9  # in the history; a smaller one is the rounding of the heavy fields' force
_RIPPLE_GAIN = 0.15  # a ripple of eta at the frequency w adds its size times this w^(3/2) to fnl


@dataclass(frozen=True, eq=False, kw_only=True)
class WindingDynamics(ComovingDynamics):
    """Zeta alone, on the background of all the fields."""

    fields: FieldsBackground
    left_out: ErrorBound

    def isocurvature_power(self, k: Array, plan: Plan) -> Array:
        """That of the heavy fields' vacuum, whose variance is 1 / (2 a^3 M) in each."""
        state = self.fields.state_at(np.array(self.background.milestones.readout))
        assert isinstance(state, FieldsState)
        variance = np.sum(state.masses_squared**-0.5) / (2 * state.a**3 * state.H)
        return k**3 * variance / (4 * np.pi**2 * state.epsilon)

    def blind_spots(
        self, k_min: float, k_max: float, difference: Difference
    ) -> Iterator[ErrorBound]:
        """What the heavy fields would add."""
        yield self.left_out


def winds(background: FieldsBackground, first_panel: int) -> bool:
    """Whether a path in flat field space turns too fast for its coordinates, after some panel."""
    v, acceleration = (e[:, first_panel:, 0].T for e in (background.v, background.acceleration))
    is_flat = not background.frames.model.curved
    return is_flat and bool(np.median(turn_rate(v, acceleration)) > _WINDING)


def integrated_out(
    plain: FieldsDynamics, first_panel: int, k_min: float, is_read_at_the_end: bool
) -> WindingDynamics:
    """The dynamics of the light field, from a panel on which the others only follow it."""
    fields, k_max = plain.background, plain.k_max
    edges, times = fields.clock.edges[first_panel:], fields.clock.panel_times[first_panel:]
    found = np.hstack([_history(piece) for piece in fields.frames(times.ravel())])
    exact, (least_mass,), x = np.split(found.reshape(-1, *times.shape), [5, 6])
    history, ripple = _on_wide_panels(edges, times, exact)

    points = spread(history.edges[:-1], history.edges[1:], lobatto_points(PANEL_POINTS))
    log_hubble, log_epsilon, eta, log_sound, cubic = history(points)
    rates = np.exp(log_epsilon), eta, history.derivative()(points)[3], cubic
    columns = np.array([0 * eta, 0 * eta, np.exp(log_hubble), np.exp(log_sound), *rates])
    milestones = fields.milestones
    background = comoving_background(
        history.edges,
        columns,
        fields.frames.a_pivot,
        milestones,
        milestones.ending,
        plain.earlier_advice,
    )
    clock = background.clock
    crossing = background.while_crossing(k_min, k_max)

    # What is left out goes as the square of the rates at which the modes, and x itself, vary.
    v, move = fields.v[:, first_panel:], Piecewise.from_lobatto(edges, x).derivative()(times)
    move -= v * np.sum(move * v, axis=0) / np.sum(v**2, axis=0)
    felt, slowing = times < clock.crossing(k_max) + WIDEST_PANEL, np.exp(-2 * exact[3])
    twist = np.sum(move**2, axis=0)[felt].max() / np.sum(x**2, axis=0)[felt].max()
    detail = np.interp(times, clock.times, clock.detail)
    size = np.median(crossing.epsilon + np.abs(crossing.eta) + crossing.c_s**-2 - 1)
    next_order = (_NEXT_ORDER * slowing * (1 + detail**2) + 2 * twist) / least_mass
    next_order *= np.where(detail > 1, 1.0, np.minimum(1.0, (slowing - 1) / size))
    smoothed = _RIPPLE_GAIN * ripple * np.diff(edges) ** -1.5 / size
    left_out = ErrorBound(
        float(next_order[felt].max() + smoothed[felt[:, 0]].max()),
        "The valley winds too fast in these coordinates, so its heavy fields were integrated out. "
        "Choose fields of which one runs along the valley, such as a radius and an angle.",
    )
    background = replace(background, state_at=partial(_state_at, fields, background.state_at))
    dynamics = WindingDynamics(
        background, best_hamiltonian(crossing), k_min, fields=fields, left_out=left_out
    )
    frozen = dynamics.readout(k_min, k_max, FROZEN, 0.0).time
    milestones = replace(milestones, readout=float(edges[-1]) if is_read_at_the_end else frozen)
    return replace(dynamics, background=replace(background, milestones=milestones))


def _history(geometry: Geometry) -> Array:
    """Rows of ln H, ln epsilon, eta, ln c_s and lambda / Sigma; then the least M^2, and x."""
    v, epsilon = geometry.v, geometry.epsilon
    along, turn = direction_and_turn(v, geometry.acceleration)
    ahead = along[:, :, None] * along[:, None]
    across = np.eye(v.shape[1]) - ahead
    mass = across @ geometry.hessian @ across - turn[:, :, None] * turn[:, None]
    mass += ahead * np.einsum("xii->x", mass)[:, None, None]  # so that it can be inverted
    x = np.linalg.solve(mass, turn[..., None])[..., 0]
    w, cubic = (
        np.vecdot(turn, x),
        np.einsum("xijk,xi,xj,xk->x", geometry.cubic().potential, x, x, x),
    )
    return np.array(
        [
            np.log(geometry.hubble),
            np.log(epsilon),
            np.vecdot(v, geometry.acceleration) / epsilon,
            -np.log1p(4 * w) / 2,
            (2 * w + 4 * w**2 - 4 * np.sqrt(2 * epsilon) * cubic / 3) / (1 + 4 * w),
            np.linalg.eigvalsh(mass)[:, 0],
            *x.T,
        ]
    )


def _on_wide_panels(edges: Array, times: Array, values: Array) -> tuple[Piecewise, Array]:
    """Functions on as few panels as match them, and the misfit in each of the given panels."""
    fine = Piecewise.from_lobatto(edges, values)
    kept = np.searchsorted(edges, np.arange(edges[0], edges[-1] - WIDEST_PANEL / 2, WIDEST_PANEL))
    kept = np.union1d(kept, [0, len(edges) - 1])
    while True:
        points = spread(edges[kept[:-1]], edges[kept[1:]], lobatto_points(PANEL_POINTS))
        wide = Piecewise.from_lobatto(edges[kept], fine(points))
        misfit = np.abs(wide(times) - values).max(axis=(0, 2))
        is_rough = (np.maximum.reduceat(misfit, kept[:-1]) > _RIPPLE) & (np.diff(kept) > 1)
        if not is_rough.any():
            return wide, misfit
        kept = np.union1d(kept, (kept[:-1] + kept[1:])[is_rough] // 2)


def _state_at(
    fields: FieldsBackground, reduced: Callable[[Array], BackgroundState], times: Array
) -> BackgroundState:
    """The state of the light field's waves, with the fields' own values."""
    light = reduced(times)
    own = {name: value for name, value in vars(light).items() if name not in ("phi", "dphi")}
    return replace(fields.state_at(times), **own)
