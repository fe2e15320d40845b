"""A history as people type it, change it and get it wrong."""

import pytest

import pyprimodal as pm
from pyprimodal.scenario.changes import variable_names, with_changes
from pyprimodal.support.archive import kind_of

PLAIN = "[history]\nH = 1e-5\nepsilon = 0.01\n"
SOUND = PLAIN + 'eta = "0.02 * N"\nc_s = 0.5\nlambda_over_sigma = "(1 - c_s^2) / 2"\n'
MODEL = '[model]\npotential = "phi^2"\n'


@pytest.fixture
def read(tmp_path):
    def scenario(text):
        (tmp_path / "typed.toml").write_text(text, encoding="utf-8")
        return pm.Scenario.from_file(tmp_path / "typed.toml")

    return scenario


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("[history]", "[History]"),
        ("[history]", '[model]\nkind = "history"\n[history]'),
        ("H = 1e-5", "H = 1,0e-5"),
        ("H = 1e-5", 'h = "H = 1.d-5"'),
        ("epsilon = 0.01", "ϵ = 0,01"),
        ("epsilon = 0.01", 'epsilon_1 = "1e-2"'),
        ("eta =", "eta(N) ="),
        ("eta =", '"η (N)" ='),
        ("eta =", "epsilon_2 ="),
        ('"0.02 * N"', '"η(N) = 0.02 * N"'),
        ('"0.02 * N"', '"eta[N_] := 0.02 * N"'),
        ('eta = "0.02 * N"', "η(N) = 0.02 * N"),
        ("c_s = 0.5", "cₛ(N) = 1/2"),
        ("c_s = 0.5", "sound speed = .5"),
        ("lambda_over_sigma", "lambda/Sigma"),
        ("lambda_over_sigma", "λ / Σ"),
        ("c_s^2", "c_s(N)^2"),
        ("c_s^2", "c_s[N]^2"),
    ],
)
def test_a_history_is_read_as_papers_write_it(read, clean, typed):
    rows = [list(read(text)._formula_rows()) for text in (SOUND, SOUND.replace(clean, typed))]
    assert rows[0] == rows[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MODEL + PLAIN, "with potential.*keep one of the two"),
        (PLAIN + '[model]\nkind = "dbi"', "keep one of the two"),
        (PLAIN + '[model]\nfields = ["a", "b"]', "keep one of the two"),
        (PLAIN.replace("history", "model"), r"H belongs under \[history\], which takes the place"),
        ("epsilon(N) = 0.01", r"must stand under a heading, such as \[history\]"),
        ("eta = 0.01\n" + MODEL, r"such as \[parameters\]"),
        ("[scales]\nk_min = 0.01", r"no model.*\[history\]"),
        ("[history]", "needs H"),
        (PLAIN + "k_min = 0.01", r"k_min belongs under \[scales\]"),
        (PLAIN + "readout_efolds = 9", r"belongs under \[background\]"),
        (PLAIN + "N1 = 9", r"constant belongs under \[parameters\]"),
        (PLAIN + "[background]\neta = 1", r"eta belongs under \[history\]"),
        (PLAIN + "[parameters]\neta(N) = 1", r"belongs under \[history\]"),
        (PLAIN + "phi_start = 9", "takes no phi_start"),
        (PLAIN + "[background]\nefolds_before_end = 55", "takes no efolds_before_end.*N counts"),
        (PLAIN + "eta_H = 3", "Papers differ over eta"),
        (PLAIN + "δ(N) = 3", "Papers differ over eta"),
        (PLAIN + 'eta = "eta_V(N) = 3"', "If that is eta as defined here"),
        (PLAIN + "m_s^2/H^2 = 3", "Papers differ over the mass"),
        (PLAIN + "mass = 3", "Papers differ over the mass"),
        (PLAIN + "Ω = 3", "Here turn_rate is"),
        (PLAIN + "c_s² = 0.1", "speed itself"),
        (PLAIN + "eta(t) = 1", "a function of N"),
        (PLAIN + "ε(N) = 1", "gives epsilon twice"),
        (PLAIN + 'eta = "1,000"', "decimals or thousands"),
        (PLAIN + "eta = [1, 2]", "must be a number or a formula"),
        (PLAIN + 'eta = "t"', "Unknown symbol 't'.*time is N"),
        (PLAIN + 'lambda_over_sigma = "epsilon(0)"', "could be a product, or epsilon at another"),
        (PLAIN + 'lambda_over_sigma = "eta(N - 1)"', "could be a product"),
        (PLAIN + 'lambda_over_sigma = "eta(N"', "could be a product"),
        (PLAIN + "[parameters]\nH = 1", r"H is the history's own.*H0, or give its value"),
        (PLAIN + "[parameters]\nN = 1", r"N is the history's own.*N0\.$"),
        (PLAIN + '[parameters]\na = "2 * H"', "depends on the history's H"),
        (SOUND + '[normalisation]\nsolve_for = "eta"\nA_s = 2e-9', "give eta as a number"),
    ],
)
def test_a_mistake_is_told_its_mend(read, text, message):
    with pytest.raises(pm.InputError, match=message):
        read(text)


def test_a_product_with_a_key_is_still_a_product(read):
    rows = dict(read(PLAIN + 'lambda_over_sigma = "epsilon(3 - eta) (1 + N)"')._formula_rows())
    assert rows["lambda_over_sigma"] == "epsilon * (3 - eta) * (1 + N)"


def test_keys_as_arguments_are_pointed_to_history():
    with pytest.raises(pm.InputError, match=r'history=\{"H": 1e-05, "epsilon": 0.01\}'):
        pm.Scenario(H=1e-5, epsilon=0.01)


def test_changes_add_and_remove_keys(read):
    plain, sound = read(PLAIN), read(SOUND)
    assert plain.replace(c_s=0.5, lambda_over_sigma="(1 - c_s^2) / 2", η="0.02 * N") == sound
    assert with_changes(plain, ["η(N)=0.02 * N", "cs=0,5", "λ/Σ=(1 - c_s^2) / 2"]) == sound
    assert sound.replace(eta=None, c_s=None, lambda_over_sigma=None, cubic=None) == plain
    assert with_changes(sound, ["eta=none", "c_s=None", "lambda_over_sigma=none"]) == plain
    assert with_changes(plain, ["epsilon=eps * exp(N)", "eps=0.1"]).parameters == {"eps": 0.1}
    with pytest.raises(pm.InputError, match="needs H"):
        with_changes(plain, ["H=none"])
    with pytest.raises(pm.InputError, match="eta is set twice"):
        with_changes(plain, ["eta=1", "eta(N)=2"])


def test_a_scan_is_offered_no_start(read):
    names = set(variable_names(read(PLAIN)))
    assert names == {"H", "epsilon", "readout_efolds", "k_pivot", "k_min", "k_max", "A_s"}


def test_a_saved_history_has_no_model_and_is_known_as_a_scenario(read, tmp_path):
    read(SOUND).save(tmp_path / "saved.txt")
    assert (tmp_path / "saved.txt").read_text().startswith("[history]\n")
    (tmp_path / "plain.txt").write_text(PLAIN)
    assert kind_of(tmp_path / "plain.txt") == "scenario"
