import numpy as np
import pytest

from validation import pytransport
from validation.reference import BULK_ROWS, FIELDS_CASES, reference_table, sides_of, tolerance_met


def test_every_table_is_here():
    assert len(FIELDS_CASES) == 7


@pytest.mark.parametrize("case", FIELDS_CASES)
def test_default_settings_meet_the_tolerance_and_say_so_honestly(computed, case):
    result, table = computed(case), reference_table(case)
    true = tolerance_met(result, table)
    assert max(true, result.error) <= 1e-5
    own = np.linalg.norm(table["S_err"][:BULK_ROWS]) / np.linalg.norm(table["S"][:BULK_ROWS])
    assert true <= 3 * result.error + own


@pytest.mark.parametrize("case", [case for case in FIELDS_CASES if case != "hyperinflation"])
def test_pytransport_agrees_within_the_errors_of_each_row(computed, case):
    result, table = computed(case, tol=1e-7), pytransport.stored_table(case)
    difference = np.abs(result.fnl(*sides_of(table)) - table["fnl"])
    assert np.all(difference <= 3 * table["fnl_err"])
    # The tables give no error for P, and squeezed rows differ from equilateral ones at the same k.
    assert pytransport.power_difference(result, table) < pytransport.LIMIT
    assert pytransport.power_difference(result, table[table["k1"] == table["k3"]]) < 1e-6
