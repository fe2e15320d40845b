import gc
import pickle
import weakref

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.shapes.nodes import Nodes
from pyprimodal.shapes.shape import Shape
from pyprimodal.shapes.tables import shape_from_values


@pytest.mark.parametrize("name", ["starobinsky", "dbi", "step_large"])
def test_the_error_is_the_measured_misfit(computed, name):
    result = computed(name)
    first = result.expand(size=24)
    part = pm.Basis("P0", 9, 0.02, 0.1)
    for expansion in (first, first.truncate(20), first.expand("F1", 12), first.expand(part)):
        assert 0.5 < expansion.error / pm.relative_difference(expansion, result) < 2


def test_the_error_includes_the_results(dbi):
    assert dbi.expand(pm.Basis("P0", 20, 0.05, 0.2)).error == pytest.approx(dbi.error, rel=0.1)


def test_the_worst_triangle_is_named(computed):
    result = computed("starobinsky")
    expansion = result.expand("P01ns")
    sides, error = expansion.worst_triangle
    assert sides == (result.k_min,) * 3
    assert error == pytest.approx(abs(expansion.shape(*sides) / result.shape(*sides) - 1), rel=0.2)


def test_functions_and_given_coefficients():
    def wave(a, b, c):
        return np.sin(5 * (a + b + c))

    expansion = pm.expand(wave, 1, 3, "P0", 7)
    assert expansion.error == pytest.approx(pm.relative_difference(expansion, wave), rel=0.1)
    given = pm.Expansion(expansion.basis, expansion.coefficients)
    assert (given.error, given.worst_triangle) == (0, None)
    cut = given.truncate(5)
    assert cut.error == pytest.approx(pm.relative_difference(cut, given), rel=0.1)
    assert np.isnan(pm.Expansion(given.basis, given.coefficients, origin=expansion.origin).error)
    assert pm.Expansion(given.basis, 0 * given.coefficients).truncate(3).error == 0


def test_an_unmeasured_expansion_survives_pickling(dbi):
    expansion = dbi.expand(size=8)
    assert pickle.loads(pickle.dumps(expansion)).error == expansion.error > 1e-3


def test_the_source_is_let_go_once_it_is_measured():
    nodes = Nodes(1.0, 3.0, 20)
    source = Shape(shape_from_values(nodes, np.exp(-sum(np.ix_(*[nodes.k] * 3)))))
    expansion, tensor = source.expand("P0", 3), weakref.ref(source._values.tensor)
    expected = pm.relative_difference(expansion, source)
    del source
    assert expansion.error == pytest.approx(expected, rel=0.1)
    gc.collect()
    assert tensor() is None
