import multiprocessing

import numpy as np
import pytest

import pyprimodal as pm


def test_headline_numbers_follow_slow_roll(dbi):
    pivot = dbi.background(0.0)
    assert dbi.c_s == pytest.approx(pivot.c_s, rel=1e-6)
    assert dbi.A_s / (pivot.H**2 / (8 * np.pi**2 * pivot.epsilon * pivot.c_s)) == pytest.approx(
        1, abs=0.1
    )
    assert dbi.n_s - 1 == pytest.approx(-2 * pivot.epsilon - pivot.eta - pivot.epsilon_s, rel=0.05)
    assert dbi.fnl(0.05, 0.05, 0.05) == pytest.approx(-35 / 108 * (dbi.c_s**-2 - 1), rel=0.1)


def test_a_pivot_outside_the_range():
    result = pm.compute(pm.Scenario.example("quadratic").replace(k_min=1.0, k_max=1.5))
    assert result.k_ref == 1.0
    assert "at k = 1\n" in result.summary()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.shape(0.3, 0.2, 0.2), "outside the computed range"),
        (lambda r: r.fnl(0.1, 0.1, 1e-5), "outside the computed range"),
        (lambda r: r.power([0.1, np.nan]), "positive and finite"),
        (lambda r: r.power("0.1"), "real numbers"),
        (lambda r: r.shape([0.1] * 2, [0.1] * 3, 0.1), "broadcast"),
        (lambda r: r.background(1e3), "solved from"),
        (lambda r: pm.compute(r.scenario, tol=0), "between 0 and 1"),
        (lambda r: pm.compute(r.scenario, hamiltonian="equil"), "Unknown hamiltonian"),
        (lambda r: pm.compute("dbi.toml"), "needs a Scenario"),
        (lambda r: pm.checks.direct(r, 0.1, 0.1, 0.1), "result.scenario"),
        (lambda r: pm.checks.consistency(r.expand(size=4)), "needs a Result"),
        (lambda r: pm.checks.convergence(r.scenario), "needs a Result"),
        (lambda r: r.save(None), "name or a path"),
        (lambda r: pm.load(3), "name or a path"),
    ],
)
def test_bad_arguments(dbi, call, message):
    with pytest.raises(pm.InputError, match=message):
        call(dbi)


def _send_fnl(queue):
    queue.put(pm.compute(pm.Scenario.example("dbi_resonant"), 1e-3).fnl(0.1, 0.1, 0.1))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_does_not_hang_after_threads_have_run(computed):
    expected = computed("dbi_resonant").fnl(0.1, 0.1, 0.1)
    context = multiprocessing.get_context("fork")
    queue = context.Queue()
    context.Process(target=_send_fnl, args=(queue,), daemon=True).start()
    assert queue.get(timeout=120) == pytest.approx(expected, rel=1e-2)


def test_the_bispectrum_gives_fnl(dbi, triangles):
    p1, p2, p3 = (2 * np.pi**2 * dbi.power(k) / k**3 for k in triangles)
    expected = 6 / 5 * dbi.fnl(*triangles) * (p1 * p2 + p1 * p3 + p2 * p3)
    assert dbi.bispectrum(*triangles) == pytest.approx(expected, rel=1e-12, abs=0)


def test_the_summary_has_r_and_the_running(dbi):
    rows = {line[:18].strip(): line[18:] for line in dbi.summary().splitlines()}
    assert float(rows["r"]) == pytest.approx(dbi.tensor_to_scalar, rel=1e-5)
    assert float(rows["running"]) == pytest.approx(dbi.running, rel=1e-3)
