"""A `Dynamics` of exact de Sitter modes with one vertex, zeta'^3. It uses no model at all."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import loggamma

from pyprimodal.inin.clock import Clock
from pyprimodal.inin.dynamics import FinalTerm, Legs, Readout, Strengths, Vertex
from pyprimodal.shapes.coefficients import ONE
from pyprimodal.support.piecewise import lobatto_points, spread


@dataclass(frozen=True)
class DeSitter:
    """H = 1 and a = exp(N), with the coupling a^3 (1 + ripple * cos(frequency * N))."""

    ripple: float = 0.0
    frequency: float = 1.0
    local: float = 0.0  # adds local * zeta^2 / 2 to zeta at the readout
    hides_ripple: bool = False  # from the planner
    vertices = (Vertex("zeta'^3", (1, 1, 1), ONE),)

    @cached_property
    def clock(self):
        edges = np.arange(-14, 26, min(2.0, 3 / self.frequency))
        times = spread(edges[:-1], edges[1:], lobatto_points(13))
        return Clock.from_horizon(edges, np.exp(-times))

    def couplings(self, times):
        return np.exp(3 * times)[None] * (1 + self.ripple * np.cos(self.frequency * times))

    def impulses(self):
        return []

    def strengths(self, k_min, k_max):
        return Strengths(slow_roll=1.0, derivative=1.0)

    def signals(self, times):
        ripple = 0.0 if self.hides_ripple else self.ripple
        return ripple * self.frequency * np.sin(self.frequency * times)[None]

    def readout(self, k_min, k_max, motion, spare):
        return Readout(np.log(k_max / np.sqrt(motion)))

    def stepper(self, steps, switch):
        return ExactModes(np.exp(-(steps.starts + steps.widths)[steps.sample_step - 1]), self.local)

    def earlier_advice(self, missing):
        return "This toy starts at N = -14."

    def exact(self, k1, k2, k3):
        """S, from the integral of x^(n - 1) exp(-i K x), which is Gamma(n) / (i K)^n."""
        total, product = k1 + k2 + k3, k1 * k2 * k3
        orders = 3 + 1j * self.frequency * np.array([0, 1, -1])
        smooth, *waves = (np.exp(loggamma(n) - n * np.log(1j * total)) for n in orders)
        local = self.local * (k1**3 + k2**3 + k3**3) / (4 * product)
        return -1.5 * product * (smooth + self.ripple * sum(waves) / 2).imag + local


@dataclass(frozen=True)
class ExactModes:
    """zeta = (1 - i x) exp(i x) / sqrt(2 k^3), with x = k |tau|."""

    sound_time: np.ndarray
    local: float

    def power(self, k):
        return np.full(len(k), 1 / (4 * np.pi**2))

    def legs(self, k, window):
        x = np.outer(k, self.sound_time)
        wave = window(x)[0] * np.exp(-1j * x) / (2 * k[:, None])
        final = None
        if self.local:
            vertex = Vertex("final", (0, 1, 1), ONE)
            final = FinalTerm((vertex,), np.array([self.local / 4]), np.array([k**2, 0.5 / k]))
        return Legs(np.array([(1 + 1j * x) * wave, -(x**2) * wave]), self.power(k), final)
