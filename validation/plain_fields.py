"""The spectrum of several fields by SymPy and SciPy: a judge that shares no code with pyprimodal.

It works in the fields' own coordinates, with no frame and no curvature tensor. With a prime for
d/dN, u = phi', and indices lowered by G, the background obeys E = 0, where

    E_I = G_IJ phi''^J + Gamma_IJK u^J u^K + (3 - epsilon) u_I + V_I / H^2.

A perturbation Q in the flat gauge obeys the same equation, linearised at fixed H and epsilon, plus
[(k / aH)^2 G_IJ + (3 - epsilon) u_I u_J + (u_I V_J + V_I u_J) / H^2] Q^J.
"""

import math
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import pyprimodal as pm

Array = NDArray[np.float64]

DEPTH = 150.0  # k / aH at which the vacuum is set, unless another is asked for
_RTOL, _RTOL_OF_WAVES = 1e-11, 1e-8
_LONGEST_STEP = 0.2  # e-folds; its twelve stages cannot miss the study's narrowest feature
_LONGEST_INFLATION = 200.0
_NUDGE = 1e-4  # e-folds, for a central difference


class _Point(NamedTuple):
    """The background at one time."""

    metric: Array
    inverse: Array
    connection: Array  # Gamma_IJK u^K
    force: Array  # V_I / H^2
    epsilon: float
    hubble: float
    acceleration: Array


class PlainFields:
    """A scenario whose pivot is `efolds_after_start`.

    Its own times count from the start. It runs to `readout_efolds`, or else to `phi_end` or
    until epsilon = 1.
    """

    def __init__(self, scenario: pm.Scenario, dphi_start: Array) -> None:
        self._count = n = len(dphi_start)
        self._flow, self._linearised = _equations(scenario)
        self.pivot = scenario.efolds_after_start

        def ends(_: float, state: Array) -> float:
            for name, value in (scenario.phi_end or {}).items():
                return state[scenario.fields.index(name)] - value
            return self._point(state).epsilon - 1

        ends.terminal = scenario.readout_efolds is None
        path = solve_ivp(
            lambda _, state: np.concatenate([state[n:], self._point(state).acceleration]),
            (0, self.pivot + (scenario.readout_efolds or _LONGEST_INFLATION)),
            np.concatenate([scenario.phi_start, dphi_start]),
            "DOP853",
            dense_output=True,
            events=ends,
            rtol=_RTOL,
            atol=_RTOL / 100,
            max_step=_LONGEST_STEP,
        )
        self._path, self.readout = path.sol, float(path.t[-1])
        self._a_pivot = scenario.k_pivot / self._point(self._path(self.pivot)).hubble

    def power(self, k: float, depth: float = DEPTH, surface: int | None = None) -> float:
        """The spectrum of zeta at the readout, or of delta N to a fixed value of one field."""
        n = self._count
        time = brentq(
            lambda N: self._depth(k, N, self._point(self._path(N))) - depth, 0, self.readout
        )
        modes, background = self._vacuum(k, time), self._path(time)
        # Coordinates and modes may change exponentially, so each e-fold has its own scales.
        while time < self.readout:
            later, lengths = min(time + 1, self.readout), np.diag(self._point(background).metric)
            unit = np.tile(lengths**-0.5, 2)[:, None]
            size = np.abs(modes / unit)[:n].max()
            atol = np.concatenate([_RTOL / 100 * unit[:, 0], np.repeat(unit, 2 * n) * size * 1e-9])
            state = solve_ivp(
                self._slopes,
                (time, later),
                np.concatenate([background, modes.ravel()]),
                "DOP853",
                args=(k,),
                rtol=np.repeat([_RTOL, _RTOL_OF_WAVES], [2 * n, 4 * n * n]),
                atol=atol,
                max_step=_LONGEST_STEP,
            ).y[:, -1]
            time, background, modes = later, state[: 2 * n], state[2 * n :].reshape(2 * n, -1)
        there = self._point(background)
        zeta = background[n:] @ there.metric @ modes[:n] / (2 * there.epsilon)
        if surface is not None:
            zeta = modes[surface] / background[n + surface]
        return float(k**3 * (zeta @ zeta) / (2 * np.pi**2))

    def _point(self, state: Array) -> _Point:
        n = self._count
        values, u = np.array(self._flow(*state[: 2 * n].tolist())), state[n : 2 * n]
        metric, connection = values[1 + n :].reshape(2, n, n)
        epsilon, inverse = u @ metric @ u / 2, np.linalg.inv(metric)
        hubble_squared = values[0] / (3 - epsilon)
        force = values[1 : 1 + n] / hubble_squared
        acceleration = -inverse @ (connection @ u + force) - (3 - epsilon) * u
        hubble = math.sqrt(abs(hubble_squared))  # a rejected trial step may overshoot epsilon = 3
        return _Point(metric, inverse, connection, force, epsilon, hubble, acceleration)

    def _depth(self, k: float, time: float, point: _Point) -> float:
        return k / (self._a_pivot * math.exp(time - self.pivot) * point.hubble)

    def _stiffness(self, state: Array, point: _Point) -> Array:
        """What multiplies Q in its equation at k = 0, with the first index raised."""
        n, friction = self._count, 3 - point.epsilon
        inputs = *state[: 2 * n].tolist(), *point.acceleration.tolist(), friction, point.hubble**-2
        lowered = (point.metric @ state[n : 2 * n])[:, None]
        gravity = lowered * (point.force + friction * lowered.T / 2)
        return point.inverse @ (np.reshape(self._linearised(*inputs), (n, n)) + gravity + gravity.T)

    def _slopes(self, time: float, state: Array, k: float) -> Array:
        n, point = self._count, self._point(state)
        q, p = state[2 * n :].reshape(2, n, -1)
        pull = self._stiffness(state, point) @ q + self._depth(k, time, point) ** 2 * q
        drag = 2 * point.inverse @ point.connection @ p + (3 - point.epsilon) * p
        return np.concatenate([state[n : 2 * n], point.acceleration, p, -pull - drag], axis=None)

    def _vacuum(self, k: float, time: float) -> Array:
        """Q and Q' for the real and imaginary part of each mode, to second adiabatic order."""
        state = self._path(time)
        point, before, after = (self._point(self._path(time + d)) for d in (0, -_NUDGE, _NUDGE))
        turn, earlier, later = (p.inverse @ p.connection for p in (point, before, after))
        # The covariant derivative is Q' + turn Q, which leaves this as the mass matrix.
        change = (later - earlier) / (2 * _NUDGE)
        mass = self._stiffness(state, point) - change - turn @ turn - (3 - point.epsilon) * turn
        lower = np.linalg.cholesky(point.metric)
        frame = np.linalg.inv(lower).T
        masses, axes = np.linalg.eigh(lower.T @ mass @ frame)
        depth = self._depth(k, time, point)
        frequency = np.sqrt(depth**2 + masses - 2 + point.epsilon)
        a = self._a_pivot * math.exp(time - self.pivot)
        q = frame @ axes / (a * np.sqrt(2 * k * frequency / depth))
        return np.block([[q, 0 * q], [-q - turn @ q, -q * frequency]])


def _equations(scenario: pm.Scenario) -> tuple:
    """Functions for (V, its gradient, G, Gamma_IJK u^K), and for the Jacobian of E."""
    phi = sympy.Matrix(sympy.symbols(list(scenario.fields)))
    n, names = len(phi), {str(field): field for field in phi}
    u, acceleration = (sympy.Matrix(sympy.symbols(f"{name}_:{n}")) for name in "uw")
    friction, per_hubble_squared = sympy.symbols("friction_ per_hubble_")

    def read(formula: object) -> sympy.Expr:
        return sympy.sympify(str(formula), locals={**scenario.parameters, **names})

    potential = read(scenario.potential)
    metric = sympy.eye(n)
    if scenario.metric is not None:
        metric = sympy.Matrix([[read(entry) for entry in row] for row in scenario.metric])
    if scenario.coupling is not None:
        coupling = read(scenario.coupling)
        slopes = sympy.Matrix([coupling]).jacobian(phi) / coupling
        potential, metric = potential / coupling**2, metric / coupling + 3 * slopes.T * slopes / 2

    gradient, twist = sympy.Matrix([potential]).jacobian(phi).T, (metric * u).jacobian(phi)
    along = sum((metric.diff(x) * speed for x, speed in zip(phi, u, strict=True)), sympy.zeros(n))
    connection = (along + twist - twist.T) / 2
    motion = metric * (acceleration + friction * u) + connection * u + gradient * per_hubble_squared
    options = {"modules": "math", "cse": True, "docstring_limit": 0}
    inputs = [*phi, *u, *acceleration, friction, per_hubble_squared]
    return (
        sympy.lambdify([*phi, *u], [potential, *gradient, *metric, *connection], **options),
        sympy.lambdify(inputs, list(motion.jacobian(phi)), **options),
    )
