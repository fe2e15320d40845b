"""Bispectra from a PyTransport model module that has already been compiled."""

import importlib
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import pyprimodal as pm
from pyprimodal.inflation.background import BackgroundState
from pyprimodal.support.wavenumbers import Array

COLUMNS = ("k1", "k2", "k3", "fnl", "fnl_err", "P1", "P2", "P3", "efolds_inside", "cpu_s")
TOLERANCE = 1e-10
MAX_TRIANGLES = 100
# The cost grows like exp(e-folds), to many minutes here, and a call cannot be interrupted.
MAX_EFOLDS_INSIDE = 12.0

_FUNCTIONS = ("nF", "nP", "V", "dV", "H", "backEvolve", "alphaEvolve")
_SHAPES = np.array([(1, 1, 1), (1, 0.8, 0.4), (1, 0.51, 0.51), (1, 1, 0.1)])


class PeerError(pm.PrimodalError):
    """The PyTransport module is missing, holds another model, or fails."""


def import_model(name: str) -> Any:
    """The compiled module of this name."""
    if not all(part.isidentifier() for part in name.split(".")):
        raise PeerError(f"'{name}' is not a module's name. Put its folder on PYTHONPATH instead.")
    try:
        module = importlib.import_module(name)
    except ImportError as error:
        raise PeerError(
            f"Cannot import {name}: {error}. Compile it with PyTransport for this Python and "
            "NumPy, and put its folder on PYTHONPATH."
        ) from None
    if missing := [function for function in _FUNCTIONS if not hasattr(module, function)]:
        raise PeerError(f"{name} is not a PyTransport model: it lacks {', '.join(missing)}.")
    return module


def spread_triangles(scenario: pm.Scenario, count: int) -> Array:
    """Equilateral, scalene, folded and mildly squeezed triangles in turn, from `k_max` down."""
    _require_count(count)
    lowest = min(10 * scenario.k_min, math.sqrt(scenario.k_min * scenario.k_max))
    sides = np.geomspace(scenario.k_max, lowest, count)[:, None] * np.resize(_SHAPES, (count, 3))
    return np.clip(sides, scenario.k_min, scenario.k_max)


class Transport:
    """A compiled module, checked to hold a scenario's model.

    Parameters
    ----------
    module : module
        As `import_model` returns it.
    scenario : Scenario
        A canonical model, with its fields in the module's order. If it has a `coupling`, the
        module must hold the potential and the metric of the Einstein frame.
    order : sequence of str, optional
        The scenario's parameters in the module's order. By default the orders are the same.
    tol : float
        The absolute and relative tolerance of PyTransport's stepper.
    """

    def __init__(
        self,
        module: Any,
        scenario: pm.Scenario,
        order: Sequence[str] | None = None,
        tol: float = TOLERANCE,
    ) -> None:
        if scenario.kind != "canonical":
            raise pm.InputError(f"PyTransport has canonical models only, not {scenario.kind} ones.")
        if not 1e-13 <= tol <= 1e-3:
            raise pm.InputError(f"PyTransport's tolerance must be 1e-13 to 1e-3, not {tol:g}.")
        names = list(scenario.parameters if order is None else order)
        if unknown := [name for name in names if name not in scenario.parameters]:
            raise pm.InputError(
                f"The scenario has no parameter {unknown[0]}. "
                f"It has: {', '.join(scenario.parameters) or 'none'}."
            )
        self._count = 1 if scenario.fields is None else len(scenario.fields)
        if module.nF() != self._count:
            raise PeerError(f"The module has {module.nF()} fields, and the scenario {self._count}.")
        if module.nP() != len(names):
            raise PeerError(
                f"The module takes {module.nP()} parameters, not {len(names)} "
                f"({' '.join(names)}). List them in its order with --parameters."
            )
        self._module = module
        self._scenario = scenario
        self._background = scenario.background()
        self._values = np.array([scenario.parameters[name] for name in names], dtype=float)
        self._tols = np.array([tol, tol])
        self._require_same_potential(names)
        self._require_same_metric()
        readout = self._background._solved.milestones.readout
        self._readout = self._background.samples.N[-1] if readout is None else readout
        self._k_scale = self._pivot_wavenumber() / scenario.k_pivot

    def table(self, triangles: ArrayLike, efolds_inside: float | None = None) -> NDArray[np.void]:
        """A row of `COLUMNS` for each triangle.

        The smallest side starts `efolds_inside` the horizon: by default 6.5, or as few as 4 for
        squeezed triangles, whose other sides are then far deeper. `fnl_err` is half the gap
        between the two runs that are averaged.
        """
        sides = np.asarray(triangles, dtype=float)
        _require_count(len(sides))
        # Refuse a bad triangle before any time is spent on the good ones.
        plans = [(k, *self._plan(k, efolds_inside)) for k in sides]
        rows = [self._row(*plan) for plan in plans]
        return np.array(rows, dtype=[(name, float) for name in COLUMNS])

    def _require_same_potential(self, names: Sequence[str]) -> None:
        """Compare V, and for one plain field its slope, where a small feature shows more."""
        path = self._background.samples
        potential = path.H**2 * (3 - path.epsilon)
        checks = [("V", potential, 1e-10 * potential)]
        if self._scenario.fields is None:
            friction, inertia = potential * path.dphi, path.H**2 * path.dphi * path.eta / 2
            checks.append(("dV", -friction - inertia, 1e-8 * (np.abs(friction) + np.abs(inertia))))
        places = _states(path)[:, : self._count]
        for function, ours, allowed in checks:
            evaluate = getattr(self._module, function)
            theirs = np.ravel([evaluate(phi, self._values) for phi in places])
            excess = np.abs(theirs - ours) / allowed
            if not np.all(excess <= 1):
                worst = np.argmax(excess)
                raise PeerError(
                    f"The module's potential is not the scenario's: at {_listed(places[worst])} "
                    f"its {function} is {theirs[worst]:.11g}, not {ours[worst]:.11g}. Check the "
                    f"formula, and the order of --parameters (now: {' '.join(names)})."
                )

    def _require_same_metric(self) -> None:
        """The module shows its metric only through the kinetic energy in H."""
        path = self._background.samples
        hubble = np.array([self._module.H(state, self._values) for state in _states(path)])
        epsilon = path.epsilon + 3 * ((hubble / path.H) ** 2 - 1)
        # The second term allows for the difference in V that has already passed.
        excess = np.abs(epsilon - path.epsilon) / (1e-6 * path.epsilon + 1e-9)
        if not np.all(excess <= 1):
            worst = np.argmax(excess)
            raise PeerError(
                f"The module's metric is not the scenario's: at N = {path.N[worst]:.4g} it gives "
                f"epsilon = {epsilon[worst]:.8g}, not {path.epsilon[worst]:.8g}. Check the "
                "formulas, and that it was compiled for a curved field space if it has one."
            )

    def _pivot_wavenumber(self) -> float:
        """The module's own a H at the pivot, where its a = exp(N) is 1."""
        state, pivot = self._state(0.0), self._background(0.0)
        lag = float(np.linalg.norm(state[: self._count] - pivot.phi) / np.linalg.norm(pivot.dphi))
        if lag > 1e-4:
            raise PeerError(
                f"The module's background misses the pivot by {lag:.2g} e-folds. Either it has "
                "another metric or potential beside the path, or --peer-tol is too loose."
            )
        return float(self._module.H(state, self._values))

    def _state(self, N: float) -> Array:
        """The fields and dphi/dt at N, as the module evolves them from the scenario's start."""
        path = self._background.samples
        # Stopping at the integrator's times keeps the module from stepping over a narrow feature.
        times = np.append(path.N[path.N < N - 1e-6], N)
        output = self._module.backEvolve(times, _states(path)[0], self._values, self._tols, False)
        return _last_row(output, 1 + 2 * self._count, "backEvolve")[1:]

    def _plan(self, k: Array, efolds_inside: float | None) -> tuple[float, Array]:
        """The e-folds inside the horizon, and the two times at which to start."""
        low, high = self._scenario.k_min, self._scenario.k_max
        if not np.all((k >= low) & (k <= high)):
            raise pm.InputError(f"The sides {_listed(k)} must lie from {low:.9g} to {high:.9g}.")
        if 2 * k.max() > k.sum() * (1 + 1e-12):
            raise pm.InputError(f"The sides {_listed(k)} close no triangle.")
        squeeze = math.log(k.max() / k.min())
        depth = min(6.5, max(4.0, 8 - squeeze)) if efolds_inside is None else efolds_inside
        if not (depth > 0 and depth + squeeze <= MAX_EFOLDS_INSIDE):
            raise pm.InputError(
                f"The sides {_listed(k)} would start {depth:.3g} to {depth + squeeze:.3g} e-folds "
                f"inside the horizon, and the range allowed is 0 to {MAX_EFOLDS_INSIDE:g}. "
                "Change --efolds-inside, or take a less squeezed triangle."
            )
        # A start at a finite time leaves an error that oscillates like cos(K tau) with that time.
        log_tau = np.log(math.exp(depth) / k.min() + np.array([0, np.pi / k.sum()]))
        path = self._background.samples
        clock = np.log(-path.tau_s)
        if log_tau[1] > clock[0]:
            raise pm.InputError(
                f"The scenario starts {log_tau[1] - clock[0]:.2g} e-folds too late for the sides "
                f"{_listed(k)}. Move phi_start uphill, or lower --efolds-inside."
            )
        return depth, np.interp(-log_tau, -clock, path.N)

    def _row(self, k: Array, depth: float, starts: Array) -> tuple[float, ...]:
        began = time.process_time()
        runs = np.array([self._run(k, start) for start in starts])
        fnl, *power = runs.mean(axis=0)
        gap = abs(runs[0, 0] - runs[1, 0])
        return (*k, fnl, gap / 2, *power, depth, time.process_time() - began)

    def _run(self, k: Array, start: float) -> tuple[float, ...]:
        """The reduced fnl and the three dimensionless spectra, from one start."""
        scaled = k * self._k_scale
        times = np.array([start, self._readout])
        output = self._module.alphaEvolve(
            times, *scaled, self._state(start), self._values, self._tols, False
        )
        _, p1, p2, p3, bispectrum = _last_row(output, 5, f"alphaEvolve of {_listed(k)}")
        fnl = 5 / 6 * bispectrum / (p1 * p2 + p1 * p3 + p2 * p3)
        return (fnl, *(scaled**3 * [p1, p2, p3] / (2 * np.pi**2)))


def _states(path: BackgroundState) -> Array:
    """A contiguous row of the fields and their dphi/dt for each time."""
    return np.vstack([path.phi, path.H * path.dphi]).T.copy()


def _last_row(output: Any, columns: int, call: str) -> Array:
    """The final values of a call. PyTransport reports failure by what it returns."""
    if output is None:
        raise PeerError(f"PyTransport's {call} refused its arguments.")
    if isinstance(output, float):
        raise PeerError(f"PyTransport's {call} stopped early. Try another --peer-tol.")
    if np.ndim(output) != 2 or output.shape[1] != columns:
        raise PeerError(f"PyTransport's {call} gave shape {np.shape(output)}, not (n, {columns}).")
    if not np.isfinite(output[-1]).all():
        raise PeerError(f"PyTransport's {call} gave values that are not finite.")
    return np.array(output[-1], dtype=float)


def _require_count(count: int) -> None:
    if not 1 <= count <= MAX_TRIANGLES:
        raise pm.InputError(f"Ask for 1 to {MAX_TRIANGLES} triangles, not {count}.")


def _listed(values: Array) -> str:
    return f"({', '.join(f'{value:g}' for value in values)})"
