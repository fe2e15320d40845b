"""Seeded random models of two to four fields, in k ranges from 5 to 10,000 wide.

A family gives two fields. Up to two more are then coupled to them, and a flat metric may be bent.
The models at the end of the file have two fields, and a kink, a ridge, an end surface or a pause.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import pyprimodal as pm

from .dice import K_MAX, K_PIVOT, Dice

_NAMES = ("phi", "chi", "psi", "sigma")
_LEAD = 11.0  # e-folds until k_min crosses; sharp turns need a deep window, and the judge a deeper
_NARROW = {"k_min": 0.01, "k_max": K_MAX}  # for models with an event, which are slower to judge
_AFTER_PIVOT = 35.0  # e-folds of inflation, roughly, where it ends at all


class _Times(NamedTuple):
    """E-folds from the start."""

    feature: float  # some time at which a mode of the range crosses the horizon
    end: float

    def inflaton(self, time: float) -> float:
        """Where the field of a quadratic potential is, in slow roll."""
        return math.sqrt(4 * (self.end - time) + 2)

    @property
    def since_feature(self) -> str:
        """The e-folds since the feature, as a formula in that field."""
        there = self.inflaton(self.feature)
        return f"(({there} - phi) * {there / 2})"


@dataclass(frozen=True)
class _Draft:
    """A model in the making."""

    potential: str
    start: tuple[float, ...]
    metric: tuple[tuple[str, ...], ...] | None = None
    coupling: str | None = None
    velocity: tuple[float, ...] | None = None
    freezes: bool = False  # inflation ends, and every direction across the path is heavy by then


def _valley(times: _Times, floor: str, floor_at_start: float, mass_squared: str) -> _Draft:
    """Quadratic inflation along chi = floor, with this m^2 / H^2 across it."""
    potential = f"2e-11 * phi^2 * (1 + ({mass_squared}) * (chi - {floor})^2 / 6)"
    return _Draft(potential, (times.inflaton(0), floor_at_start), freezes=True)


def _turn(dice: Dice, times: _Times, efolds: float, mass: float) -> _Draft:
    there = times.inflaton(times.feature)
    width, slope = 2 * efolds / there, dice.signed(0.01, 0.25)
    floor = f"{slope} * sqrt((phi - {there})^2 + {width**2})"
    return _valley(times, floor, slope * math.hypot(times.inflaton(0) - there, width), f"{mass**2}")


def _gentle_turn(dice: Dice, times: _Times) -> _Draft:
    return _turn(dice, times, dice.scale(0.5, 3), dice.scale(1.5, 8))


def _sharp_turn(dice: Dice, times: _Times) -> _Draft:
    return _turn(dice, times, dice.scale(0.04, 0.4), dice.scale(2, 12))


def _mass_feature(dice: Dice, times: _Times) -> _Draft:
    """The mass steps, dips or oscillates, in a valley that winds just enough to pass that on."""
    since, width = times.since_feature, dice.scale(0.08, 1)
    change = [
        f"{dice.signed(0.1, 0.6)} * tanh({since} / {width})",
        f"{dice.signed(0.2, 2)} * exp(-({since} / {width})^2 / 2)",
        f"{dice.signed(0.05, 0.5)} * sin({since} / {width})",
    ][int(dice.between(0, 3))]
    size, mass = dice.scale(0.01, 0.2), dice.scale(1.5, 5)
    first = size * math.sin(2 * times.inflaton(0))
    return _valley(times, f"{size} * sin(2 * phi)", first, f"{mass**2} * (1 + {change})")


def _light(dice: Dice, times: _Times) -> _Draft:
    angle, radius = dice.between(0.2, 1.2), times.inflaton(0)
    potential = (
        f"1e-11 * (phi^2 + {dice.scale(1.2, 25)} * chi^2 + {dice.scale(1e-4, 1e-2)} * (phi*chi)^2)"
    )
    return _Draft(potential, (1.2 * radius * math.cos(angle), 1.2 * radius * math.sin(angle)))


def _ridge(dice: Dice, times: _Times) -> _Draft:
    """The path falls off a ridge some e-folds after the feature's time, far from diffusion."""
    tachyon, width = dice.scale(0.05, 0.6), dice.scale(0.2, 1)
    offset = width * max(0.005, math.exp(-tachyon * (times.feature + dice.between(5, 20)) / 3))
    potential = f"2e-13 * phi^2 * (1 + {tachyon * width**2 / 3} * (1 + cos(chi / {width})))"
    return _Draft(potential, (times.inflaton(-10), offset))


def _steady_turn(dice: Dice, times: _Times) -> _Draft:
    """Quasi-single-field inflation, round a circle of radius chi."""
    radius, turn, mass = dice.scale(0.05, 0.4), dice.scale(0.05, 0.5), dice.scale(0.7, 6)
    stiffness, off = mass**2 / 3, f"(chi - {radius})"
    cubic = dice.signed(0.1, 1.5) / radius
    well = f"{stiffness / 2} * {off}^2 * (1 + {cubic} * {off} + {cubic**2} * {off}^2)"
    potential = f"1e-11 * exp({turn * radius**2} * phi) * (1 + {well})"
    return _Draft(potential, (0.0, radius * (1 + (turn / mass) ** 2)), _diagonal("chi^2", "1"))


def _hyperbolic(dice: Dice, times: _Times) -> _Draft:
    """Negative curvature, which may outweigh the mass and push the path to one side."""
    length, phi = dice.scale(0.03, 0.5), times.inflaton(-10)
    critical = 2 / (phi * length)  # the m / H at which the geodesic turns unstable
    potential = f"2e-12 * (phi^2 + {(critical * dice.scale(0.5, 2) * phi) ** 2 / 6} * chi^2)"
    start = (phi, length * dice.between(0.3, 1))
    return _Draft(potential, start, _diagonal(f"cosh(chi / {length})^2", "1"))


def _spiral(dice: Dice, times: _Times) -> _Draft:
    """Hyperinflation, whose modes grow inside the horizon."""
    length = dice.scale(0.02, 0.06)
    slope = 3 * length * dice.between(1.3, 4)
    velocity = (-3 * length, math.sqrt(3 * length * (slope - 3 * length)))
    metric = _diagonal("1", f"exp(2 * phi / {length})")
    return _Draft(f"1e-14 * exp({slope} * phi)", (0.0, 0.0), metric, velocity=velocity)


def _non_minimal(dice: Dice, times: _Times) -> _Draft:
    """Two quartic fields in the Jordan frame."""
    xi, angle = dice.scale(1, 1e3), dice.between(0.05, 0.6)
    radius = math.sqrt((8 * xi / (1 + 6 * xi)) * (times.end + 15) / xi)
    quartic = f"phi^4 + {dice.between(1.6, 4)} * (phi*chi)^2 + {dice.between(1, 2)} * chi^4"
    return _Draft(
        f"{1e-10 * xi**2} * ({quartic})",
        (radius * math.cos(angle), radius * math.sin(angle)),
        coupling=f"1 + {xi} * (phi^2 + {dice.between(0.8, 1.1)} * chi^2)",
    )


def _scalaron(dice: Dice, times: _Times) -> _Draft:
    """Higgs-R^2 inflation. The scalaron phi has no kinetic term in the Jordan frame."""
    xi, share = dice.scale(0.5, 8), dice.between(0.2, 0.8)
    total = 4 * (times.end + 8) / 3
    return _Draft(
        f"1e-10 * (phi^2 / {1 - share} + {xi**2 / share} * chi^4)",
        ((1 - share) * total, math.sqrt(share * total / xi) * dice.between(0.9, 1.1)),
        _diagonal("0", "1"),
        coupling=f"1 + phi + {xi} * chi^2",
        freezes=xi > 2,
    )


_FAMILIES: dict[str, Callable[[Dice, _Times], _Draft]] = {
    "light": _light,
    "gentle turn": _gentle_turn,
    "sharp turn": _sharp_turn,
    "mass feature": _mass_feature,
    "ridge": _ridge,
    "steady turn": _steady_turn,
    "hyperbolic": _hyperbolic,
    "non-minimal": _non_minimal,
    "scalaron": _scalaron,
    "spiral": _spiral,
}
FAMILY_NAMES = tuple(_FAMILIES)


def _diagonal(*entries: str) -> tuple[tuple[str, ...], ...]:
    every = range(len(entries))
    return tuple(tuple(entries[i] if i == j else "0" for j in every) for i in every)


def _with_another_field(dice: Dice, draft: _Draft) -> _Draft:
    """A light or heavy field, whose valley winds as the first field rolls."""
    count, mass = len(draft.start), dice.scale(0.3, 6)
    name, size = _NAMES[count], dice.signed(0.005, 0.1)
    # In the Jordan frame, a kinetic term that grows like F keeps the field's mass as drawn.
    rate, kinetic = (1 / draft.start[0], draft.coupling) if draft.coupling else (1.0, "1")
    well = f"{mass**2 / 6} * ({name} - {size} * sin({rate} * phi))^2"
    rows = draft.metric or _diagonal(*"1" * count)
    return replace(
        draft,
        potential=f"{draft.potential} * (1 + {well})",
        start=(*draft.start, size * math.sin(rate * draft.start[0]) + dice.signed(0.01, 0.1) / 3),
        metric=(*((*row, "0") for row in rows), (*"0" * count, kinetic)),
        velocity=draft.velocity and (*draft.velocity, 0.0),
        freezes=draft.freezes and mass > 1.5,
    )


def _bent(dice: Dice, draft: _Draft) -> _Draft:
    """Adds w_I w_J to the metric, which curves it, fills it, and keeps it positive."""
    count = len(draft.start)
    w = [
        f"({dice.signed(0.1, 0.5)} * sin({dice.scale(0.5, 2)} * {_NAMES[(i + 1) % count]} + {i}))"
        for i in range(count)
    ]
    rows = tuple(
        tuple(f"{int(i == j)} + {w[min(i, j)]} * {w[max(i, j)]}" for j in range(count))
        for i in range(count)
    )
    return replace(draft, metric=rows)


def random_fields(seed: int) -> tuple[str, pm.Scenario]:
    """The family and the model of a seed. Consecutive seeds go round the families."""
    dice, family = Dice(seed), FAMILY_NAMES[seed % len(FAMILY_NAMES)]
    span = math.log(dice.scale(5, 1e4))
    pivot = _LEAD + span - math.log(K_MAX / K_PIVOT)
    draft = _FAMILIES[family](dice, _Times(_LEAD + dice.between(0, span), pivot + _AFTER_PIVOT))
    is_flat = draft.metric is None and draft.coupling is None
    for _ in range(int(dice.between(0, 2.6))):
        draft = _with_another_field(dice, draft)
    if is_flat:
        draft = _bent(dice, draft) if dice.between(0, 1) < 0.4 else replace(draft, metric=None)
    if draft.velocity is None and dice.between(0, 1) < 0.4:
        draft = replace(draft, velocity=tuple(dice.signed(1e-3, 0.05) for _ in draft.start))
    by_default = draft.freezes and dice.between(0, 1) < 0.7
    return family, pm.Scenario(
        fields=_NAMES[: len(draft.start)],
        potential=draft.potential,
        metric=draft.metric,
        coupling=draft.coupling,
        phi_start=draft.start,
        dphi_start=draft.velocity,
        efolds_after_start=pivot,
        readout_efolds=None if by_default else dice.between(12, 25),
        k_pivot=K_PIVOT,
        k_min=K_MAX * math.exp(-span),
        k_max=K_MAX,
    )


class Eventful(NamedTuple):
    """A model whose path meets some event, with what is known of it by other means."""

    scenario: pm.Scenario
    twin: pm.Scenario | None = None  # it must give the same answer, unless there is a complaint
    end: float | None = None  # e-folds after the pivot, by slow roll


class _Axes(NamedTuple):
    """Two fields x and y, turned through an angle from phi and chi."""

    angle: float

    @property
    def formulas(self) -> tuple[str, str]:
        """Those of x and y."""
        c, s = math.cos(self.angle), math.sin(self.angle)
        return (f"({c}*phi + {s}*chi)", f"({c}*chi - {s}*phi)") if s else ("phi", "chi")

    def fields(self, x: float, y: float) -> tuple[float, float]:
        """The values of phi and chi."""
        c, s = math.cos(self.angle), math.sin(self.angle)
        return c * x - s * y, s * x + c * y


def _any_axes(dice: Dice) -> _Axes:
    return _Axes(max(0.0, dice.between(-0.6, 1.4)))


def _two_fields(potential: str, start: tuple[float, float], **settings: object) -> pm.Scenario:
    return pm.Scenario(
        fields=_NAMES[:2], potential=potential, phi_start=start, **_NARROW, **settings
    )


def kink(dice: Dice) -> Eventful:
    """A slope or a mass that jumps, beside a spectator. The twin is the one field alone."""
    axes, slope = _any_axes(dice), dice.scale(0.003, 0.03)
    forms = ("max({0}, 0)", "min({0}, 0)", "abs({0}) / 2", "max({0}, 0)^2", "max({0}, -{0} / 2)")
    form = f"{slope * dice.signed(0.05, 0.5)} * {forms[int(dice.between(0, len(forms)))]}"
    x, y = axes.formulas
    shape = f"1 - {slope} * {{0}} + {form}"
    settings = {"efolds_after_start": 15.0, **_NARROW}
    twin = pm.Scenario(potential=f"2e-11 * ({shape.format('phi')})", phi_start=-slope, **settings)
    speed = float(twin.background().samples.dphi[0])
    first = -speed * dice.between(13.5, 16)
    scenario = _two_fields(
        f"2e-11 * ({shape.format(x)} + {dice.scale(0.1, 9) / 6} * {y}^2)",
        axes.fields(first, 0),
        dphi_start=axes.fields(speed, 0),
        efolds_after_start=15.0,
        readout_efolds=dice.between(13, 18),
    )
    return Eventful(scenario, twin.replace(phi_start=first, dphi_start=speed))


def bare_ridge(dice: Dice) -> Eventful:
    """A start on a hilltop. The twin starts as far off it as all the noise amounts to."""
    axes, slope, energy = _any_axes(dice), dice.scale(0.003, 0.1), dice.scale(1e-14, 1e-10)
    rate, width, readout = dice.scale(0.02, 1), dice.scale(0.03, 1), dice.between(12, 25)
    x, y = axes.formulas
    hill = f"{rate * (rate + 3) * width**2 / 3} * (cos({y} / {width}) - 1)"
    scenario = _two_fields(
        f"{energy} * exp({hill} - {slope} * {x})",
        (0.0, 0.0),
        dphi_start=axes.fields(slope, 0),
        efolds_after_start=12.0,
        readout_efolds=readout,
    )
    noise = math.sqrt(-math.expm1(-2 * rate * (12 + readout)) * energy / (6 * rate)) / (2 * math.pi)
    moved = {"phi_start": axes.fields(0, noise), "dphi_start": axes.fields(slope, rate * noise)}
    return Eventful(scenario, scenario.replace(**moved))


def end_surface(dice: Dice) -> Eventful:
    """A plateau that ends at a value of phi, beside a light or a heavy field."""
    eta, first = dice.scale(0.01, 0.04), dice.between(0.2, 0.6)
    masses = f"{eta} * phi^2 + {dice.scale(0.005, 2)} * (chi - {dice.signed(0.01, 0.3)} * phi)^2"
    return Eventful(
        _two_fields(
            f"1e-12 * (1 + ({masses}) / 2)",
            (first, dice.signed(0.01, 0.2)),
            efolds_after_start=12.0,
            phi_end={"phi": first * math.exp(-eta * dice.between(35, 55))},
        )
    )


def long_pause(dice: Dice) -> Eventful:
    """Two stages, whose pause is either followed or far too long to follow."""
    axes, light, heavy = _any_axes(dice), dice.between(7, 11), dice.between(11, 14)
    ratio = dice.scale(10, 60) if dice.between(0, 1) < 0.4 else dice.scale(3e3, 1e7)
    x, y = axes.formulas
    potential = f"1e-11 * ({x}^2 + ({y} / {ratio})^2)"
    scenario = _two_fields(potential, axes.fields(heavy, light), efolds_after_start=12.0)
    return Eventful(scenario, end=(light**2 + heavy**2) / 4 - 12)
