"""Seeded random models, with features anywhere in k ranges from 5 to 1e25 wide."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import pyprimodal as pm

from .dice import K_MAX, LEAD, Dice
from .eventful_models import FAMILIES as _EVENTFUL
from .eventful_models import WIDE_FAMILIES, Truth, eventful_model


@dataclass(frozen=True)
class RandomModel:
    """A scenario, with an independent solution if its family has one."""

    family: str
    scenario: pm.Scenario
    truth: Truth | None = None
    # For a model with no start: the one that it was made from, whose phi is sign * (phi - shift).
    original: pm.Scenario | None = None
    sign: float = 1.0
    shift: float = 0.0


def _monomial(dice: Dice) -> dict[str, Any]:
    power = dice.between(1, 3)
    pivot = np.sqrt(2 * power * dice.between(45, 70))
    return {"potential": f"1e-11 * phi^{power}", "phi_start": 1.5 * pivot, "phi_pivot": pivot}


def _plateau(dice: Dice) -> dict[str, Any]:
    potential = "1e-10 * (1 - exp(-sqrt(2/3) * phi))^2"
    return {"potential": potential, "phi_start": 6.3, "phi_pivot": dice.between(5.2, 5.6)}


def _canonical(dice: Dice) -> dict[str, Any]:
    return (_monomial if dice.between(0, 1) < 0.6 else _plateau)(dice)


def _dbi(dice: Dice) -> dict[str, Any]:
    return {
        "potential": f"5.2e-12 * (1 - {dice.between(0.1, 0.4)} * phi^2 / 6)",
        "warp": f"{dice.scale(3e14, 1e17)} / phi^4",
        "phi_start": 0.25,
        "phi_pivot": 0.45,
    }


def _general(dice: Dice) -> dict[str, Any]:
    mass = dice.scale(1e-13, 1e-11)
    kinetic = [
        f"{mass} * (X / {mass})^{dice.between(1.2, 4)}",
        f"X + X^2 / {mass}",
        f"X * (1 + phi / 30) + X^3 * phi / {10 * mass**2}",
    ][int(dice.between(0, 3))]
    return {"lagrangian": f"{kinetic} - 1.8e-11 * phi^2", "phi_start": 20.0, "phi_pivot": 14.0}


# A feature is a relative change of V, or of the warp factor, as a function of e-folds @ from it.
def _step(dice: Dice) -> str:
    width = dice.scale(0.04, 1)
    return f"{width * dice.signed(0.003, 1)} * tanh(@ / {width})"


def _bump(dice: Dice) -> str:
    width = dice.scale(0.04, 1)
    return f"{width * dice.signed(0.003, 1)} * exp(-(@ / {width})^2 / 2)"


def _resonance(dice: Dice, slowest: float = 3, fastest: float = 35) -> str:
    frequency = dice.scale(slowest, fastest)
    return f"{dice.scale(1e-3, 0.3) / frequency} * sin({frequency} * @)"


def _burst(dice: Dice) -> str:
    return f"{_resonance(dice)} / cosh(@ / {dice.scale(0.3, 2)})^2"


def _fast_resonance(dice: Dice) -> str:
    return _resonance(dice, 100, 1000)


def _sharp_step(dice: Dice) -> str:
    width = dice.scale(1e-3, 0.02)
    return f"{width * dice.signed(0.01, 1)} * tanh(@ / {width})"


def _kink(dice: Dice) -> str:
    """The slope changes within the width, and V comes back to its course some e-folds away."""
    width, reach = dice.scale(1e-3, 0.02), dice.between(2, 5)
    return f"{dice.signed(0.02, 0.6)} * {reach} * tanh(@ / {reach}) * tanh(@ / {width})"


_Recipe = tuple[Callable[[Dice], dict[str, Any]], Callable[[Dice], str] | None]
_FAMILIES: dict[str, _Recipe] = {
    "step": (_canonical, _step),
    "bump": (_canonical, _bump),
    "resonance": (_canonical, _resonance),
    "warp step": (_dbi, _step),
    "general": (_general, None),
    "dbi": (_dbi, None),
    "general step": (_general, _step),
    "dbi burst": (_dbi, _burst),
    "warp bump": (_dbi, _bump),
    "canonical": (_canonical, None),
}
_FAST_FAMILIES: dict[str, _Recipe] = {
    "fast resonance": (_canonical, _fast_resonance),
    "sharp step": (_canonical, _sharp_step),
    "kink": (_canonical, _kink),
}
_FAST_LEAD = LEAD + 3  # their windows are some 20 times deeper

FAMILY_NAMES = (*_FAMILIES, *_EVENTFUL)
LARGE_FAMILY_NAMES = (*_FAST_FAMILIES, *WIDE_FAMILIES)


def random_model(seed: int) -> RandomModel:
    """The model of a seed. Seeds go round the families, and every fourth round has no start."""
    rounds, place = divmod(seed, len(FAMILY_NAMES))
    dice, family = Dice(seed), FAMILY_NAMES[place]
    if family in _EVENTFUL:
        model = RandomModel(family, *eventful_model(dice, _EVENTFUL[family]))
    else:
        model = RandomModel(family, _with_feature_in_range(dice, family))
    return _with_no_start(dice, model) if rounds % 4 == 3 else model


def _with_no_start(dice: Dice, model: RandomModel) -> RandomModel:
    """The model mirrored and shifted, with its start left to the search.

    A power law also gains a second branch, which lacks the feature.
    """
    original, sign = model.scenario, float(np.sign(dice.signed(1, 2)))
    shift = dice.signed(0.1, 100) if dice.between(0, 1) < 0.7 else 0.0
    if model.family in ("canonical", "bump") and dice.between(0, 1) < 0.7:
        original = original.replace(efolds_before_end=original.background().end)
    changes: dict[str, Any] = {"phi_start": None}
    for name in ("potential", "warp", "lagrangian"):
        if formula := getattr(original, name):
            formula = re.sub(r"\bphi(?=\^\d\.\d)", "abs(phi)", formula)
            changes[name] = re.sub(r"\bphi\b", f"({sign} * (phi - {shift}))", formula)
    if original.phi_pivot is not None:
        changes["phi_pivot"] = shift + sign * original.phi_pivot
    moved = original.replace(**changes)
    return RandomModel(f"{model.family}*", moved, model.truth, original, sign, shift)


def large_model(seed: int) -> RandomModel:
    """The same for the families that are mostly too fast, too sharp or too wide for a table."""
    dice, family = Dice(seed), LARGE_FAMILY_NAMES[seed % len(LARGE_FAMILY_NAMES)]
    if family in WIDE_FAMILIES:
        return RandomModel(family, *eventful_model(dice, WIDE_FAMILIES[family]))
    return RandomModel(family, _with_feature_in_range(dice, family, 1e3, _FAST_LEAD))


def _with_feature_in_range(
    dice: Dice, family: str, narrowest: float = 5, lead: float = LEAD
) -> pm.Scenario:
    base, feature = (_FAMILIES | _FAST_FAMILIES)[family]
    span = np.log(dice.scale(narrowest, 1e6))
    scenario = pm.Scenario(**base(dice), k_min=K_MAX * np.exp(-span), k_max=K_MAX)
    background, last_crossing = scenario.background(), np.log(K_MAX / scenario.k_pivot)
    scenario = scenario.replace(phi_start=float(background(last_crossing - span - lead).phi))
    if feature is None:
        return scenario

    there = background(last_crossing - dice.between(0, span))
    change = feature(dice).replace("@", f"((phi - {float(there.phi)}) / {float(there.dphi)})")
    if family.startswith("warp"):
        return scenario.replace(warp=f"{scenario.warp} * (1 + 0.5 * {change})")
    # V falls by about 2 epsilon per e-fold, so the feature is at most as steep as the slope.
    added = f"{float(6 * there.epsilon * there.H**2)} * {change}"
    if scenario.kind == "general":
        return scenario.replace(lagrangian=f"{scenario.lagrangian} - {added}")
    return scenario.replace(potential=f"{scenario.potential} + {added}")
