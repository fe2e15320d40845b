"""No value depends on earlier calls, on what else is asked for, or on the cache."""

import numpy as np
import pytest

import pyprimodal as pm

K = np.array([0.011, 0.02, 0.033, 0.05])
BASIS = pm.Basis("P1", 8, 0.01, 0.05)


def numbers(fit):
    return np.append(fit.shape(K, K, K[0]), [fit.error, *np.ravel(getattr(fit, "packed", []))])


CALLS = {
    "cube": lambda r: numbers(r.expand("P01ns", 9)),
    "tetrapyd": lambda r: numbers(r.expand("P01ns", 9, fit="tetrapyd")),
    "tetrapyd on a part": lambda r: numbers(r.expand(BASIS, fit="tetrapyd")),
    "splines of a size": lambda r: numbers(r.expand("spline", 12)),
    "splines to a tolerance": lambda r: numbers(r.expand(tol=1e-2)),
    "truncation": lambda r: numbers(r.expand(BASIS).truncate(5)),
    "factorisation": lambda r: numbers(r.factorise(1, tol=0.9)),
    "shape": lambda r: r.shape(K, K, K[0]),
    "fnl": lambda r: r.fnl(K, K, K),
    "inner product": lambda r: pm.inner_product(r, pm.templates.local(), (0.02, 0.04)),
    "scalars": lambda r: [r.power(K), r.spectral_index(K)],
    "tensors": lambda r: r.tensor_power(K),
    "isocurvature": lambda r: r.isocurvature_power(K),
    "at the pivot": lambda r: [r.A_s, r.n_s, r.running, r.tensor_to_scalar, r.c_s, r.error],
    "summary": lambda r: r.summary(),
}


@pytest.mark.parametrize(("name", "table"), [("dbi", True), ("dbi", False), ("hyperbolic", True)])
def test_repeated_and_reordered_calls_give_the_same_values(name, table, monkeypatch, rng):
    scenario = pm.Scenario.example(name).replace(k_min=0.005, k_max=0.1).solved()

    def fresh():
        pm.clear_cache()
        with monkeypatch.context() as patch:
            if not table:
                patch.setattr("pyprimodal.inin.refinement._QUICK_NODES", 0)
            return pm.compute(scenario)

    alone = {what: call(fresh()) for what, call in CALLS.items()}
    result = fresh()
    assert bool(result.settings["nodes"]) == table
    for what in [*["tetrapyd"] * 3, *rng.permutation(2 * list(CALLS))]:
        np.testing.assert_array_equal(CALLS[what](result), alone[what], err_msg=what)
        if rng.random() < 0.2:
            pm.clear_cache()


@pytest.mark.parametrize("name", ["step_large", "hyperbolic", "higgs_r2", "cmb_to_peak"])
@pytest.mark.parametrize("what", ["power", "spectral_index", "tensor_power", "isocurvature_power"])
def test_a_spectrum_does_not_depend_on_the_other_wavenumbers(name, what, computed, rng):
    spectrum, k = getattr(computed(name), what), np.exp(rng.uniform(np.log(0.002), np.log(0.2), 4))
    np.testing.assert_allclose([spectrum(each) for each in k], spectrum(k), rtol=1e-12)


def test_an_expansion_shows_its_error_only_once_that_is_measured(dbi):
    expansion = dbi.expand("P1", 8)
    assert repr(expansion).endswith(f"to {dbi.k_max:g}>")
    assert f", error {expansion.error:.1e}>" in repr(expansion)
    assert "error" in repr(dbi.expand(tol=1e-2))
    assert "error" not in repr(pm.Expansion(expansion.basis, expansion.coefficients))
