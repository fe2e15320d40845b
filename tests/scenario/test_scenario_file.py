import pytest

import pyprimodal as pm
from pyprimodal.scenario.file import example_names, example_path

CLEAN = example_path("quadratic").read_text()
FORMULA = "m^2 * phi^2 / 2"


def read(tmp_path, content):
    path = tmp_path / "typed.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return pm.Scenario.from_file(path)


def renamed(name):
    return CLEAN.replace(FORMULA, f"{name}^2 * phi^2 / 2").replace("\nm =", f"\n{name} =")


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le")),
        ("# Größe\n" + CLEAN.replace("^2", "²").replace("*", "×")).encode("cp1252"),
        ("# Модель\n" + CLEAN).encode("cp1251"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.upper(),
        CLEAN.replace("\nm =", "\nM =").replace("canonical", "Canonical"),
        CLEAN.replace("phi_", "φ-").replace('"', "”").replace(" = ", "\xa0=\xa0"),
        CLEAN.replace('"', ""),
        *(
            CLEAN.replace(FORMULA, formula)
            for formula in (
                "m**2*phi**2/2.d0",
                "½ m²φ²",
                "m^2 exp(2 ln(ϕ)) / 2",
                "−m² · (−Phi²) / 2",
            )
        ),
        *(
            CLEAN.replace("6e-06", value)
            for value in ("6.d-6", "6.e-6", ".000006", "6×10⁻⁶", "6,0e−6", '"6e-6"', "3/5e5 # mass")
        ),
        *(renamed(name) for name in ("lambda", "λ", "gamma", "E", "N", "S", "A_s", "m_φ", "M₀")),
    ],
)
def test_forms_of_one_scenario(tmp_path, content):
    typed, clean = read(tmp_path, content), pm.Scenario.example("quadratic")
    assert (typed.k_min, typed.k_max, typed.k_pivot) == (clean.k_min, clean.k_max, clean.k_pivot)
    found, expected = (scenario.background()(1.0) for scenario in (typed, clean))
    assert (found.H, found.eta) == pytest.approx((expected.H, expected.eta), rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("phi_pivot", "phi_pivt"), "Did you mean 'phi_pivot'"),
        (CLEAN.replace("[scales]", "[scale]"), "Did you mean 'scales'"),
        (CLEAN.replace("[scales]", ""), r"k_pivot belongs under \[scales\]"),
        (CLEAN.replace("[model]", ""), r"under a heading, such as \[model\]"),
        (CLEAN + "K_MAX = 1\n", "given twice"),
        (CLEAN + "k_max = 1\n", "given twice"),
        (CLEAN.replace("m = ", "m "), "line 8"),
        (CLEAN.replace("18.0", "18,000"), "decimals or thousands"),
        (CLEAN.replace("18.0", "18 GeV"), "no name or unit"),
        (CLEAN.replace("6e-06", "nan"), "finite"),
        (CLEAN.replace("6e-06", "9" * 5000), "limit|digits"),
        (CLEAN.replace(FORMULA, "m^2 * M * phi^2"), "Unknown symbol 'M'"),
        (CLEAN.replace(FORMULA, "W = m^2 * phi^2"), "right-hand side alone"),
        (CLEAN.replace("phi^2", "φ^2").encode("cp1253"), "Save it as UTF-8"),
        (CLEAN + "x = " + "[" * 5000 + "]" * 5000, "nested"),
        (CLEAN + "#" * 100_000, "larger than the limit"),
    ],
    ids=range(16),
)
def test_what_is_unclear_gets_a_message(tmp_path, content, message):
    with pytest.raises(pm.PrimodalError, match=f"typed.toml.*({message})"):
        read(tmp_path, content)


# Each of these takes up to a second, and is computed by other tests.
SLOW = {"resonant_fast", "dbi_resonant", "kink", "fastest_monodromy"}


@pytest.mark.parametrize("name", sorted(set(example_names()) - SLOW))
def test_every_example_computes(computed, name):
    assert computed(name).error <= 1e-5
