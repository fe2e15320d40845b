"""The places where a path crosses a kink, a cusp or a jump of the model's formulas.

Every such function, from `abs` to `heaviside`, is built on sign(g), whose slope the formulas take
to be zero. So wherever the path crosses g = 0, derivatives lack their delta functions. Each g is a
*switch*. One field and several find these places here, and each then mends or refuses them.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from ..formulas.expression import Expression, walk
from ..support.piecewise import integral_to_end
from ..support.wavenumbers import Array
from .trajectory import Trajectory, rises

#: Where a quantity is sampled about a kink, in units of its `reach`.
OFFSETS = np.array([-4.0, -2.0, -1.0, 1.0, 2.0, 4.0])

# ln H may differ from the integral of -epsilon over a panel by this, and this share of epsilon.
_ROUNDING, _SLACK = 1e-11, 1e-6
# A reach is this many e-folds, or more if it would move a field by less than this share of itself.
_LEAST_REACH, _LEAST_MOVE = 1e-7, 1e-12
_NOISE = 1e-9  # of a quantity's largest component; a smaller jump may be rounding
_SMOOTHED_EFOLDS = 0.01  # narrow enough to pass for sharp, and wide enough to be cheap


class Kink(NamedTuple):
    """A crossing of one switch, or of several at once."""

    time: float
    state: Array
    switches: list[int]
    reach: float  # e-folds, a step that is tiny but lands clearly on one side
    rate: float  # |dg/dN| of the first switch


def switches_of(expressions: Iterable[Expression]) -> list[Expression]:
    """The switches of some formulas."""
    return [node.operands[0] for node in walk(expressions) if node.operation == "sign"]


def find_kinks(path: Trajectory[Any], switches: Array) -> list[Kink]:
    """The crossings in order of time, from each switch's values at the path's points."""
    crossings = sorted(
        (time, which)
        for which, values in enumerate(switches)
        for time in rises(path.edges, values, 0.0) + rises(path.edges, -values, 0.0)
    )
    kinks: list[Kink] = []
    for time, which in crossings:
        if kinks and time - kinks[-1].time < OFFSETS[-1] * kinks[-1].reach:
            kinks[-1].switches.append(which)
            continue
        state = path.at(np.array(time))
        slopes = path.slopes(state[None])[0]
        lasting = np.linalg.norm(state[: len(slopes)]) / np.linalg.norm(slopes)
        reach = max(_LEAST_REACH, _LEAST_MOVE * float(lasting))
        about = np.interp([time - reach, time + reach], path.times.ravel(), switches[which].ravel())
        kinks.append(Kink(time, state, [which], reach, float(np.ptp(about)) / (2 * reach)))
    return kinks


def jump_of(samples: Array) -> Array:
    """How much a quantity jumps, from its values at the `OFFSETS` along a first axis."""
    return 2 * (samples[3] - samples[2]) - (samples[4] - samples[1])


def jumps(samples: Array) -> bool:
    """Whether any component jumps by more than its slope and rounding could explain."""
    drift = np.abs(samples[4] - samples[3]) + np.abs(samples[2] - samples[1])
    return bool(np.any(np.abs(jump_of(samples)) > drift + _NOISE * _size(samples)))


def diverges(samples: Array) -> bool:
    """Whether a quantity grows without bound towards the kink, as at a cusp."""
    steps = np.abs(np.diff(samples, axis=0))
    inner, outer = steps[[1, 3]], steps[[0, 4]]
    # A slope makes the inner steps half of the outer ones, and a logarithm makes them equal.
    return not np.all(inner <= 0.9 * outer + _SLACK * _size(samples))


def _size(samples: Array) -> float:
    """The quantities are pure numbers, and one that should vanish is all rounding."""
    return 1 + float(np.abs(samples).max(initial=0.0))


def smooth_forms(rate: float) -> str:
    """Advice for a switch that changes by `rate` in an e-fold."""
    width = f", with w = {_SMOOTHED_EFOLDS * rate:.1g} or so" if rate else ", with a small w"
    return (
        f"Smooth it{width}: write (1 + tanh(x / w)) / 2 for heaviside(x), tanh(x / w) for sign(x), "
        "sqrt(x^2 + w^2) for abs(x), and (x + sqrt(x^2 + w^2)) / 2 for max(x, 0)."
    )


def require_conserved_energy(path: Trajectory[Any], hubble: Array, epsilon: Array) -> None:
    """H'/H = -epsilon holds only if the force is the slope of the energy, and nothing jumps."""
    efolds = integral_to_end(path.edges, epsilon)
    mismatch = np.abs(np.log(hubble[:, 0] / hubble[:, -1]) - (efolds[:, 0] - efolds[:, -1]))
    broken = mismatch > _ROUNDING + _SLACK * epsilon.max(axis=1)
    if broken.any():
        raise ModelError(
            f"Energy is not conserved near {path.place(path.states[np.argmax(broken), 0])}: the "
            f"model jumps there, or an exponent exceeds 230. {smooth_forms(0.0)} Rounding does "
            'the same in a `lagrangian` with c_s below 1e-4, but not in kind="dbi".'
        )
