import numpy as np
import pytest

import pyprimodal as pm
from validation.reference import reference_table


def test_the_consistency_relation_holds_up_to_the_square_of_the_squeezing(computed):
    result = computed("quadratic")
    line = pm.checks.consistency(result)
    assert (line.k_short[-1], line.k_long[0]) == (result.k_max, result.k_min)
    wider = pm.checks.consistency(pm.compute(result.scenario.replace(k_min=result.k_min * 3)))
    assert line.difference < 1e-4
    assert wider.difference / line.difference == pytest.approx(9, rel=0.1)
    assert pm.checks.consistency(result, result.expand("P0", 8)).difference > 0.1


def test_convergence_gives_the_papers_figure(computed):
    found = pm.checks.convergence(computed("dbi_deep"), (15, 45), "P1")
    assert found == pytest.approx(2.1e-3, rel=0.1)


@pytest.mark.parametrize("name", ["dbi", "step_large"])
def test_direct_values_match_the_reference(name):
    table = reference_table(name)[40:]
    found = pm.checks.direct(pm.Scenario.example(name), table["k1"], table["k2"], table["k3"])
    scale = np.maximum(np.abs(table["S"]), np.median(np.abs(table["S"])))
    assert np.all(np.abs(found - table["S"]) < 3e-7 * scale + 3 * table["S_err"])


def test_direct_takes_one_triangle_outside_the_range_but_no_open_one(dbi):
    assert isinstance(pm.checks.direct(dbi.scenario, 1.0, 1.0, 1.0), float)
    with pytest.raises(pm.InputError, match="do not close"):
        pm.checks.direct(dbi.scenario, 0.1, 0.02, 0.02)


@pytest.mark.parametrize("sizes", [15, (15, 15), (15, None), (15, [3]), (5, 10, 15)], ids=repr)
def test_convergence_needs_two_whole_sizes(computed, sizes):
    with pytest.raises(pm.InputError, match="two different sizes"):
        pm.checks.convergence(computed("quadratic"), sizes)
