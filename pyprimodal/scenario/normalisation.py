"""Solves for the value of a parameter that gives a wanted amplitude."""

import math
from collections.abc import Callable

from ..errors import InputError, ModelError

_TOLERANCE = 1e-9
_LONGEST_STEP = 5.0  # in the parameter's logarithm


def solve_amplitude(
    amplitude: Callable[[float], float], name: str, guess: float, wanted: float
) -> float:
    """The secant method on the logarithms, in which A_s is nearly linear. The sign is kept."""

    def miss(x: float) -> float:
        return math.log(amplitude(guess * math.exp(x)) / wanted)

    x, value, step, obstacle = 0.0, miss(0.0), 0.01, "A_s stops approaching it"
    for _ in range(50):
        if abs(value) < _TOLERANCE:
            return guess * math.exp(x)
        try:
            trial = miss(x + step)
        except (InputError, ModelError) as error:
            step, obstacle = step / 3, f"beyond that, {str(error)[0].lower()}{str(error)[1:-1]}"
            continue
        slope = (trial - value) / step
        if abs(slope) < 1e-7:
            obstacle = f"A_s does not depend on {name} there"
            break
        if abs(trial) < abs(value):
            x, value = x + step, trial
        step = max(-_LONGEST_STEP, min(_LONGEST_STEP, -value / slope))
    raise ModelError(
        f"No value of {name} was found for A_s = {wanted:g}. The nearest is "
        f"{wanted * math.exp(value):.4g}, at {name} = {guess * math.exp(x):.6g}; {obstacle}. "
        "Solve for a parameter that scales the energy, or start from a better value."
    )
