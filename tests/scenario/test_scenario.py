import pickle

import numpy as np
import pytest

import pyprimodal as pm

DBI = pm.Scenario.example("dbi")


def test_replace_copies_and_the_original_cannot_change():
    steeper = DBI.replace(beta=0.35, k_max=0.1)
    assert (steeper.parameters["beta"], steeper.k_max) == (0.35, 0.1)
    assert DBI == pm.Scenario.example("dbi") != steeper
    assert pickle.loads(pickle.dumps(steeper)) == steeper
    with pytest.raises(TypeError):
        DBI.parameters["beta"] = 1


def test_built_in_code_equals_the_file():
    settings = {"phi_start": 18, "phi_pivot": 15.3, "k_min": 0.208759 / 550, "k_max": 0.208759}
    built = pm.Scenario(potential="m^2 * phi^2 / 2", parameters={"m": 6e-6}, **settings)
    assert built == pm.Scenario.example("quadratic")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"betta": 1}, "Did you mean 'beta'"),
        ({"beta": np.nan}, "finite number"),
        ({"beta": True}, "finite number"),
        ({"k_min": 1.0}, "reversed"),
        ({"k_min": -1.0}, "positive"),
        ({"k_pivot": 0}, "positive"),
        ({"kind": "canonical"}, "needs potential, but"),
        ({"warp": "lamb / phi^4"}, "Unknown symbol 'lamb'"),
        ({"warp": "X"}, "Unknown symbol 'X'"),
        ({"phi_pivot": 0.4, "efolds_before_end": 50}, "exactly one"),
    ],
)
def test_bad_settings(changes, message):
    with pytest.raises(pm.InputError, match=message):
        DBI.replace(**changes)


def test_a_parameter_is_solved_for_the_amplitude(computed):
    result = computed("starobinsky")
    assert result.A_s == pytest.approx(2.1e-9, rel=1e-6, abs=0)
    assert result.n_s == pytest.approx(1 - 2 / 55, abs=2e-3)
    assert result.scenario.solve_for is None
    assert result.scenario.parameters["M"] == pytest.approx(
        np.sqrt(24 * np.pi**2 * 2.1e-9) / 55, rel=0.06
    )
    steeper = pm.compute(DBI.replace(solve_for="lam", A_s=2.1e-9, beta=0.33))
    assert steeper.A_s == pytest.approx(2.1e-9, rel=1e-6, abs=0)


def test_what_cannot_be_solved_for():
    spare = DBI.replace(parameters={**DBI.parameters, "spare": 1.0})
    with pytest.raises(pm.ModelError, match="does not depend on spare"):
        spare.replace(solve_for="spare", A_s=2e-9).solved()
    with pytest.raises(pm.InputError, match="is solved for"):
        DBI.replace(solve_for="lam", A_s=2e-9).replace(lam=1e15)
    with pytest.raises(pm.InputError, match="together"):
        DBI.replace(A_s=2e-9)
