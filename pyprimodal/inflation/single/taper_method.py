"""The paper's own scheme: one Gaussian taper for all modes, and a polynomial working basis."""

import math
from dataclasses import replace

import numpy as np

from ...inin.accuracy import PROBE_MARGIN, ErrorMeasure, probe_wavenumbers
from ...inin.integrals import Integrand, Terms, triple_integrals
from ...inin.integrator import WindowIntegrator
from ...inin.refinement import Solution
from ...inin.spectrum import POWER_ALLOWANCE, envelope_of, tabulate_spectrum
from ...inin.survey import survey_features
from ...modal.basis import Basis
from ...modal.nodal import shape_from_values
from ...modal.nodes import Nodes
from ...modal.vmatrix import ONE, apply_v_matrix, projectors
from ...support.progress import ticking_bar
from ...support.wavenumbers import Array
from ...support.wrapper import inner
from ..background import BackgroundState
from .dynamics import FieldDynamics
from .taper_legs import LEG_POWERS, Stretch, Taper, projected_legs
from .vertices import Interaction, couplings_of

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


def solve(dynamics: FieldDynamics, k_min: float, k_max: float, tol: float) -> Solution:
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
    sizes = _vertex_sizes(dynamics.vertices, dynamics.while_crossing(k_min, k_max), size, tol)
    bases = {vertex: _working_basis(n, k_min, k_max, tilt) for vertex, n in sizes.items()}
    largest = _working_basis(size, k_min, k_max, tilt)
    narrowing = {
        vertex: projectors(basis, largest, inner(largest).table.edges, ONE)[0]
        for vertex, basis in bases.items()
    }

    # The Gaussian's curvature jumps at the onset, where a late one meets the smallest integrand.
    taper = Taper(max(_ONSET_DEPTH / k_max, np.max(survey.frequency / k) / 2), _TAPER_WIDTH / k_min)
    modes = 2 * size + math.ceil(_MODES_PER_ROOT_WIDTH * math.sqrt(k_max / k_min)) + _SPARE_MODES
    tensors = {vertex: np.zeros((n, n, n)) for vertex, n in sizes.items()}
    samples = 0
    with ticking_bar(100, "%", desc="Taper method") as bar:
        for stretch in projected_legs(
            dynamics, largest, taper, modes, lambda done: bar.update(round(100 * done) - bar.n)
        ):
            samples += len(stretch.weights)
            for vertex, tensor in tensors.items():
                tensor += _vertex_integrals(vertex, stretch, narrowing[vertex])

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


def _vertex_integrals(vertex: Interaction, stretch: Stretch, narrowing: Array) -> Array:
    """The integrals of g Im[La_p Lb_r Lc_s] over one stretch (Clarke & Shellard, eq. 3.20)."""
    odd = int(np.argmin([vertex.legs.count(leg) for leg in vertex.legs]))
    terms = Terms(
        np.array([1, 2], dtype=np.int32),
        np.zeros(2),
        np.array([[1, 1, 2, 1]], dtype=np.int32),
        np.array([0.5]),
    )
    legs = (narrowing @ stretch.legs.view(float)).view(complex)
    # The kernel takes real weights, so the odd leg carries the complex ones.
    legs = np.array([legs[vertex.legs[odd - 1]], legs[vertex.legs[odd]] * stretch.weights])
    weights = couplings_of([vertex], stretch.state)
    ones, first = np.ones((2, len(narrowing))), np.zeros(len(narrowing), dtype=np.int32)
    return np.moveaxis(
        triple_integrals(Integrand(legs, ones, weights, terms, first), np.arange(len(first))),
        0,
        odd,
    )


def _at_nodes(vertex: Interaction, tensor: Array, basis: Basis, k: Array) -> Array:
    """The V matrix from the working basis to the nodes, with the powers that the legs gave up."""
    a, b, c = (LEG_POWERS[leg] for leg in vertex.legs)
    monomials = tuple((12 * factor, (p - a, q - b, r - c)) for factor, (p, q, r) in vertex.momenta)
    matrices = {n: basis(k) * k[:, None] ** n for _, powers in monomials for n in powers}
    return apply_v_matrix(np.ascontiguousarray(tensor), matrices, monomials)
