"""Is `result.error` honest for histories? Random ones against three judges.

The first is a far tighter run with no interpolation, which shares the table of the history. So
SciPy alone also finds P at one k from the formulas, unless a heavy field makes that too slow. And
where H has a closed form, a smooth and stable turn is also typed by hand as a potential, whose path
is integrated.

Run it as ``python -m validation.history_study [--models N] [--tol TOL]``.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field

import pyprimodal as pm

from .dice import K_PIVOT, Dice
from .plain_history import PlainHistory
from .trials import Trial, attempt, error_against, run_study

_ERROR_OF_SCIPY = 1e-6  # relative, in P
_HEAVIEST_FOR_SCIPY = 60.0  # m / H
_WIDEST_BY_HAND = 8.0  # in ln k; a wider range takes many seconds
_DEPTH = 80.0  # k / aH at which SciPy sets the vacuum, if nothing is fast
_FROZEN = 16.0  # e-folds after a mode has crossed, or after the last feature
_END_SLACK = 1e-6  # e-folds


@dataclass
class Draw:
    """A history in the making, with what its judges need to know."""

    dice: Dice
    low: float  # ln(k_min / k_pivot)
    high: float
    keys: dict[str, float | str] = field(default_factory=dict)
    readout: float | None = None
    end: float | None = None
    first: float = math.inf  # the span of the features
    last: float = -math.inf
    latest: float = 0.0  # when the feature that was drawn last begins
    rate: float = 0.0  # the fastest lasting frequency, in radians an e-fold
    by_hand: bool = False

    def chance(self, share: float) -> bool:
        """True for that share of the draws."""
        return self.dice.between(0, 1) < share

    def time(self, width: float, lasting: float = 0.0) -> float:
        """When a feature begins. It is often on a whole e-fold, where panels meet."""
        time = self.dice.between(max(self.low, self.high - 4) - 1, self.high + 1)
        self.latest = time = round(time) if self.chance(0.3) else round(time, 3)
        self.first = min(self.first, time - 10 * width - 0.3)
        self.last = max(self.last, time + lasting + 3 * width)
        return time

    def gaussian(self) -> str:
        """A bump of height 1."""
        width = self.dice.scale(0.08, 1.0)
        return f"exp(-(N - {self.time(width / 2)})^2 / {width**2:.4g})"

    def top_hat(self, lasting: float, *, sharp: bool = False) -> str:
        """A plateau of height 1, in one of the ways that papers type it."""
        width = 0.0 if sharp else round(self.dice.scale(0.05, 0.4), 3)
        start = self.time(width, lasting)
        up, down = f"(N - {start})", f"(N - {start + lasting:.4f})"
        if not sharp:
            return f"(tanh({up} / {width}) - tanh({down} / {width})) / 2"
        forms = (
            f"(heaviside{up} - heaviside{down})",
            f"heaviside{up} * heaviside(-{down})",
            f"max(0, min(1, min({up}, -{down}) / 0.2))",
            f"max(0, 1 - abs({up} + {down}) / {lasting})",
        )
        return forms[int(self.dice.between(0, len(forms)))]

    def wave(self) -> str:
        """An oscillation in N of height 1."""
        self.rate = round(self.dice.scale(2, 40), 2)
        return f"sin({self.rate} * N + {self.dice.between(0, 6):.2f})"


def _sound(draw: Draw) -> None:
    """A sound speed that runs, and may dip or oscillate."""
    dice = draw.dice
    sound = f"{dice.scale(0.02, 0.9):.3g} * exp({dice.signed(1e-3, 0.03):.3g} * N)"
    if draw.chance(0.4):
        sound = f"{sound if draw.chance(0.5) else 1} / sqrt(1 + {dice.scale(0.01, 3):.3g} * "
        sound += f"{draw.gaussian()})"
    elif draw.chance(0.4):
        sound += f" * (1 + {dice.scale(1e-4, 0.02):.3g} * {draw.wave()})"
    cubic = "(1 / c_s^2 - 1) / 2" if draw.chance(0.5) else "(1 - c_s^2) / 2"
    draw.keys |= {"c_s": sound, "lambda_over_sigma": cubic}


def _oscillation(draw: Draw) -> None:
    envelope = draw.gaussian() if draw.chance(0.4) else 1
    wave = f"{draw.dice.scale(1e-4, 0.03):.3g} * {envelope} * {draw.wave()}"
    draw.keys["epsilon"] = f"{draw.keys['epsilon']} * (1 + {wave})"


def _plateau(draw: Draw, *, sharp: bool = False) -> None:
    dice = draw.dice
    height = dice.between(-7, -3) if draw.chance(0.6) else dice.signed(0.05, 1.5)
    lasting = round(dice.between(0.5, 2.2), 1)
    hat = draw.top_hat(lasting, sharp=sharp)
    fall = min(0, height) * min(lasting, max(0, 0.5 - draw.latest))  # of ln epsilon, by the pivot
    eta = f"{dice.signed(1e-3, 0.04):.3g} + {height:.3g} * {hat}"
    draw.keys |= {"H": 1e-9, "epsilon": dice.scale(1e-6, 1e-3) * math.exp(fall), "eta": eta}
    if draw.chance(0.3):
        draw.readout = max(draw.high, draw.last, 0) + dice.between(9, 20)


def _piecewise(draw: Draw) -> None:
    _plateau(draw, sharp=True)


def _unfrozen(draw: Draw) -> None:
    """Ultra-slow roll that never ends, so zeta is read while it grows."""
    start, width = draw.time(0.4), draw.dice.between(0.15, 0.4)
    eta = f"{draw.dice.between(-6.5, -3):.3g} * (1 + tanh((N - {start}) / {width:.2f})) / 2"
    epsilon = draw.dice.scale(1e-4, 1e-2) * math.exp(6.5 * min(0, start))
    draw.keys |= {"H": 1e-25, "epsilon": epsilon, "eta": eta}
    draw.readout = max(draw.high, 0) + draw.dice.between(7, 9)


def _ending(draw: Draw) -> None:
    """An end of inflation, perhaps after a pause."""
    dice = draw.dice
    draw.end = end = round(max(draw.high, 0) + dice.between(35, 60), 2)
    epsilon = f"0.002 + 0.998 * exp({dice.between(0.3, 3):.2f} * (N - {end}))"
    if draw.chance(0.4):
        epsilon = f"1 / (1 + {dice.between(1.2, 3):.2f} * ({end} - N))"
    if draw.chance(0.5):
        draw.last = draw.high + dice.between(3, 20)
        epsilon += f" + {dice.between(0.8, 2.5):.2f} * exp(-(N - {draw.last:.2f})^2 / 0.3)"
    draw.keys["epsilon"] = epsilon


def _turn(draw: Draw, mass_squared: float, most: float) -> None:
    """A steady, Gaussian or top-hat turn. Only a brief one can be far faster than the mass."""
    dice, steady = draw.dice, draw.chance(0.4)
    turn = f"{dice.signed(0.02, 1) * (most if steady else max(most, 4)):.4g}"
    draw.rate = math.sqrt(abs(mass_squared)) + 2 * abs(float(turn))
    if not steady:
        turn += f" * {draw.gaussian() if draw.chance(0.5) else draw.top_hat(dice.between(0.3, 1))}"
    if draw.chance(0.25):
        turn += f" * tanh(N - {dice.between(draw.low, draw.high):.2f})"
    mass = f"{mass_squared:.4g} + {3 if draw.chance(0.3) else 0} * turn_rate^2"
    draw.keys |= {"turn_rate": turn, "mass_squared": mass}
    if draw.chance(0.5):
        draw.keys["cubic"] = dice.signed(1, 1e4)
    if draw.chance(0.5):
        draw.keys["curvature"] = dice.signed(0.1, 300)
    if steady or mass_squared < 3 or draw.chance(0.5):
        draw.readout = max(draw.high, 0) + dice.between(8, 16)
    draw.by_hand = mass_squared > 0 and draw.readout is not None


def _light(draw: Draw) -> None:
    _turn(draw, draw.dice.between(-1, 3), 1.0)


def _massive(draw: Draw) -> None:
    mass = draw.dice.scale(1.5, 30)
    _turn(draw, mass**2, mass / 2)


def _heavy(draw: Draw) -> None:
    mass = draw.dice.scale(30, 1e6)
    _turn(draw, mass**2, mass / 2)


def _turn_on_a_plateau(draw: Draw) -> None:
    _plateau(draw)
    _massive(draw)
    draw.by_hand = False


_FAMILIES = (
    *(_sound, _oscillation, _plateau, _piecewise, _unfrozen, _ending, _sound),
    *(_light, _massive, _heavy, _turn_on_a_plateau),
)


def random_history(seed: int) -> tuple[str, pm.Scenario, Draw]:
    """A family's name, and one of its models."""
    dice, family = Dice(seed), _FAMILIES[seed % len(_FAMILIES)]
    high = dice.between(-5, 8) if dice.between(0, 1) < 0.3 else dice.between(0, 2)
    width = dice.between(8, 30) if dice.between(0, 1) < 0.1 else dice.scale(0.75, 7)
    draw = Draw(dice, high - width, high)
    epsilon, eta = f"{dice.scale(1e-5, 0.01):.3g}", f"{dice.signed(3e-3, 0.04):.3g}"
    draw.keys = {"H": 1e-6, "epsilon": f"{epsilon} * exp({eta} * N)"}
    family(draw)
    k_min, k_max = (K_PIVOT * math.exp(each) for each in (draw.low, draw.high))
    scenario = pm.Scenario(history=draw.keys, readout_efolds=draw.readout, k_min=k_min, k_max=k_max)
    return family.__name__[1:], scenario, draw


def typed_by_hand(scenario: pm.Scenario, draw: Draw) -> pm.Scenario:
    """The two fields of a history whose epsilon is exponential, with a potential and a metric."""
    first, eta = str(draw.keys["epsilon"]).removesuffix(" * N)").split(" * exp(")
    epsilon, turn, mass, cubic, curvature = (
        f"({draw.keys.get(key, 0)})".replace("turn_rate", f"({draw.keys['turn_rate']})")
        for key in ("epsilon", "turn_rate", "mass_squared", "cubic", "curvature")
    )
    kappa = f"(-{turn} / sqrt(2 * {epsilon}))"
    stretch = f"1 + {kappa} * s - {curvature} * (s^2 / 4 + {kappa} * s^3 / 12)"
    return pm.Scenario(
        fields=["N", "s"],
        metric=[f"2 * {epsilon} * ({stretch})^2", "1"],
        potential=(
            f"{draw.keys['H']}^2 * exp(2 * ({first} - {epsilon}) / ({eta})) * (3 - {epsilon} "
            f"+ 2 * {epsilon} * {kappa} * s + {cubic} * s^3 / 6 "
            f"+ ({mass} - 3 * {turn}^2 - {epsilon} * {curvature}) * s^2 / 2)"
        ),
        phi_start=[min(draw.low, 0) - 14, 0],
        dphi_start=[1, 0],
        phi_pivot={"N": 0},
        readout_efolds=draw.readout,
        k_min=scenario.k_min,
        k_max=scenario.k_max,
    )


def power_error(result: pm.Result, draw: Draw) -> float:
    """The least tol that P meets against SciPy, at a k that is not too deep in any feature."""
    log_k = draw.dice.between(draw.low, max(draw.low, min(draw.high, draw.first + 5.5)))
    k = K_PIVOT * math.exp(log_k)
    plain = PlainHistory(draw.keys, K_PIVOT, min(draw.low, 0) - 14)
    readout = draw.readout or max(draw.high, draw.last, 0) + _FROZEN
    before = max(draw.first, log_k - 7)
    power = plain.power(k, _DEPTH + 10 * draw.rate, before, readout)
    return max(0.0, abs(float(result.power(k)) / power - 1) - _ERROR_OF_SCIPY) / 10


def trial(seed: int, tol: float = 1e-5) -> Trial:
    """Compute one random history, and measure its true error."""
    family, scenario, draw = random_history(seed)
    label = f"{seed:4} {family:<18}{scenario.k_max / scenario.k_min:8.1e} wide"
    result, seconds, complaint = attempt(scenario, tol)
    if result is None:
        return Trial(label, seconds, complaint)
    span = result.k_min, result.k_max
    true, estimated, warning = error_against(result, scenario._setup.solve(*span), seed)
    if draw.rate < _HEAVIEST_FOR_SCIPY:
        label, true = f"{label} SciPy", max(true, power_error(result, draw))
        if draw.by_hand and draw.high - draw.low < _WIDEST_BY_HAND:
            # It may follow a heavy field that the history leaves out, and then needs its own plan.
            twin = typed_by_hand(scenario, draw)
            judged = error_against(
                result, twin._setup.solve(*span), seed, attempt(twin, tol).result
            )
            label, true = f"{label} V", max(true, judged.error)
    found = result.background.end
    is_wrong = draw.end is not None and abs((found or 0.0) - draw.end) > _END_SLACK
    faults = (f"Inflation ends at {draw.end}, not {found}.",) if is_wrong else ()
    return Trial(label, seconds, complaint or warning, estimated, true, faults)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the study, and return the exit status."""
    return run_study(trial, __doc__, arguments)


if __name__ == "__main__":
    sys.exit(main())
