import json
import random
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path

import pytest

import pyprimodal as pm
from pyprimodal.scenario.lenient.textfile import parse_number, read_table
from pyprimodal.scenario.parameters import unused_parameters

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def scenario(name):
    return pm.Scenario.from_file(INPUTS / f"{name}.toml")


def triangles(path):
    return read_table(path, labels=True).columns(("k1",), ("k2",), ("k3",)).tolist()


def scan(model, folder, **grid):
    with ThreadPoolExecutor(1) as executor:
        return pm.scan(model, folder, grid=grid, executor=executor, progress=False)


def test_a_raised_letter_is_a_power():
    assert pm.compute(scenario("superscript_letter")).n_s == pytest.approx(0.963379, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("product_in_exponent", "could mean two things"),
        ("flattened_power_of_ten", "power of ten"),
        ("case_list", "phi, m, M, lambda, Lambda"),
    ],
)
def test_unclear_scenarios(name, message):
    with pytest.raises(pm.InputError, match=message):
        scenario(name)


@pytest.mark.parametrize("name", ["nested_max", "long_product"])
def test_large_formulas_that_are_quadratic_on_the_path(name):
    large = scenario(name)
    plain = large.replace(potential="m^2 phi^2")
    assert large.background()(0.0).eta == pytest.approx(plain.background()(0.0).eta, rel=1e-7)


def test_a_power_that_overflows_is_refused():
    with pytest.raises(pm.ModelError):
        scenario("nested_power").background()


def test_unused_parameters(tmp_path):
    with pytest.warns(UserWarning, match=r"Nothing uses .* M, c"):
        typed = scenario("unused_parameter")
    with pytest.warns(UserWarning, match=r"Nothing uses .* M, c"):
        scan(typed, tmp_path, c=[0.1])
    assert unused_parameters({"m": 1, "p": 2, "c": 3}, ["m φᵖ", None], ["phi"]) == ["c"]
    model = typed.replace(potential=lambda phi, m, c: m * phi + c)
    assert unused_parameters(model.parameters, [model.potential], ["phi"]) == ["M"]


def test_a_scan_of_format_1_resumes_with_the_meaning_that_it_had(tmp_path):
    model = scenario("superscript_letter")
    as_read_then = model.replace(potential="V0*(phi/mu)*p")
    first = scan(as_read_then, tmp_path, p=[2.0])
    manifest = json.loads((tmp_path / "scan.json").read_text())
    manifest["format_version"] = 1
    manifest["scenario"]["model"]["potential"] = model.potential
    (tmp_path / "scan.json").write_text(json.dumps(manifest))
    assert scan(as_read_then, tmp_path, p=[2.0]) == first
    with pytest.raises(pm.FileError, match="differs in its scenario"):
        scan(model, tmp_path, p=[2.0])


def test_a_first_row_is_data_and_a_wrong_header_is_refused():
    assert triangles(INPUTS / "first_row.csv") == [[1e-3] * 3, [0.1, 0.08, 0.05], [0.05] * 3]
    with pytest.raises(pm.InputError, match="cos_theta"):
        triangles(INPUTS / "wrong_header.csv")


def spelt(rng):
    """A number in one of its spellings, and its value."""
    digits, power = f"{rng.uniform(-9, 9):.2f}", rng.randint(-12, 12)
    exact = Decimal(digits).scaleb(power)
    forms = [f"{digits}{mark}{power}" for mark in ("e", "D", "*10^", "x10**")]
    forms += [f"{exact:f}", f"{digits}×10{str(power).translate(RAISED)}", f"{4 * exact:f}/4"]
    return rng.choice(forms), float(exact)


def test_random_numbers():
    rng = random.Random(3)
    for _ in range(1000):
        text, exact = spelt(rng)
        assert parse_number(text) == parse_number(text.replace(".", ","), ",") == exact, text
    for text in ("1/0", "6×10-6", "1.2.3×10^2", "10^999", "1/2/3", "2×1015", "1_0", ""):
        assert parse_number(text) is None


def test_random_tables_are_read_whole_and_no_slip_is_passed_over(tmp_path):
    rng, path = random.Random(4), tmp_path / "table.csv"
    slips = ["1×10-3", "nan", "~0.1", "0.1?", "pi/10", "½", "#REF!", "0.1Mpc", "(1/3)", "kmin"]
    for _ in range(300):
        cells = [[spelt(rng) for _ in range(3)] for _ in range(rng.randint(3, 5))]
        rows = [[text for text, _ in row] for row in cells]
        top = rng.choice([[], [["k1", "k2", "k3"]], [["Triangles"], ["K_1", "K_2", "K_3"]]])
        separator, has_slip = rng.choice(",;\t| "), rng.random() < 0.5
        if has_slip:
            for place in rng.sample(range(3), rng.randint(1, 3)):
                rows[0][place] = rng.choice(slips)
        path.write_text("\n".join(map(separator.join, top + rows)), encoding="utf-8")
        if has_slip:
            with pytest.raises(pm.InputError):
                triangles(path)
        else:
            assert triangles(path) == [[exact for _, exact in row] for row in cells]


def test_a_wrong_header_in_a_comment_is_refused(tmp_path):
    (tmp_path / "table.txt").write_text("# k1 k2 cos_theta\n0.2 0.2 0.3\n")
    with pytest.raises(pm.InputError, match="cos_theta"):
        triangles(tmp_path / "table.txt")


def test_a_bad_line_with_long_runs_of_spaces_gets_its_message(tmp_path):
    (tmp_path / "spaces.toml").write_text(" " * 40_000 + "m" + " " * 40_000 + "6")
    with pytest.raises(pm.InputError, match="key = value"):
        pm.Scenario.from_file(tmp_path / "spaces.toml")


def test_a_stored_formula_that_is_now_unclear_keeps_its_meaning():
    result = pm.load(Path(__file__).parents[1] / "data/format1/ambiguous_formula.npz")  # m^2 phi^2n
    assert result.scenario.modes(0.15).power[0] == pytest.approx(result.power(0.15), rel=1e-3)
    assert "m^2 * phi^2 * n" in result.summary()
