"""Random models with inflection points, dips and pauses, near k_max's crossing or long after it.

They are drawn and checked on `plain_inflation`'s background, so none is chosen to suit pyprimodal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import pyprimodal as pm

from .dice import K_MAX, K_PIVOT, LEAD, Dice
from .plain_inflation import Array, Path, Potential, roll

_RUN_UP = 7.0  # e-folds in which the field forgets its first speed
_LONGEST_SHOT = 65.0  # e-folds, after which a field still on the feature counts as stuck
_RTOL_OF_SHOTS = 1e-10  # a slowdown need only be roughly the one drawn
_AFTER_CROSSING = 10.0  # the least growth of ln(aH) after k_max has crossed, for it to freeze
_AFTER_EVENT = 6.0  # the same after a pause or a slowdown, which fade faster
_USUAL_POWER, _MOST_POWER = 2e-9, 1e-3
_MOST_DRAWS, _MOST_HALVINGS = 100, 45


@dataclass(frozen=True)
class _Slope:
    """A featureless potential, and the field some e-folds before its end in slow roll."""

    formula: str
    field: Callable[[float], float]


@dataclass(frozen=True)
class _Terrain:
    """A potential whose feature lies between two values of the field, around `centre`."""

    formula: Callable[[float], str]  # of the feature's strength
    centre: float
    foot: float
    uphill: Callable[[float], float]  # the field at least so many e-folds before the feature
    strongest: float = 0.0  # the most that the strength may be tuned to


@dataclass(frozen=True)
class Family:
    """A kind of feature. With `slowdowns`, it is tuned to slow phi by a factor between them."""

    terrain: Callable[[Dice], _Terrain]
    late: bool
    slowdowns: tuple[float, float] | None = None
    widths: tuple[float, float] = (5, 1e6)  # of the range of k
    lags: tuple[float, float] = (-2.5, 5)  # e-folds from k_max's crossing to one that is not late


@dataclass(frozen=True)
class Truth:
    """What `plain_inflation` finds for a scenario. Times are on the path's own clock."""

    path: Path
    pivot: float
    scale: float  # the factor on the path's potential

    def power(self, k: float, fine: bool = False) -> float:
        """P at the end of inflation."""
        log_k = self.path.log_aH_at(self.pivot) + math.log(k / K_PIVOT)
        return self.scale * self.path.power(log_k, fine)


def _slope(dice: Dice) -> _Slope:
    if dice.between(0, 1) < 0.5:
        power = dice.between(1, 3)
        return _Slope(f"phi^{power}", lambda left: math.sqrt(2 * power * left + power**2 / 2))
    rate = math.sqrt(2 / 3 / dice.scale(0.3, 3))
    return _Slope(
        f"(1 - exp(-{rate} * phi))^2",
        lambda left: math.log(2 * rate**2 * left + 2 * math.log(left) + 2) / rate,
    )


def _on_a_slope(dice: Dice, change: str, strongest: float) -> _Terrain:
    """V times ``1 + strength * change``, where the change is a function of widths @ from it.

    The unit of strength is what V falls by in one width.
    """
    slope, left, efolds = _slope(dice), dice.between(14, 30), dice.scale(0.15, 1)
    centre = slope.field(left)
    value, gradient = Potential(slope.formula)(centre)
    width = efolds * gradient / value
    change = change.replace("@", f"((phi - {centre}) / {width})")
    fall = width * gradient / value
    return _Terrain(
        lambda strength: f"{slope.formula} * (1 + {strength * fall} * {change})",
        centre,
        centre - 4 * width,
        lambda before: slope.field(left + before + 8 * efolds),
        min(strongest, 0.9 / fall),
    )


def _inflection(dice: Dice) -> _Terrain:
    return _on_a_slope(dice, "tanh(-@)", 20.0)


def _bump(dice: Dice) -> _Terrain:
    return _on_a_slope(dice, "exp(-@^2 / 2)", 20.0)


def _dip(dice: Dice) -> _Terrain:
    return _on_a_slope(dice, "(-exp(-@^2 / 2))", 50.0)


def _step(dice: Dice) -> _Terrain:
    return _on_a_slope(dice, f"{dice.scale(0.1, 10)} * tanh(@)", 0.0)


def _pause(dice: Dice, bump: bool = False) -> _Terrain:
    """A cliff so high that epsilon passes 1, and perhaps a bump in the way of the fast field."""
    slope, left = _slope(dice), dice.between(25, 45)
    centre, width = slope.field(left), dice.scale(0.05, 0.25)
    cliff = f"{slope.formula} * (1 + {dice.between(0.4, 0.9)} * tanh((phi - {centre}) / {width}))"

    def uphill(before: float) -> float:
        return slope.field(left + before) + 4 * width

    if not bump:
        return _Terrain(lambda _: cliff, centre, centre - 4 * width, uphill)
    place, spread = centre - 2 * width - dice.between(0.2, 0.6), dice.scale(0.05, 0.2)
    hill = f"exp(-((phi - {place}) / {spread})^2 / 2)"
    return _Terrain(
        lambda strength: f"{cliff} * (1 + {strength} * {hill})",
        centre,
        place - 3 * spread,
        uphill,
        5.0,
    )


def _pause_and_bump(dice: Dice) -> _Terrain:
    return _pause(dice, bump=True)


def _quotient(dice: Dice) -> _Terrain:
    """A plateau that falls to a near-inflection point, as in models of black holes."""
    unit = dice.between(0.29, 0.32)
    x = f"(phi / {unit})"
    return _Terrain(
        lambda strength: f"{x}^2 * (6 - 4 * {x} + 3 * {x}^2) / (1 + {1.43 + strength} * {x}^2)^2",
        2 * unit,
        0.7 * unit,
        lambda before: (4 * unit * (before + 10)) ** (1 / 3) + 2 * unit,
        0.016,
    )


FAMILIES = {
    "inflection": Family(_inflection, late=False, slowdowns=(3, 100)),
    "dip": Family(_dip, late=False, slowdowns=(3, 100)),
    "pause": Family(_pause, late=False),
    "late step": Family(_step, late=True),
    "late bump": Family(_bump, late=True, slowdowns=(10, 3e4)),
    "late dip": Family(_dip, late=True, slowdowns=(10, 1e4)),
    "late inflection": Family(_inflection, late=True, slowdowns=(10, 1e3)),
    "late pause": Family(_pause, late=True),
    "late pause, bump": Family(_pause_and_bump, late=True, slowdowns=(10, 1e4)),
    "late quotient": Family(_quotient, late=True, slowdowns=(200, 2e3)),
}

# The range runs from far before the feature to beyond the peak that it gives P.
WIDE_FAMILIES = {
    f"wide {name}": Family(terrain, False, slowdowns, widths=(1e10, 1e25), lags=(-7, -2))
    for name, terrain, slowdowns in [
        ("inflection", _inflection, (10, 1e3)),
        ("bump", _bump, (10, 3e3)),
    ]
}


def eventful_model(dice: Dice, family: Family) -> tuple[pm.Scenario, Truth]:
    """A valid model of a family, and its independent solution."""
    span = math.log(dice.scale(*family.widths))
    for _ in range(_MOST_DRAWS):
        # Only a feature within about 12 e-folds can wake a mode, so short lags get more draws.
        lag = 5 * 8 ** (dice.between(0, 1) ** 2) if family.late else dice.between(*family.lags)
        terrain = family.terrain(dice)
        potential: Potential | None
        if family.slowdowns is None:
            potential = Potential(terrain.formula(1.0))
        elif (potential := _tuned(terrain, dice.scale(*family.slowdowns))) is None:
            continue
        path = roll(potential, terrain.uphill(max(lag, 0) + span + LEAD + 2 * _RUN_UP), 400.0)
        if not path.arrived or not len(path.peaks):
            continue
        last_crossing = path.log_aH_at(path.time_at(terrain.centre)) - lag
        if _is_valid(path, last_crossing, span):
            return _placed(path, last_crossing, span, from_the_end=dice.between(0, 1) < 0.4)
    raise RuntimeError("No valid model was drawn.")


def _tuned(terrain: _Terrain, slowdown: float) -> Potential | None:
    """The potential that slows the field by this factor, to within 2, found by bisection."""
    weak, strong = 0.0, terrain.strongest
    for _ in range(_MOST_HALVINGS):
        strength = (weak + strong) / 2
        potential = Potential(terrain.formula(strength))
        path = roll(potential, terrain.uphill(_RUN_UP), _LONGEST_SHOT, terrain.foot, _RTOL_OF_SHOTS)
        found = path.dphi[0] / path.dphi.max() if path.arrived else math.inf
        if slowdown / 2 < found < 2 * slowdown:
            return potential
        weak, strong = (strength, strong) if found < slowdown else (weak, strength)
        if strong - weak < 1e-3 * terrain.strongest / slowdown**2:
            break
    return None


def _is_valid(path: Path, last_crossing: float, span: float) -> bool:
    """Whether the start is early enough, the end is plain, and modes are frozen by then."""
    horizon = path.log_aH
    inflating = path.end > path.N
    slowest = path.N[inflating][np.argmin(path.epsilon[inflating])]
    events = np.interp([slowest, *path.peaks[path.peaks < path.end]], path.N, horizon)
    return bool(
        horizon[0] + _RUN_UP < last_crossing - span - LEAD
        and horizon.max() > max(last_crossing + _AFTER_CROSSING, events.max() + _AFTER_EVENT)
    )


def _rough_power(path: Path) -> Array:
    """P of the mode that crosses at each step, with the growth that its momentum later gives it.

    Outside the horizon, zeta' falls as ``1 / (a^3 epsilon H)``. Near a hilltop that makes P far
    greater than the slow-roll formula does anywhere.
    """
    log_inertia = 3 * path.N + np.log(path.epsilon * path.hubble)
    later = np.logaddexp.accumulate((np.log(np.gradient(path.N)) - log_inertia)[::-1])[::-1]
    growth = np.maximum(1, 2 * np.exp(log_inertia + later))  # about 1 in slow roll
    return (growth * path.hubble) ** 2 / (8 * np.pi**2 * path.epsilon)


def _placed(
    path: Path, last_crossing: float, span: float, from_the_end: bool
) -> tuple[pm.Scenario, Truth]:
    phi_pivot = path.field_at_horizon(last_crossing - math.log(K_MAX / K_PIVOT))
    pivot = path.time_at(phi_pivot)
    power = _rough_power(path)
    scale = float(min(_USUAL_POWER / np.interp(pivot, path.N, power), _MOST_POWER / power.max()))
    scenario = pm.Scenario(
        potential=f"{scale} * {path.potential.formula}",
        phi_start=path.field_at_horizon(last_crossing - span - LEAD),
        phi_pivot=None if from_the_end else phi_pivot,
        efolds_before_end=path.end - pivot if from_the_end else None,
        k_pivot=K_PIVOT,
        k_min=K_MAX * math.exp(-span),
        k_max=K_MAX,
    )
    return scenario, Truth(path, pivot, scale)
