"""The paper's own scheme: one Gaussian taper for all modes, and a polynomial working basis.

The legs are projected on Legendre polynomials in k, so that each vertex's time integral is a tensor
of triple products (Clarke & Shellard, eqs. 3.20 and 3.28). In place of the i-epsilon prescription,
the integrand is multiplied by exp(-((|tau_s| - onset) / width)^2) before an *onset* (their
eq. 3.29). Oscillations in k and in time are integrated exactly, by Filon's method.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from ...errors import ModelError
from ...inin.accuracy import PROBE_MARGIN, ErrorMeasure, probe_wavenumbers
from ...inin.integrals import Integrand, Terms, triple_integrals
from ...inin.integrator import WindowIntegrator, start_time
from ...inin.plan import SWITCH_BANDWIDTH, kaiser_step
from ...inin.refinement import Solution
from ...inin.spectrum import POWER_ALLOWANCE, envelope_of, tabulate_spectrum
from ...inin.survey import survey_features
from ...inin.timegrid import Steps
from ...shapes.basis import Basis
from ...shapes.coefficients import ONE, apply_v_matrix, projectors
from ...shapes.nodes import Nodes
from ...shapes.tables import shape_from_values
from ...support.native import apply_weights
from ...support.piecewise import gauss_rule, spread
from ...support.progress import ticking_bar
from ...support.wavenumbers import Array, ComplexArray
from ..background import BackgroundState
from ..modes import ALWAYS_ON
from .dynamics import ComovingDynamics
from .vertices import Interaction, couplings_of

#: The working basis holds k L0 and L1 / k, which are both nearly flat at small k.
LEG_POWERS = (1, -1)

_MAX_SAMPLES = 400_000
_PANEL_POINTS, _PANEL_PHASE = 28, 32.0  # the phase is that of 3 k_max across a panel
_SAMPLES_AT_ONCE = 4000  # samples held at once
_FIRST_PASS = 0.1  # a rough share of the work, for the progress bar alone
_REACH = 5.0  # widths of the Gaussian, beyond which it is dropped
# These keep the errors of the modes near 1e-7, far below those of the working basis.
_BURN_IN_STRENGTH, _FROZEN = 20.0, 1e-7
_STEPS_A_RADIAN, _BURN_IN_STEPS_A_RADIAN, _LEAST_STEP_RATE = 2.0, 3.0, 4.0

_LEAST_SIZE, _MOST_SIZE = 12, 96
_BEST_TOLERANCE = 1e-4  # beyond this the cost grows, and the error does not fall
_CHECK_SHARE = 0.01  # of tol, for the window method's run that checks the result
# Legendre series near a pole converge at a rate of about sqrt(k_min / k_max), here with a fit.
_SPARE_SIZE, _SIZE_PER_STRENGTH = 8, 0.3
_ONSET_DEPTH = 10.0  # the least k_max |tau_s| at which the taper begins
_TAPER_WIDTH = 8.0  # in 1 / k_min, which is near the paper's beta / w = 1e-4 on its range
# Gauss points in k beyond twice the size, which resolve the modes' growth towards small k.
_SPARE_MODES, _MODES_PER_ROOT_WIDTH = 16, 6
# Nodes that hold a polynomial in k to rounding: this many a degree, these more, and this stretch.
_NODES_PER_DEGREE, _SPARE_NODES, _STRETCH = 1.3, 24, 15.0


def oscillatory_weights(count: int, frequency: Array) -> ComplexArray:
    """Weights, (frequencies, count), at the Gauss points for the integral of f exp(-i w x).

    The range is [-1, 1]. They are exact for f of degree below `count`, however large w is, since
    exp(-i w x) = sum of (2n + 1) (-i)^n j_n(w) P_n(x), and the later terms are orthogonal to f.
    """
    points, weights = gauss_rule(count)
    orders = np.arange(count)
    signs = np.array([1, -1, -1, 1])[orders % 4]
    terms = (legendre.legvander(points, count - 1) * (2 * orders + 1) * signs).T * weights
    bessel = _spherical_bessel(count, frequency).T
    return bessel[:, ::2] @ terms[::2] + 1j * (bessel[:, 1::2] @ terms[1::2])


def _spherical_bessel(count: int, x: Array) -> Array:
    """j_n(x) for n < count. One recurrence gives all orders, but is stable only for x > n."""
    from scipy.special import spherical_jn

    large = np.maximum(x, count)
    values = np.empty((count, len(x)))
    values[0] = np.sin(large) / large
    values[1] = (values[0] - np.cos(large)) / large
    for n in range(1, count - 1):
        values[n + 1] = (2 * n + 1) / large * values[n] - values[n - 1]
    values[:, x < count] = spherical_jn(np.arange(count)[:, None], x[x < count])
    return values


def projected_legs(
    dynamics: ComovingDynamics,
    basis: Basis,
    onset: float,
    modes: int,
    report: Callable[[float], None],
) -> Iterator[tuple[BackgroundState, ComplexArray, ComplexArray]]:
    """The legs, from `modes` Gauss-Legendre samples in k, a stretch of time after another.

    Each stretch gives the background at its samples, their weights for an integral in N, and legs
    of shape (2, functions, samples). `report` is told the share of the work that is done.
    """
    points, k_weights = gauss_rule(modes)
    middle, half = (basis.k_max + basis.k_min) / 2, (basis.k_max - basis.k_min) / 2
    k = middle + half * points
    projector = basis(k).T * half
    sound_time, weights = _time_rule(dynamics, basis.k_min, basis.k_max, onset)
    state = np.array([_vacuum(dynamics, wavenumber, sound_time[0]) for wavenumber in k])
    times = dynamics.clock.exact_time_at(sound_time)
    sound_time, weights = sound_time[1:], weights[1:]  # the first time is the start, and no sample

    # The phase goes back in as the geometric mean of the range crosses the horizon.
    switch = int(np.count_nonzero(sound_time * math.sqrt(basis.k_min * basis.k_max) > 1))
    bounds = [*range(0, switch, _SAMPLES_AT_ONCE), switch, len(sound_time)]
    stages = []
    for low, high in pairwise(bounds):
        if low == switch:
            state = state * np.exp(1j * k * sound_time[switch - 1])[:, None]
        span = times[low : high + 1]
        rate = _STEPS_A_RADIAN * basis.k_max * dynamics.clock(span).horizon + _LEAST_STEP_RATE
        stepper = dynamics.stepper(Steps.through(span, rate), ALWAYS_ON)
        stages.append((slice(low, high), stepper, state))
        state = stepper.evolve(k, history=False, phase_removed=low < switch, state=state).state
        report(_FIRST_PASS * high / len(sound_time))

    # The legs need zeta(end), so a second pass makes them.
    last = state[:, :1]
    for part, stepper, state in stages:
        early = part.start < switch
        history = stepper.evolve(k, phase_removed=early, state=state)
        change = last - history.state[:, :1] + history.to_come
        smooth = np.abs(last) ** 2 - last * change.conj(), last * history.slope.conj()
        rule = k_weights[:, None] + 0j
        if early:
            phase = np.exp(-1j * middle * sound_time[part])
            rule = oscillatory_weights(modes, half * sound_time[part]).T * phase
        legs = [
            _projected(projector * k ** (2 + power), values * rule)
            for power, values in zip(LEG_POWERS, smooth, strict=True)
        ]
        now = dynamics.background.state_at(times[1:][part])
        yield now, weights[part] * now.a * now.H / now.c_s, np.array(legs)
        report(_FIRST_PASS + (1 - _FIRST_PASS) * part.stop / len(sound_time))


def _projected(projector: Array, values: ComplexArray) -> ComplexArray:
    real, imaginary = (apply_weights(part.T, projector) for part in (values.real, values.imag))
    return real + 1j * imaginary


def _vacuum(dynamics: ComovingDynamics, k: float, sound_time: float) -> ComplexArray:
    """A mode's state, less its phase, after a burn-in that ends at |tau_s| = `sound_time`.

    A sudden start would not do: its excited part oscillates in k far too fast for the samples.
    """
    switch = kaiser_step(_BURN_IN_STRENGTH, k * sound_time, SWITCH_BANDWIDTH)
    start_time(dynamics, k, switch.edges[-1])
    times = dynamics.clock.exact_time_at(switch.edges[[-1, 0]] / k)
    rate = _BURN_IN_STEPS_A_RADIAN * k * dynamics.clock(times).horizon
    stepper = dynamics.stepper(Steps.through(times, rate), switch)
    return stepper.evolve(np.array([k]), history=False, phase_removed=True).state[0]


def _time_rule(
    dynamics: ComovingDynamics, k_min: float, k_max: float, onset: float
) -> tuple[Array, ComplexArray]:
    """Descending |tau_s|, and weights in it that hold the taper and the oscillation at 3 k_max."""
    width = _TAPER_WIDTH / k_min
    frequency, earliest = 3 * k_max, onset + _REACH * width
    panels = math.ceil(earliest * frequency / _PANEL_PHASE)
    if panels * _PANEL_POINTS > _MAX_SAMPLES:
        raise ModelError(
            f"The taper method needs {panels * _PANEL_POINTS} time samples here, and its limit is "
            f'{_MAX_SAMPLES}. Narrow the k range, or use method="window".'
        )
    clock = dynamics.clock
    latest = clock(np.array(dynamics.readout(k_min, k_max, _FROZEN, 0.0).time)).sound_time
    edges = np.concatenate(
        [np.linspace(latest, earliest, panels + 1), clock(clock.edges).sound_time, [onset]]
    )
    edges = np.unique(edges[(edges >= latest) & (edges <= earliest)])
    points, halves = gauss_rule(_PANEL_POINTS)[0], np.diff(edges)[:, None] / 2
    sound_time = spread(edges[:-1], edges[1:], points)
    weights = oscillatory_weights(_PANEL_POINTS, frequency * halves[:, 0])
    weights *= halves * np.exp(1j * frequency * halves * points)
    weights *= np.exp(-((np.maximum(0.0, sound_time - onset) / width) ** 2))
    return sound_time.ravel()[::-1], weights.ravel()[::-1]


def solve(dynamics: ComovingDynamics, k_min: float, k_max: float, tol: float) -> Solution:
    """The shape by the taper method. Only its error and the spectrum come from the other one."""
    tol = max(tol, _BEST_TOLERANCE)
    survey = survey_features(dynamics, k_min, k_max, _CHECK_SHARE * tol)
    direct = WindowIntegrator(dynamics, k_min, k_max, survey.plan)
    log_power, table_error = tabulate_spectrum(direct.stepper.power, survey, _CHECK_SHARE * tol)

    # The pole at K = 0 and the fastest oscillation set the degree of the polynomials.
    k = np.exp(survey.log_k)
    oscillation = np.max(survey.frequency * np.sqrt(np.abs((k - k_min) * (k_max - k))) / k)
    smooth = _SPARE_SIZE + _SIZE_PER_STRENGTH * math.log(1 / tol) * math.sqrt(k_max / k_min)
    size = min(_MOST_SIZE, math.ceil(max(smooth, _LEAST_SIZE + oscillation)))
    tilt = float(np.diff(log_power(survey.log_k[[0, -1]]))[0, 0] / math.log(k_max / k_min))
    crossing = dynamics.background.while_crossing(k_min, k_max)
    sizes = _vertex_sizes(dynamics.vertices, crossing, size, tol)
    bases = {vertex: _working_basis(n, k_min, k_max, tilt) for vertex, n in sizes.items()}
    largest = _working_basis(size, k_min, k_max, tilt)
    narrowing = {
        vertex: projectors(basis, largest, largest._table.edges, ONE)[0]
        for vertex, basis in bases.items()
    }

    # The Gaussian's curvature jumps at the onset, where a late one meets the smallest integrand.
    onset = max(_ONSET_DEPTH / k_max, np.max(survey.frequency / k) / 2)
    modes = 2 * size + math.ceil(_MODES_PER_ROOT_WIDTH * math.sqrt(k_max / k_min)) + _SPARE_MODES
    tensors = {vertex: np.zeros((n, n, n)) for vertex, n in sizes.items()}
    samples = 0
    with ticking_bar(100, "%", desc="Taper method") as bar:
        for state, weights, legs in projected_legs(
            dynamics, largest, onset, modes, lambda done: bar.update(round(100 * done) - bar.n)
        ):
            samples += len(weights)
            for vertex, tensor in tensors.items():
                tensor += _vertex_integrals(vertex, state, weights, legs, narrowing[vertex])

    nodes = Nodes(
        k_min, k_max, math.ceil(_NODES_PER_DEGREE * size) + _SPARE_NODES, stretch=_STRETCH
    )
    values = sum(_at_nodes(vertex, tensors[vertex], bases[vertex], nodes.k) for vertex in sizes)
    shape = shape_from_values(nodes, np.ascontiguousarray(values), log_power)

    probes = probe_wavenumbers(k_min, k_max, nodes.count)
    level = replace(nodes, envelope=envelope_of(log_power)).level(probes)
    errors = ErrorMeasure(probes, direct.shape(probes), level)
    error = max(PROBE_MARGIN * errors.compare(shape.on_cube(probes)), table_error / POWER_ALLOWANCE)
    settings = {
        "nodes": nodes.count,
        "samples": samples,
        "strength": survey.plan.strength,
        "flat": survey.plan.flat,
        "working_sizes": {vertex.name: n for vertex, n in sizes.items()},
    }
    advice = 'The taper method does little better, least of all at small k. Use method="window".'
    return Solution(shape, log_power, error, settings, advice)


def _working_basis(size: int, k_min: float, k_max: float, tilt: float) -> Basis:
    """Legendre polynomials and k^tilt, in a form that stays apart from them at small tilt."""
    tilt = math.copysign(max(abs(tilt), 1e-12), tilt)
    return Basis("P0", size, k_min, k_max, augment=[lambda k: np.expm1(tilt * np.log(k / k_max))])


def _vertex_sizes(
    vertices: tuple[Interaction, ...], crossing: BackgroundState, size: int, tol: float
) -> dict[Interaction, int]:
    """A weaker vertex needs fewer digits, so a smaller basis; a negligible one needs none."""
    k = crossing.a * crossing.H / crossing.c_s
    strengths = np.array(
        [np.abs(couplings_of([v], crossing)[0]) * k ** sum(v.momenta[0][1]) for v in vertices]
    )
    shares = np.max(strengths / strengths.max(axis=0), axis=1)
    return {
        vertex: int(np.clip(size * (1 + math.log(100 * share) / -math.log(tol)), _LEAST_SIZE, size))
        for vertex, share in zip(vertices, shares, strict=True)
        if share > 1e-12
    }


def _vertex_integrals(
    vertex: Interaction,
    state: BackgroundState,
    weights: ComplexArray,
    legs: ComplexArray,
    narrowing: Array,
) -> Array:
    """The integrals of g Im[La_p Lb_r Lc_s] over one stretch (Clarke & Shellard, eq. 3.20)."""
    odd = int(np.argmin([vertex.legs.count(leg) for leg in vertex.legs]))
    terms = Terms(
        np.array([1, 2], dtype=np.int32),
        np.zeros(2),
        np.array([[1, 1, 2, 1]], dtype=np.int32),
        np.array([0.5]),
    )
    legs = (narrowing @ legs.view(float)).view(complex)
    # The kernel takes real weights, so the odd leg carries the complex ones.
    legs = np.array([legs[vertex.legs[odd - 1]], legs[vertex.legs[odd]] * weights])
    couplings = couplings_of([vertex], state)
    ones, first = np.ones((2, len(narrowing))), np.zeros(len(narrowing), dtype=np.int32)
    integrand = Integrand(legs, ones, couplings, terms, first)
    return np.moveaxis(triple_integrals(integrand, np.arange(len(first))), 0, odd)


def _at_nodes(vertex: Interaction, tensor: Array, basis: Basis, k: Array) -> Array:
    """The V matrix from the working basis to the nodes, with the powers that the legs gave up."""
    a, b, c = (LEG_POWERS[leg] for leg in vertex.legs)
    monomials = tuple((12 * factor, (p - a, q - b, r - c)) for factor, (p, q, r) in vertex.momenta)
    matrices = {n: basis(k) * k[:, None] ** n for _, powers in monomials for n in powers}
    return apply_v_matrix(np.ascontiguousarray(tensor), matrices, monomials)
