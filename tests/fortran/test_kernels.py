"""Each Fortran kernel, in every build that this processor runs, against a NumPy statement."""

import importlib
import itertools

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from scipy.integrate import DOP853

from pyprimodal.inflation.single.vertices import HAMILTONIANS
from pyprimodal.inin.integrals import Integrand, chosen_integrals, terms_of, triple_integrals
from pyprimodal.inin.plan import kaiser_step
from pyprimodal.support import native


@pytest.fixture(params=sorted({"_kernels", native.build_name}))
def kernels(request):
    return importlib.import_module(f"pyprimodal.{request.param}").python_api


def random_complex(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("ordered", [True, False])
def test_piecewise(kernels, rng, ordered):
    edges, series = np.array([-1.0, 0.3, 0.5, 4.0]), rng.normal(size=(3, 5, 9))
    x = rng.uniform(-2, 5, 301)
    x = np.sort(x) if ordered else x
    panel = np.searchsorted(edges[1:-1], x)
    local = np.clip(2 * (x - edges[panel]) / np.diff(edges)[panel] - 1, -1, 1)
    expected = np.einsum("xm,xfm->xf", chebyshev.chebvander(local, 8), series[panel])
    values = kernels.piecewise(edges, series.T, x)
    assert values.dtype == np.float64
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("phase_removed", [False, True])
def test_mode_stepper(kernels, rng, phase_removed):
    k, steps = np.linspace(1, 3, 7), rng.uniform(0.02, 0.05, 30)
    first, samples = np.array([1, 1, 2, 5, 5, 9, 12]), np.array([3, 4, 14, 22, 30])
    starts = np.cumsum(steps) - steps
    times = starts[:, None] + steps[:, None] * DOP853.C
    background = np.array([2 * np.exp(-times), 1 + 0.3 * np.sin(5 * times), 2 * np.exp(-times)])
    switch, initial = kaiser_step(4.0, 2.0, 2.0), random_complex(rng, 7, 2)

    state, zeta, slope = np.zeros((2, 7), complex), [], []
    for n, h in enumerate(steps):
        state[:, first == n + 1] = initial[first == n + 1].T
        rises = np.zeros((12, 2, 7), complex)
        for s, (horizon, mu, tau) in enumerate(background[:, n].T):
            z, w = at = state + h * np.tensordot(DOP853.A[s], rises, 1)
            y, on = k * horizon, switch(k * tau)[0]
            rises[s] = y * w - (1 - on) * mu * z, -y * z - (1 + on) * mu * w
            rises[s] += 1j * phase_removed * y * at
        state = state + h * np.tensordot(DOP853.B, rises, 1)
        zeta.append(state[0])
        slope.append(y * state[1])

    arguments = k, first, steps, background.T, switch.edges, switch.series.T
    last, to_come, found, status = kernels.modes(*arguments, samples, phase_removed, 2, initial)
    begun = first[:, None] <= samples
    assert status == 0
    assert last.dtype == to_come.dtype == np.complex128
    np.testing.assert_allclose(last, state.T, atol=1e-12)
    np.testing.assert_allclose(found, np.array(slope)[samples - 1].T, atol=1e-12)
    expected = (state[0] - np.array(zeta)[samples - 1]).T
    np.testing.assert_allclose(to_come[begun], expected[begun], atol=1e-12)
    assert kernels.modes(*arguments, samples[::-1], False, 1, initial)[-1] == 1


def test_legs_by_step_matrices_equal_those_of_the_mode_stepper(kernels, rng):
    k, steps = np.geomspace(0.5, 3, 7), rng.uniform(0.005, 0.015, 301)
    times = (np.cumsum(steps) - steps)[:, None] + steps[:, None] * DOP853.C
    tau, samples = 12 * np.exp(-times), np.append(np.arange(2, 300, 7), 301)
    background = np.array([1.1 * tau, 1 + 0.3 * np.sin(5 * times), tau]).T
    window, switch = kaiser_step(4.0, 1.0, 4.0), kaiser_step(4.0, 3.0, 3.0)
    first, vacuum = np.searchsorted(-tau[:, 0], -switch.edges[-1] / k), rng.uniform(1, 2, 7)
    switching = switch.edges, switch.series.T, samples

    initial = np.sqrt(vacuum / k)[:, None] * [1, -1j]
    last, to_come, slope, _ = kernels.modes(k, first, steps, background, *switching, 0, 1, initial)
    front = k[:, None] ** 2 * last[:, :1] * window(np.outer(k, tau[samples - 1, -1]))[0]
    expected = front * np.conj([last[:, :1] - to_come, slope])

    legs = np.empty_like(expected, order="C")
    series = kernels.polynomials(steps, background)
    variance, status = kernels.legs(
        k,
        first,
        vacuum,
        steps,
        background,
        series,
        *switching,
        window.edges,
        window.series.T,
        2,
        legs.T,
    )
    assert status == 0
    np.testing.assert_allclose(legs, expected, rtol=0, atol=1e-12 * np.abs(expected).max())
    np.testing.assert_allclose(variance, np.abs(last[:, 0]) ** 2, rtol=1e-12)


@pytest.mark.parametrize("n", [1, 3])
def test_field_modes_and_their_transpose(kernels, rng, n):
    k, steps = np.linspace(1, 3, 6), rng.uniform(0.02, 0.05, 20)
    first, samples = np.array([1, 1, 2, 5, 5, 9]), np.array([3, 4, 14, 20])
    times = (np.cumsum(steps) - steps)[:, None] + steps[:, None] * DOP853.C
    horizon, epsilon, v = 2 * np.exp(-times), 0.1 * np.sin(times), rng.normal(size=(20, 12, n))
    mass = rng.normal(size=(20, 12, n, n))
    mass += mass.mT
    columns = np.dstack([horizon, epsilon, horizon, v, mass.reshape(20, 12, -1)])
    switch, (initial, final) = kaiser_step(4.0, 2.0, 2.0), rng.normal(size=(2, 6, 2 * n + 1))

    state = np.zeros_like(initial)
    for i, h in enumerate(steps):
        state[first == i + 1] = initial[first == i + 1]
        rises = np.zeros((12, *state.shape))
        for s in range(12):
            q, p, theta = np.split(state + h * np.tensordot(DOP853.A[s], rises, 1), [n, 2 * n], 1)
            y, eps = k[:, None] * horizon[i, s], epsilon[i, s]
            on = switch(y)[0]
            push = -(2 + on - eps) * p - y**2 * q - on * q @ mass[i, s]
            shift = y**2 * (q @ v[i, s, :, None]) / 2 - (3 - eps) * theta
            rises[s] = np.hstack([p - (1 - on) * q, push, shift])
        state = state + h * np.tensordot(DOP853.B, rises, 1)

    arguments = k, first, steps, columns.T, switch.edges, switch.series.T, samples
    last, history, status = kernels.field_modes(*arguments, False, 2, initial)
    assert status == 0
    np.testing.assert_allclose([last, history[-1]], [state, state], atol=1e-12)
    final[:, -1] = 0
    response, responses, _ = kernels.field_modes(*arguments, True, 2, final)
    for products in (response * initial, responses[2] * history[2]):
        np.testing.assert_allclose(products.sum(axis=1), (final * last).sum(axis=1), atol=1e-12)


def test_projection_weights(kernels, rng):
    weights, values = rng.normal(size=(7, 33)), rng.normal(size=(33, 1100))
    sums = np.empty((7, 1100))
    kernels.project(weights.T, values, 0, 2, sums.T)
    np.testing.assert_allclose(sums, weights @ values, atol=1e-12)


@pytest.mark.parametrize("count", [1, 2, 13])
@pytest.mark.parametrize("side", [1, 5, 8, 16, 27])
def test_projection_of_a_symmetric_cube(kernels, rng, side, count):
    weights, values = rng.normal(size=(count, 9)), rng.normal(size=(9, side, side))
    values = (values + values.mT).reshape(9, -1)
    sums = np.full((count, side**2), np.nan)
    kernels.project(weights.T, values, side, 2, sums.T)
    np.testing.assert_allclose(sums, weights @ values, atol=1e-12)


@pytest.mark.parametrize(("points", "size"), [(1, 1), (5, 7), (12, 8), (23, 30), (19, 12)])
def test_sandwiches(kernels, rng, points, size):
    slabs, source = rng.normal(size=(2, size, points, points)), np.array([1, 0, 1])
    left, right = rng.normal(size=(2, 3, size, points))
    sums = np.full((size,) * 3, np.nan)
    kernels.sandwiches(slabs.T, source + 1, left.T, right.T, 2, sums.T)
    exact = np.einsum("mra,mpab,msb->psr", left, slabs[source], right, optimize=True)
    np.testing.assert_allclose(sums, exact, atol=1e-11)


def test_weights_on_triples(kernels, rng):
    k, values = rng.uniform(1, 9, 11), rng.normal(size=(11, 11, 11))
    a, b, c = np.ix_(k, k, k)
    expected = values * a * b * c / (a + b + c) ** 3
    kernels.flatten(k, 2, values.T)
    np.testing.assert_allclose(values, expected, rtol=1e-14)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(("modes", "samples"), [(13, 75), (1, 1), (2, 128), (24, 200)])
def test_triple_integrals(kernels, rng, threads, modes, samples):
    legs, weights = random_complex(rng, 2, modes, samples), rng.normal(size=(2, samples))
    leg_of, scale = np.array([1, 2, 1]), rng.normal(size=(3, modes))
    terms = np.array([[1, 1, 2, 1], [1, 3, 1, 2], [1, 3, 3, 1], [2, 3, 2, 2]])
    factors, first = rng.normal(size=4), rng.integers(1, samples + 2, modes)
    channels = scale[..., None] * legs[leg_of - 1]
    begun = np.arange(1, samples + 1) >= first[:, None]
    half = sum(
        factor * np.einsum("it,jt,lt->ijl", weights[v] * channels[e] * begun, *channels[[d, c]])
        for factor, (c, d, e, v) in zip(factors, terms - 1, strict=True)
    ).imag
    arguments = legs.T, leg_of, scale.T, weights.T
    tensor, every = np.empty((modes,) * 3, order="F"), np.arange(modes) + 1
    assert kernels.triples(*arguments, terms.T, factors, first, every, False, threads, tensor) == 0
    np.testing.assert_allclose(tensor.T, half + half.transpose(0, 2, 1), atol=1e-11)
    assert kernels.triples(*arguments, terms.T + 5, factors, first, every, False, 1, tensor) == 1


@pytest.mark.parametrize("form", HAMILTONIANS)
def test_symmetric_integrals_are_the_sum_over_vertices_and_orders(rng, form):
    vertices, k = HAMILTONIANS[form], np.linspace(1, 2, 11)
    first = np.arange(11) * 3
    legs = random_complex(rng, 2, 11, 50) * (np.arange(50) >= first[:, None])
    weights = rng.normal(size=(len(vertices), 50))
    k1, k2, k3 = np.ix_(k, k, k)
    one_order = sum(
        sum(factor * k1**p * k2**q * k3**r for factor, (p, q, r) in vertex.momenta)
        * np.einsum("t,it,jt,lt->ijl", weight, *legs[list(vertex.legs)]).imag
        for vertex, weight in zip(vertices, weights, strict=True)
    )
    expected = 2 * sum(one_order.transpose(order) for order in itertools.permutations(range(3)))
    terms = terms_of(vertices)
    integrand = Integrand(legs, terms.scales(k), weights, terms, first)
    np.testing.assert_allclose(triple_integrals(integrand), expected, atol=1e-10)
    owners, places = np.array([2, 7]), rng.integers(0, 11, (150, 3))
    np.testing.assert_allclose(triple_integrals(integrand, owners), expected[owners], atol=1e-10)
    np.testing.assert_allclose(chosen_integrals(integrand, places), expected[*places.T], atol=1e-10)


def test_sliding_sums(kernels, rng):
    signal, kernel = rng.normal(size=200), random_complex(rng, 37)
    found = kernels.sliding_sums(signal, np.transpose([kernel.real, kernel.imag]), 7)
    np.testing.assert_allclose(found, np.abs(np.correlate(signal, kernel))[::7])
