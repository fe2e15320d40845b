"""Everything downstream of a scenario, with several fields."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.cli import main
from pyprimodal.inin.plan import Plan
from pyprimodal.plot.canvas import field_label

SIDES = ([0.05, 0.1, 0.2, 0.1], [0.05, 0.06, 0.2, 0.08], [0.05, 0.05, 0.002, 0.03])


@pytest.fixture(scope="module")
def result(computed):
    return computed("quasi_single_field")


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("agg")
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


def rows_of(result):
    return {line[:18].strip(): line[18:] for line in result.summary().splitlines()}


def test_higgs_r2_is_the_same_in_the_einstein_frame(computed):
    """With F = exp(sqrt(2/3) phi), the metric is diag(1, 1 / F) and the potential is V / F^2."""
    jordan = computed("higgs_r2")
    (s, h), xi = jordan.scenario.phi_start, jordan.scenario.parameters["xi"]
    F = "exp(sqrt(2/3)*phi)"
    einstein = pm.compute(
        jordan.scenario.replace(
            fields=["phi", "h"],
            coupling=None,
            metric=[1, f"1/{F}"],
            potential=f"(3/4*M^2*({F} - 1 - xi*h^2)^2 + lam*h^4/4)/{F}^2",
            phi_start=[np.sqrt(1.5) * np.log(1 + s + xi * h**2), h],
        )
    )
    assert einstein.A_s == pytest.approx(jordan.A_s, rel=1e-6)
    assert pm.relative_difference(einstein, jordan) < 1e-5
    assert jordan.A_s == pytest.approx(2.1e-9, rel=0.05)
    assert jordan.n_s == pytest.approx(0.965, abs=0.002)


def test_a_coupling_needs_no_fields():
    """F = 1 + phi with no kinetic term is Starobinsky's model."""
    usual = pm.Scenario.example("starobinsky").solved().replace(k_min=0.002, k_max=0.2)
    start = np.expm1(np.sqrt(2 / 3) * usual.phi_start)
    jordan = usual.replace(coupling="1 + phi", metric=0, potential="3/4*M^2*phi^2", phi_start=start)
    assert pm.relative_difference(pm.compute(jordan), pm.compute(usual)) < 1e-5


def test_sixteen_equal_fields_are_one():
    names = [f"x{i}" for i in range(16)]
    one = pm.Scenario.example("quadratic").replace(
        efolds_after_start=12, readout_efolds=12, k_min=0.02, k_max=0.1
    )
    many = one.replace(
        fields=names,
        potential=f"m^2*({' + '.join(f'{x}^2' for x in names)})/2",
        phi_start=[one.phi_start / 4] * 16,
    )
    assert pm.relative_difference(pm.compute(many, 1e-4), pm.compute(one)) < 1e-4


@pytest.mark.parametrize("name", ["double_quadratic", "three_fields"])
def test_a_stored_result_is_whole(computed, name, tmp_path):
    saved = computed(name)
    saved.save(tmp_path / "result.npz")
    loaded = pm.load(tmp_path / "result.npz")
    assert loaded.scenario == saved.scenario
    assert loaded.summary() == saved.summary()


def test_a_named_pivot_and_end_are_obeyed_and_stored(tmp_path):
    scenario = pm.Scenario.example("double_quadratic").replace(
        chi_pivot=9.0, phi_end={"phi": 9.0}, readout_efolds=None, dphi_start=None
    )
    pm.compute(scenario).save(tmp_path / "result.npz")
    loaded = pm.load(tmp_path / "result.npz")
    assert loaded.scenario == scenario
    assert loaded.background.samples.phi[0, -1] == pytest.approx(9)
    rows = rows_of(loaded)
    assert rows["at the pivot"].endswith("chi = 9")
    assert "attractor" in rows["start"]
    assert "as asked" not in rows["readout"]


def test_the_summary(result):
    rows = rows_of(result)
    assert rows["fields"] == "r, theta"
    now = result.background(0.0)
    assert f"= {now.turn_rate:.4g}, and m^2 / H^2 = {now.masses_squared[0]:.4g} " in rows[""]
    assert rows["metric"] == "[1, 0]"
    assert rows["readout"] == "20.00 e-folds after the pivot, as asked"
    share = result.isocurvature_power(0.05) / result.A_s
    assert float(rows["isocurvature"].split()[0]) == pytest.approx(share, rel=1e-3)
    assert "start" not in rows


def test_solving_for_the_amplitude(result):
    solved = pm.compute(result.scenario.replace(solve_for="V0", A_s=2.1e-9))
    assert solved.A_s == pytest.approx(2.1e-9, rel=1e-5)
    assert solved.fnl(*SIDES) == pytest.approx(result.fnl(*SIDES), rel=1e-4)


def test_parts_checks_and_modes(result):
    whole = result.shape(*SIDES)
    assert sum(part.shape(*SIDES) for part in result.contributions().values()) == pytest.approx(
        whole, rel=1e-5
    )
    assert pm.checks.direct(result.scenario, *SIDES, tol=1e-6) == pytest.approx(whole, rel=1e-4)
    assert result.scenario.modes([0.01]).power[0] == pytest.approx(result.power(0.01), rel=1e-4)
    assert pm.checks.convergence(result, (20, 30)) < 1e-2
    assert pm.checks.consistency(result).difference > 0.1  # the relation is for one field
    slow_roll = 2 * (result.background(0.0).H / np.pi) ** 2
    assert result.tensor_power(0.05) == pytest.approx(slow_roll, rel=0.01)


def test_expansions_and_exports(result, tmp_path, capsys):
    expansion = result.expand(size=30)
    assert pm.relative_difference(expansion, result) < 1.1 * expansion.error < 1e-2
    expansion.save(tmp_path / "expansion.npz")
    assert np.array_equal(pm.load(tmp_path / "expansion.npz").coefficients, expansion.coefficients)
    output = tmp_path / "coefficients.txt"
    assert not main(["export", "quasi_single_field", "--format", "fortran", "-o", str(output)])
    assert output.stat().st_size


def test_a_scan_over_the_start_resumes(result, tmp_path):
    def run(scenario):
        with ThreadPoolExecutor(1) as executor:
            options = {"points": tmp_path / "points.csv", "executor": executor, "progress": False}
            return pm.scan(scenario, tmp_path / "scan", **options)

    (tmp_path / "points.csv").write_text("R_start,dθ_start\n0.21147,-0.2902\n0.212,-0.28\n")
    rows = run(result.scenario)
    assert rows["A_s"][0] == pytest.approx(result.A_s, rel=1e-12)
    second = tmp_path / "scan" / rows["file"][1]
    assert pm.load(second).scenario == result.scenario.replace(r_start=0.212, dtheta_start=-0.28)
    written = second.stat().st_mtime_ns
    assert run(result.scenario.replace(metric=[[1, 0], [0, "r**2"]])).tolist() == rows.tolist()
    assert second.stat().st_mtime_ns == written
    with pytest.raises(pm.FileError, match="different scan"):
        run(result.scenario.replace(metric=[[1, 0], [0, "2*r^2"]]))


def test_the_command_varies_a_field_called_phi(tmp_path):
    vary = ["--vary", "phi_start=12:12.5:2", "--vary", "chi_start=11.9:11.9:1"]
    assert not main(["scan", "double_quadratic", *vary, "--quiet", "-o", str(tmp_path)])
    assert pm.load(tmp_path / "point_0001.npz").scenario.phi_start == (12.5, 11.9)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"phi_start": [1]}, "Unknown name to vary.*r_start"),
        ({"r_pivot": [1], "efolds_after_start": [1]}, "only one of"),
        ({"r_end": [1], "theta_end": [1]}, "only one of"),
        ({"dr_start": [1]}, "give dphi_start"),
    ],
)
def test_what_cannot_vary(result, tmp_path, grid, message):
    with pytest.raises(pm.InputError, match=message):
        pm.scan(result.scenario.replace(dphi_start=None), tmp_path, grid=grid)


def test_the_path_shows_the_background(computed, pyplot):
    three = computed("three_fields")
    plane, turning, masses = pm.plot.path(three, ["psi", "χ"])
    times, rate = turning.lines[0].get_data()
    state = three.background(times)
    assert times[[0, -1]] == pytest.approx([-14, 26])
    assert np.allclose(plane.lines[1].get_data(), state.phi[[2, 1]])
    assert (plane.get_xlabel(), plane.get_ylabel()) == (r"$\psi$", r"$\chi$")
    assert np.allclose(rate, state.turn_rate)
    assert np.allclose([line.get_ydata() for line in masses.lines], state.masses_squared)
    with pytest.raises(pm.InputError, match="Unknown field 'r'"):
        pm.plot.path(three, ["phi", "r"])
    with pytest.raises(pm.InputError, match="two fields or more"):
        pm.plot.path(computed("quadratic"))


def test_the_background_has_a_line_for_each_field(result, pyplot):
    for axes in pm.plot.background(result, ["phi", "dphi"]):
        axes.figure.canvas.draw()
        assert [line.get_label() for line in axes.lines] == ["$r$", r"$\theta$"]


def test_labels_of_fields():
    names = ["phi2", "h_u", "Omega", "axion", "Chi"]
    assert [*map(field_label, names)] == [r"$\phi_{2}$", "$h_{u}$", r"$\Omega$", "axion", "Chi"]


@pytest.mark.parametrize(
    "kind",
    ["slice", "residual", "tetrapyd", "limits", "convergence", "power", "background", "path"],
)
def test_every_kind_of_picture(result, pyplot, tmp_path, kind):
    result.save(tmp_path / "result.npz")
    small = ["--size", "10"] if kind in ("residual", "convergence") else []
    picture = tmp_path / "picture.svg"
    assert not main(
        ["plot", str(tmp_path / "result.npz"), "--kind", kind, "-o", str(picture), *small]
    )
    assert "<path" in picture.read_text()


def test_the_isocurvature_is_refined_from_a_poor_plan_or_warns(computed, monkeypatch):
    result, k = computed("three_fields"), np.array([0.01, 0.1])
    expected = computed("three_fields", tol=1e-7).isocurvature_power(k)
    monkeypatch.setattr("pyprimodal.inin.bands.Bands.plan", lambda *_: Plan(3.0, 0.2))
    np.testing.assert_allclose(result.isocurvature_power(k), expected, rtol=1e-5)
    monkeypatch.setattr("pyprimodal.spectra.scalars.MOST_STRENGTH", 0.0)
    with pytest.warns(pm.AccuracyWarning, match="isocurvature spectrum"):
        assert result.isocurvature_power(k) != pytest.approx(expected, rel=1e-5, abs=0)
