"""Seeded random models, with features anywhere in k ranges from 5 to a million wide."""

from collections.abc import Callable
from typing import Any

import numpy as np

import pyprimodal as pm

_K_MAX = 0.2
_LEAD = 10.0  # e-folds from the start until k_min crosses the horizon


class _Dice:
    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng([2026, seed])

    def between(self, low: float, high: float) -> float:
        return float(self._rng.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        return float(np.exp(self.between(np.log(low), np.log(high))))

    def signed(self, low: float, high: float) -> float:
        return float(self._rng.choice([-1, 1])) * self.scale(low, high)


def _monomial(dice: _Dice) -> dict[str, Any]:
    power = dice.between(1, 3)
    pivot = np.sqrt(2 * power * dice.between(45, 70))
    return {"potential": f"1e-11 * phi^{power}", "phi_start": 1.5 * pivot, "phi_pivot": pivot}


def _plateau(dice: _Dice) -> dict[str, Any]:
    potential = "1e-10 * (1 - exp(-sqrt(2/3) * phi))^2"
    return {"potential": potential, "phi_start": 6.3, "phi_pivot": dice.between(5.2, 5.6)}


def _canonical(dice: _Dice) -> dict[str, Any]:
    return (_monomial if dice.between(0, 1) < 0.6 else _plateau)(dice)


def _dbi(dice: _Dice) -> dict[str, Any]:
    return {
        "potential": f"5.2e-12 * (1 - {dice.between(0.1, 0.4)} * phi^2 / 6)",
        "warp": f"{dice.scale(3e14, 1e17)} / phi^4",
        "phi_start": 0.25,
        "phi_pivot": 0.45,
    }


def _general(dice: _Dice) -> dict[str, Any]:
    mass = dice.scale(1e-13, 1e-11)
    kinetic = [
        f"{mass} * (X / {mass})^{dice.between(1.2, 4)}",
        f"X + X^2 / {mass}",
        f"X * (1 + phi / 30) + X^3 * phi / {10 * mass**2}",
    ][int(dice.between(0, 3))]
    return {"lagrangian": f"{kinetic} - 1.8e-11 * phi^2", "phi_start": 20.0, "phi_pivot": 14.0}


# A feature is a relative change of V, or of the warp factor, as a function of e-folds @ from it.
def _step(dice: _Dice) -> str:
    width = dice.scale(0.04, 1)
    return f"{width * dice.signed(0.003, 1)} * tanh(@ / {width})"


def _bump(dice: _Dice) -> str:
    width = dice.scale(0.04, 1)
    return f"{width * dice.signed(0.003, 1)} * exp(-(@ / {width})^2 / 2)"


def _resonance(dice: _Dice) -> str:
    frequency = dice.scale(3, 35)
    return f"{dice.scale(1e-3, 0.3) / frequency} * sin({frequency} * @)"


def _burst(dice: _Dice) -> str:
    return f"{_resonance(dice)} / cosh(@ / {dice.scale(0.3, 2)})^2"


_FAMILIES: dict[str, tuple[Callable[[_Dice], dict[str, Any]], Callable[[_Dice], str] | None]] = {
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


def random_model(seed: int) -> tuple[str, pm.Scenario]:
    """A family's name and a scenario. Consecutive seeds go round the families."""
    dice = _Dice(seed)
    family = list(_FAMILIES)[seed % len(_FAMILIES)]
    base, feature = _FAMILIES[family]
    span = np.log(dice.scale(5, 1e6))
    scenario = pm.Scenario(**base(dice), k_min=_K_MAX * np.exp(-span), k_max=_K_MAX)
    background, last_crossing = scenario.background(), np.log(_K_MAX / scenario.k_pivot)
    scenario = scenario.replace(phi_start=float(background(last_crossing - span - _LEAD).phi))
    if feature is None:
        return family, scenario

    there = background(last_crossing - dice.between(0, span))
    change = feature(dice).replace("@", f"((phi - {float(there.phi)}) / {float(there.dphi)})")
    if family.startswith("warp"):
        return family, scenario.replace(warp=f"{scenario.warp} * (1 + 0.5 * {change})")
    # V falls by about 2 epsilon per e-fold, so the feature is at most as steep as the slope.
    added = f"{float(6 * there.epsilon * there.H**2)} * {change}"
    if scenario.kind == "general":
        return family, scenario.replace(lagrangian=f"{scenario.lagrangian} - {added}")
    return family, scenario.replace(potential=f"{scenario.potential} + {added}")
