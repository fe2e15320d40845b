"""The spectrum of a history by SciPy: a judge that shares no code with pyprimodal.

With a prime for d/dN, y = c_s k / (a H) and g = 2 turn_rate / sqrt(2 epsilon), the Lagrangian is

    a^3 H [epsilon ((zeta' - g s)^2 - y^2 zeta^2) / c_s^2 + (s'^2 - (y^2 + mass_squared) s^2) / 2].

Hamilton's equations for it need no derivative of any formula.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.linalg import sqrtm
from scipy.optimize import brentq

Array = NDArray[np.float64]

_FUNCTIONS = {**vars(math), "heaviside": lambda x: float(x > 0)}
_KEYS = {"epsilon": "0", "eta": "0", "c_s": "1", "turn_rate": "0", "mass_squared": "2"}
_STEPS = {"method": "DOP853", "max_step": 0.1}  # its stages cannot miss the study's features
_ORDERS = 4  # of the adiabatic vacuum


class PlainHistory:
    """Formulas in N, of which each may use those before it in `_KEYS`, back to some time."""

    def __init__(self, keys: Mapping[str, float | str], k_pivot: float, earliest: float) -> None:
        self._has_eta = "eta" in keys
        self._formulas = {
            key: compile(str(keys.get(key, default)).replace("^", "**"), key, "eval")
            for key, default in _KEYS.items()
        }
        self._at_pivot = np.array([0.0, math.log(float(keys["H"]))])
        now = self._now(0.0, self._at_pivot)
        self._a_pivot, self._earliest = k_pivot * now["c_s"] / now["H"], earliest

    def power(self, k: float, depth: float, before: float, readout: float) -> float:
        """P at the readout, from a vacuum that is set at least so deep, and before some time."""
        back, ahead = (
            solve_ivp(
                lambda time, logs: self._drift(self._now(time, logs)),
                (0, end),
                self._at_pivot,
                dense_output=True,
                rtol=1e-13,
                atol=1e-13,
                **_STEPS,
            ).sol
            for end in (self._earliest, readout)
        )

        def logs_at(time: float) -> Array:
            return np.array(back(time) if time < 0 else ahead(time))

        def terms(time: float) -> tuple[float, ...]:
            return self._terms(k, time, self._now(time, logs_at(time)))

        start = min(before, brentq(lambda time: terms(time)[2] - depth, self._earliest, readout))
        step = 1 / terms(start)[2]
        modes = _vacuum([terms(start + step * i) for i in range(-_ORDERS, _ORDERS + 1)], step)

        def slopes(time: float, state: Array) -> list[complex]:
            values = state.tolist()
            now = self._now(time, [values[0].real, values[1].real])
            first, second, y, mass, mixing = self._terms(k, time, now)
            found: list[complex] = [*self._drift(now)]
            for zeta, s, p, q in (values[2:6], values[6:]):
                found += [p / first + mixing * s, q / second, -first * y * y * zeta]
                found.append(-second * (y * y + mass) * s - mixing * p)
            return found

        state = np.concatenate([logs_at(start), modes.T.ravel()])
        atol = np.repeat([1e-13, 1e-300], [2, 8])
        rtol = np.repeat([1e-13, 1e-10], [2, 8])
        last = solve_ivp(slopes, (start, readout), state, rtol=rtol, atol=atol, **_STEPS).y[:, -1]
        return float(k**3 * np.sum(np.abs(last[[2, 6]]) ** 2) / (2 * np.pi**2))

    def _now(self, time: float, logs: Array | list[float]) -> dict[str, float]:
        """The keys, given ln(epsilon / epsilon(0)) if eta carries it, and ln H."""
        now = {"N": float(time), "H": math.exp(logs[1])}
        for key, formula in self._formulas.items():
            now[key] = eval(formula, _FUNCTIONS, now)
            if key == "epsilon" and self._has_eta:
                now[key] *= math.exp(logs[0])
        return now

    def _drift(self, now: dict[str, float]) -> list[float]:
        return [now["eta"], -now["epsilon"]]

    def _terms(self, k: float, time: float, now: dict[str, float]) -> tuple[float, ...]:
        """The inertias of zeta and of s, y, the mass and g."""
        a, epsilon, sound = self._a_pivot * math.exp(time), now["epsilon"], now["c_s"]
        inertia, y = a**3 * now["H"], sound * k / (a * now["H"])
        mixing = 2 * now["turn_rate"] / math.sqrt(2 * epsilon)
        return 2 * epsilon * inertia / sound**2, inertia, y, now["mass_squared"], mixing


def _vacuum(terms: list[tuple[float, ...]], step: float) -> NDArray[np.complex128]:
    """Two modes as columns, at the middle of evenly spaced times.

    In the vacuum the momenta are R times the fields, for the R that solves Riccati's equation and
    does not oscillate. Each round puts the last R into the equation's small terms.
    """
    first, second, y, mass, mixing = np.transpose(terms)
    roots = np.sqrt([first, second]).T
    scale, zero = roots[:, :, None] * roots[:, None], 0 * y
    stiffness = np.array([[y**2, zero], [zero, y**2 + mass]]).transpose(2, 0, 1)
    mixed = np.array([[zero, mixing], [zero, zero]]).transpose(2, 0, 1)
    ratio = 0j * scale
    for _ in range(2 * _ORDERS):
        small = np.gradient(ratio, step, axis=0, edge_order=2) + mixed.mT @ ratio + ratio @ mixed
        ratio = -1j * scale * np.array([sqrtm(each) for each in stiffness + small / scale])
    ratio = ratio[len(ratio) // 2]
    # Both modes have both fields, so that no component starts at zero.
    fields = np.linalg.cholesky(np.linalg.inv(-4 * ratio.imag)) @ np.array([[1, 1j], [1j, 1]])
    return np.concatenate([fields, ratio @ fields])
