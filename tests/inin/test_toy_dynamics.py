"""The integrals, the planner and the error estimate, on modes and shapes known in closed form."""

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.inin import refinement
from pyprimodal.inin.accuracy import ErrorBound, ErrorMeasure, truncation
from pyprimodal.inin.integrator import WindowIntegrator
from pyprimodal.inin.plan import Plan
from pyprimodal.inin.survey import survey_features
from pyprimodal.shapes.nodes import Nodes
from pyprimodal.shapes.tables import shape_from_values
from pyprimodal.support.piecewise import Piecewise
from tests.inin.toy import DeSitter

K_MIN, K_MAX = 0.02, 1.0
SIDES = np.geomspace(K_MIN, K_MAX, 41)


def true_error(toy, values, k=SIDES):
    return ErrorMeasure(k, toy.exact(*np.ix_(k, k, k)), np.ones_like(k)).compare(values)


def plan_error(toy, plan):
    return true_error(toy, WindowIntegrator(toy, K_MIN, K_MAX, plan).shape(SIDES))


def test_the_cubic_vertex_has_its_closed_form():
    solution = refinement.solve(DeSitter(), K_MIN, K_MAX, 1e-8)
    for a, b, c in [(1, 1, 1), (0.7, 0.4, 0.3), (0.9, 0.9, 0.02)]:
        assert solution.shape.shape(a, b, c) == pytest.approx(
            -3 * a * b * c / (a + b + c) ** 3, 1e-7
        )


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-7])
@pytest.mark.parametrize("toy", [DeSitter(), DeSitter(0.01, 20), DeSitter(local=0.3)], ids=repr)
def test_the_estimated_error_is_honest(toy, tol):
    solution = refinement.solve(toy, K_MIN, K_MAX, tol)
    true = true_error(toy, solution.shape.shape(*np.ix_(SIDES, SIDES, SIDES)))
    assert true <= tol
    assert true / 3 <= solution.error <= tol


def test_the_error_of_a_plan_falls_with_its_strength():
    weak, strong = (plan_error(DeSitter(), Plan(strength, 0)) for strength in (12, 18))
    assert 1 / 30 < strong / weak / np.exp(-6) < 30


@pytest.mark.parametrize("frequency", [30, 100])
def test_the_planner_finds_a_resonance_that_a_shallow_window_loses(frequency):
    toy = DeSitter(1e-4, frequency)
    survey = survey_features(toy, K_MIN, K_MAX, 1e-5)
    assert (
        frequency / 3 < survey.plan.flat < 1.5 * frequency
    )  # squeezed triangles resonate at a half
    assert 0.5 * frequency < survey.frequency[len(survey.frequency) // 2] < 1.5 * frequency
    assert plan_error(toy, survey.plan.stricter()) < 1e-5
    assert plan_error(toy, Plan(survey.plan.strength, 0).stricter()) > 1e-3


def test_the_planner_leaves_a_quiet_background_shallow():
    toy = DeSitter(1e-4, 100, hides_ripple=True)
    assert survey_features(toy, K_MIN, K_MAX, 1e-5).plan.flat == 0


@pytest.mark.parametrize("count", [10, 14, 18])
def test_the_last_coefficients_measure_the_interpolation(count):
    toy, nodes = DeSitter(), Nodes(K_MIN, K_MAX, count)
    shape = shape_from_values(nodes, toy.exact(*np.ix_(nodes.k, nodes.k, nodes.k)))
    true = true_error(toy, shape.shape(*np.ix_(SIDES, SIDES, SIDES)))
    assert true / 3 < truncation(shape)[0] < 30 * true


def test_a_late_start_carries_the_advice_of_the_dynamics():
    with pytest.raises(pm.ModelError, match=r"too late.*This toy starts"):
        refinement.solve(DeSitter(), 1e-6, K_MAX, 1e-5)


def test_a_check_that_overflows_is_not_taken_for_agreement():
    plan = survey_features(DeSitter(), K_MIN, K_MAX, 1e-5).plan
    readout = DeSitter().readout(K_MIN, K_MAX, plan.motion, plan.spare).time

    class Overflowing(DeSitter):
        def couplings(self, times):
            return np.where(times > readout + 0.1, np.nan, super().couplings(times))

    with pytest.raises(pm.ModelError, match="floating-point"):
        refinement.solve(Overflowing(), K_MIN, K_MAX, 1e-5)


def test_a_table_with_undefined_values_has_no_finite_error():
    def function(x):
        return np.where(x > 0.5, np.nan, x)

    assert Piecewise.fit(function, np.array([0, 0.4, 1]), 8, lambda _: 1e-9, 50)[1] == np.inf


def test_an_undefined_error_gets_a_warning():
    with pytest.warns(pm.AccuracyWarning):
        ErrorBound(np.nan, "").warn_if_above(1e-5, "it")
