"""Seeded random valleys whose walls have a mass from 1 to 1e6 H, and their calm and light twins."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import pyprimodal as pm

from .dice import K_PIVOT, Dice

#: Up to this m / H, every swing can be followed in a second or so.
FOLLOWED = 200.0
#: From this one, a swing that matters must be refused. In between it may be followed, for a minute.
REFUSED = 4e3
_LEAD = 11.0  # e-folds from the start until k_min crosses, at the least
_AFTER_PIVOT = 35.0  # e-folds of inflation, roughly
_SLOW_ROLL = 0.03  # the size of fnl on the floor
_CALM_RADIANS = 20.0  # of the heavy field, in a bend that leaves it at rest
_FELT = 1e-8  # of fnl; a larger swing may fairly be followed or refused


@dataclass(frozen=True)
class Valley:
    """Quadratic inflation along chi = floor(phi). Times are e-folds from the start."""

    mass: float  # over H, at the pivot
    chart: str  # "plain", "sheared" to follow the floor, or "rotated"
    geometry: str  # "flat", "warped", or "coupled" to gravity
    profile: str  # of the mass: "steady", "like H", "waving" or "fading"
    slope: float  # of the floor, which goes from minus to plus this, or stays there
    bend: float  # the e-folds which that takes, or 0 if it stays
    step: float  # the relative height of a step in the light field's potential
    has_light_field: bool
    wall: float  # the mass of a second heavy field over the first one's, or 0
    swing: float  # at the start, as a share of the path's speed
    is_pushed: bool  # whether dphi_start is given
    pivot: float
    feature: float
    placed_by: str
    readout: float | None
    k_range: tuple[float, float]

    def __str__(self) -> str:
        words = {
            "bent": self.bend,
            "step": self.step,
            "+light": self.has_light_field,
            "+heavy": self.wall,
            "swing": self.swing,
            "pushed": self.is_pushed,
            "read": self.readout,
        }
        kind = [self.chart, self.geometry, self.profile, self.placed_by]
        return " ".join([f"{self.mass:7.0f} H", *kind, *(word for word in words if words[word])])

    @property
    def ringing(self) -> float:
        """Roughly, the share of fnl that an oscillation adds (Flauger & Pajer, arXiv:1002.0833)."""
        early, late = (self.pivot + math.log(k / K_PIVOT / self.mass) for k in self.k_range)
        turn = abs(self.slope) / self.bend if self.bend else 0.0
        # A given velocity lacks the small offset from the floor that the motion needs.
        size = (
            (self.swing + self.is_pushed / self.mass) * math.exp(-1.5 * max(0.0, early))
            if late > -2
            else 0.0
        )
        if self.bend and self.feature < late + 2:
            size += abs(self.slope) * math.exp(
                -self.mass * self.bend - 1.5 * max(0.0, early - self.feature)
            )
        return size * (size + (turn + 1) / self.mass) * self.mass**2.5 / _SLOW_ROLL

    @property
    def rings(self) -> bool:
        """Whether the modes may feel an oscillation, or see a turn that is sharp enough for one."""
        return self.ringing > _FELT or self.is_sharp

    @property
    def is_sharp(self) -> bool:
        """Whether the bend would excite a field that is light enough to be followed."""
        return 0 < self.bend * min(self.mass, FOLLOWED) < _CALM_RADIANS

    def twin(self, mass: float) -> pm.Scenario:
        """The same with another mass, and on its floor. An infinite one leaves the light fields."""
        calm = replace(self, mass=mass, swing=0.0, is_pushed=False, chart="plain").scenario()
        if math.isfinite(mass):
            return calm
        # The default velocity is not exactly the attractor's, and depends on the fields' number.
        velocity = self.twin(REFUSED).background().samples.dphi[: len(calm.fields), 0]
        return calm.replace(dphi_start=velocity.tolist())

    def scenario(self) -> pm.Scenario:
        """As a user would type it."""
        first, at_pivot = self._inflaton(0), self._inflaton(self.pivot)
        floor, tilt = self._floor()
        energy, metric = self._energy(), self._metric(tilt)
        start = {"phi": first, "chi": self._value(floor), "psi": 0.3, "sigma": 0.0}
        speed = -2 / first / (1 + self._value(tilt) ** 2)
        velocity = {"phi": speed, "chi": speed * self._value(tilt), "psi": 0.0, "sigma": 0.0}
        start["chi"] += self.swing * speed / self.mass
        coupling = "1 + 0.001 * phi^2 + 0.01 * chi" if self.geometry == "coupled" else "1"
        names = ["phi", *["psi"] * self.has_light_field]
        meanings = {"chi": floor}
        if math.isfinite(self.mass):
            names += ["chi", *["sigma"] * bool(self.wall)]
            walls = f"{self._profile()} * (chi - {floor})^2"
            if self.wall:
                walls += f" + {self.wall**2} * (sigma - 0.03 * (phi - {first})^2)^2"
            unit = "phi" if self.profile == "like H" else at_pivot
            energy += f" + {unit}^2 * {self.mass**2 / 6} * ({walls})"
            meanings = {}
            if self.chart == "sheared":
                energy, meanings = energy.replace(f"(chi - {floor})", "w"), {"chi": f"w + {floor}"}
                start["w"], velocity["w"] = start["chi"] - self._value(floor), 0.0
                names[names.index("chi")] = "w"
            elif self.chart == "rotated":
                meanings = {"phi": "0.8 * x + 0.6 * y", "chi": "0.8 * y - 0.6 * x"}
                for each in (start, velocity):
                    each["x"] = 0.8 * each["phi"] - 0.6 * each["chi"]
                    each["y"] = 0.6 * each["phi"] + 0.8 * each["chi"]
                names[0], names[names.index("chi")] = "x", "y"

        def typed(formula: str) -> str:
            return re.sub(r"phi|chi", lambda name: f"({meanings.get(name[0], name[0])})", formula)

        rows = [[typed(metric.get(f"{a} {b}", str(int(a == b)))) for b in names] for a in names]
        pivots: dict[str, Any] = {
            "phi_pivot": {"phi": at_pivot},
            "efolds_after_start": self.pivot,
            "efolds_before_end": _AFTER_PIVOT,
        }
        return pm.Scenario(
            fields=names,
            potential=typed(f"2e-11 * ({energy})"),
            metric=rows if metric else None,
            coupling=typed(coupling) if self.geometry == "coupled" else None,
            phi_start=[start[name] for name in names],
            dphi_start=[velocity[name] for name in names] if self.is_pushed else None,
            readout_efolds=self.readout,
            k_pivot=K_PIVOT,
            k_min=self.k_range[0],
            k_max=self.k_range[1],
            **{self.placed_by: pivots[self.placed_by]},
        )

    def _inflaton(self, time: float) -> float:
        return math.sqrt(4 * (self.pivot + _AFTER_PIVOT - time) + 2)

    def _since(self, efolds: float) -> str:
        """The time since the feature in some unit, as a formula."""
        there = self._inflaton(self.feature)
        return f"(({there} - phi) * {there / 2 / efolds})"

    def _value(self, formula: str) -> float:
        """At the start."""
        names = {"phi": self._inflaton(0), "sqrt": math.sqrt}
        return float(eval(formula.replace("^", "**"), names))

    def _floor(self) -> tuple[str, str]:
        """Chi and its derivative by phi."""
        there = self._inflaton(self.feature)
        if not self.bend:
            return f"({self.slope} * (phi - {there}))", f"({self.slope})"
        root = f"sqrt((phi - {there})^2 + {(2 * self.bend / there) ** 2})"
        return f"({self.slope} * {root})", f"({self.slope} * (phi - {there}) / {root})"

    def _energy(self) -> str:
        energy = f"phi^2 * (1 + {self.step} * tanh({self._since(0.4)}))" if self.step else "phi^2"
        return energy + " + (6 + 0.02 * phi^2) * psi^2" * self.has_light_field

    def _profile(self) -> str:
        if self.profile == "waving":
            return f"(1 + 0.6 * sin({self._since(1.5)}))"
        if self.profile == "fading":
            return f"({4 / self.mass**2} + 1 / (1 + exp({self._since(0.7)})))"
        return "1"

    def _metric(self, tilt: str) -> dict[str, str]:
        """The entries that differ from the identity's."""
        along = "exp(chi / 3)" if self.geometry == "warped" else "1"
        if math.isinf(self.mass):
            second = f" + (0.06 * (phi - {self._inflaton(0)}))^2" * bool(self.wall)
            return {"phi phi": f"{along} + {tilt}^2{second}"}
        if self.chart == "sheared":
            return {"phi phi": f"{along} + {tilt}^2", "phi w": tilt, "w phi": tilt}
        return {"phi phi": along} if self.geometry == "warped" else {}


def random_valley(dice: Dice) -> Valley:
    """One whose truth can be had in seconds, unless it must be refused."""

    def one_of(*choices: Any) -> Any:
        return choices[int(dice.between(0, len(choices)))]

    chart, k_range = one_of("plain", "plain", "sheared", "rotated"), (0.002, 0.2)
    k_range = one_of(k_range, k_range, (0.04, 0.1), (0.04, 0.1), (2e-4, 0.3))
    swing = one_of(0.0, 0.0, dice.scale(1e-5, 3.0))
    pivot = _LEAD + math.log(K_PIVOT / k_range[0]) + one_of(3.0, dice.between(3.0, 35.0))
    has_light_field = one_of(False, False, False, True)
    valley = Valley(
        mass=dice.scale(1.0, 1e6),
        chart=chart,
        geometry=one_of("flat", "flat", "coupled", "flat" if chart == "rotated" else "warped"),
        profile=one_of("steady", "steady", "like H", "waving", "fading"),
        slope=one_of(0.0, *3 * [dice.signed(0.01, 0.25)]),
        bend=one_of(0.0, dice.scale(0.3, 3.0), dice.scale(0.3, 3.0), dice.scale(0.02, 0.3)),
        step=one_of(0.0, 0.0, dice.signed(1e-5, 1e-3)),
        has_light_field=has_light_field,
        wall=one_of(0.0, 0.0, 0.0, dice.between(0.6, 1.3)),
        swing=swing,
        is_pushed=one_of(False, False, True),
        pivot=pivot,
        feature=pivot + dice.between(-3.0, 2.0),
        placed_by=one_of("efolds_before_end", "phi_pivot", "efolds_after_start"),
        readout=one_of(None, dice.between(11.0, 16.0)),
        k_range=k_range,
    )
    # A mass that fades, and a swing that delays the pivot, have no limit to extrapolate from.
    is_delayed = (swing or valley.is_pushed) and valley.placed_by == "efolds_after_start"
    if valley.mass > FOLLOWED:
        if valley.profile == "fading" or (valley.rings and valley.mass < REFUSED):
            valley = replace(valley, mass=dice.scale(40.0, FOLLOWED))
        elif is_delayed:
            valley = replace(valley, placed_by="phi_pivot")
    if chart == "rotated" and valley.placed_by == "phi_pivot":
        valley = replace(valley, placed_by="efolds_before_end")
    if has_light_field or valley.profile == "fading" or valley.mass < 3:
        valley = replace(valley, readout=valley.readout or 13.0)
    return valley
