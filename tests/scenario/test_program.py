"""The formula machine's batches, and its bisection."""

import pickle

import numpy as np
import pytest

from pyprimodal.formulas.expression import FUNCTIONS, apply, symbol
from pyprimodal.formulas.program import Threshold, write_program
from pyprimodal.scenario.formula import parse_formula
from pyprimodal.support.piecewise import Piecewise

X, Y = symbol("x"), symbol("y")


def program_of(*texts):
    return write_program((X, Y), [], {}, [parse_formula("f", text, ["x", "y"]) for text in texts])


@pytest.mark.parametrize("count", [1, 11, 12, 13, 40])
def test_a_value_depends_on_neither_its_place_nor_its_neighbours(count):
    program = write_program((X, Y), [], {}, [*(apply(name, X) for name in FUNCTIONS), X**Y])
    x, y = np.random.default_rng(count).uniform(-2, 2, (2, count))
    x[1::5] = np.nan
    x[2::7] *= 1e9
    together = program(x, y)
    alone = np.array([program(*point) for point in zip(x, y, strict=True)]).T
    np.testing.assert_array_equal(together, alone)
    np.testing.assert_allclose(together, program.extended_about(0.0)(x, y), rtol=2e-15)


@pytest.mark.parametrize("extended", [False, True])
@pytest.mark.parametrize("sign", [-1.0, 1.0])
def test_bisection_finds_roots_of_any_size(sign, extended):
    program = program_of("x", "y^3 / x")
    program = program.extended_about(0.0) if extended else program
    x, ends = np.geomspace(1e-60, 1e9, 29), np.full(29, sign)
    found = program.bisect(Threshold(1, -sign, 8 * sign), x, 1e-100 * ends, 1e8 * ends, 55)
    np.testing.assert_allclose(found, sign * 2 * np.cbrt(x), rtol=1e-12)


def test_bisection_stops_short_of_where_a_formula_is_undefined():
    program = program_of("1 + sqrt(x - y)")
    (found,) = program.bisect(Threshold(0, 1.0), 3.0, np.array([1.0]), np.array([10.0]), 42)
    assert 3 - 1e-11 < found <= 3


def test_a_pickled_program_knows_whether_it_has_a_table():
    program, table = program_of("x + y"), Piecewise(np.array([0.0, 1.0]), np.ones((1, 3, 2)))
    for each, has_table in [(program.bind([]), False), (program.bind([], table), True)]:
        assert pickle.loads(pickle.dumps(each)).has_table == has_table
