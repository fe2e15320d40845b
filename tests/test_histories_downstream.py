"""Everything downstream of a history, with one field and with two."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.cli import main

SIDES = ([0.05, 0.1, 0.2], [0.05, 0.06, 0.2], [0.05, 0.05, 0.01])
SLOW = {"H": 1e-5, "epsilon": 1e-3, "eta": 0.03}
ONE = pm.Scenario(
    history={**SLOW, "c_s": 0.5, "lambda_over_sigma": "(1 - c_s^2) / 2"}, k_min=0.01, k_max=0.2
)
TWO = pm.Scenario(
    history={**SLOW, "turn_rate": "w * tanh(N + 1)", "mass_squared": 6.25, "cubic": 1500},
    parameters={"w": 0.5},
    readout_efolds=16,
    k_min=0.01,
    k_max=0.2,
)


@pytest.fixture(scope="module", params=[ONE, TWO], ids=["one", "two"])
def result(request):
    return pm.compute(request.param)


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("agg")
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


def test_it_comes_back_whole(result, tmp_path):
    result.save(tmp_path / "result.npz")
    for copy in (pm.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result))):
        assert (copy.scenario, copy.summary()) == (result.scenario, result.summary())
    assert f"{1 + ('turn_rate' in result.scenario.history)}-field history" in repr(result)


def test_expansions_and_exports(result, tmp_path):
    expansion = result.expand(tol=1e-4)
    expansion.save(tmp_path / "alpha.npz")
    loaded = pm.load(tmp_path / "alpha.npz")
    assert loaded.origin["scenario"]["history"] == result.scenario.history
    assert pm.relative_difference(loaded, result) < 1e-4
    output = tmp_path / "alpha.txt"
    assert not main(
        ["export", str(tmp_path / "alpha.npz"), "--format", "fortran", "-o", str(output)]
    )
    assert output.read_text().startswith("pyprimodal-expansion")
    result.export_spectra(tmp_path / "spectra.dat")
    k, power, _ = np.loadtxt(tmp_path / "spectra.dat").T
    inside = (k > result.k_min) & (k < result.k_max)
    assert power[inside] / result.power(k[inside]) == pytest.approx(1, rel=2e-5)


def test_parts_checks_modes_and_narrowing(result):
    whole, parts = result.shape(*SIDES), result.contributions().values()
    assert sum(part.shape(*SIDES) for part in parts) / whole == pytest.approx(1, rel=1e-5)
    assert pm.checks.direct(result.scenario, *SIDES) / whole == pytest.approx(1, rel=1e-4)
    assert result.scenario.modes([0.05]).power[0] / result.A_s == pytest.approx(1, rel=1e-5)
    narrow = result.narrowed(0.06, 0.1)
    assert narrow.fnl(0.1, 0.08, 0.06) == pytest.approx(result.fnl(0.1, 0.08, 0.06), rel=1e-4)


@pytest.mark.parametrize("width", [1e10, 1e25])
def test_a_wide_range_is_stored_and_agrees_with_a_narrow_one(result, width, tmp_path):
    readout = result.scenario.readout_efolds and np.log(width) + 14
    pm.compute(result.scenario.replace(k_max=0.01 * width, readout_efolds=readout)).save(
        tmp_path / "wide.npz"
    )
    wide = pm.load(tmp_path / "wide.npz")
    assert bool(wide.settings["nodes"]) == (width < 1e20)
    assert wide.fnl(*SIDES) == pytest.approx(result.fnl(*SIDES), rel=1e-4)


def test_the_command_solves_for_the_hubble_rate(result, tmp_path, capsys):
    result.scenario.save(tmp_path / "history.toml")
    changes = ["--set", "solve_for=H", "--set", "A_s=2e-9"]
    assert not main(["run", str(tmp_path / "history.toml"), "--json", *changes])
    found = json.loads(capsys.readouterr().out)["parameters"]["H"]
    assert found == pytest.approx(1e-5 * np.sqrt(2e-9 / result.A_s), rel=1e-5)


@pytest.mark.parametrize(
    ("scenario", "key", "values"), [(ONE, "c_s", [0.3, 0.6]), (TWO, "mass_squared", [5.0, 8.0])]
)
def test_a_scan_of_a_key_resumes(scenario, key, values, tmp_path, pyplot):
    def run(**changes):
        changed = scenario.replace(solve_for="H", A_s=2e-9, **changes)
        with ThreadPoolExecutor(1) as pool:
            return pm.scan(changed, tmp_path, grid={key: values}, executor=pool, progress=False)

    rows = run()
    last = tmp_path / rows["file"][1]
    assert pm.load(last).scenario == scenario.replace(**{key: values[1], "H": rows["H"][1]})
    written = last.stat().st_mtime_ns
    assert run(eta="eta(N) = 3e-2").tolist() == rows.tolist()
    assert last.stat().st_mtime_ns == written
    with pytest.raises(pm.FileError, match="different scan"):
        run(eta=None)
    assert "eta = 0.03" in pm.plot.scan(tmp_path).get_title()


@pytest.mark.parametrize(
    ("scenario", "labels"),
    [
        (ONE, ["$H$", r"$\epsilon$", r"$\eta$", "$c_s$"]),
        (TWO, [r"$\epsilon$", r"$\eta$", "turn rate", "$m^2 / H^2$"]),
    ],
)
def test_the_background_shows_a_historys_own_functions(scenario, labels, pyplot, tmp_path):
    result = pm.compute(scenario)
    panels = pm.plot.background(result)
    assert all(a.get_ylabel().startswith(b) for a, b in zip(panels, labels, strict=True))
    if scenario is TWO:
        times, rate = panels[2].lines[0].get_data()
        assert rate == pytest.approx(0.5 * np.tanh(times + 1), abs=1e-8)
        assert panels[3].lines[0].get_ydata() == pytest.approx(6.25)
    else:
        with pytest.raises(pm.InputError, match="Unknown quantity 'turn_rate'"):
            pm.plot.background(result, "turn_rate")
    result.save(tmp_path / "result.npz")
    picture = ["-o", str(tmp_path / "picture.svg")]
    assert not main(["plot", str(tmp_path / "result.npz"), "--kind", "background", *picture])


@pytest.mark.parametrize(("turn", "mass"), [(0.5, 6.25), (-300.0, 1e6)])
def test_the_path_of_a_steady_turn_is_a_circle(turn, mass, pyplot):
    result = pm.compute(TWO.replace(eta=None, turn_rate=turn, mass_squared=mass), 1e-3)
    x, y = pm.plot.path(result)[0].lines[1].get_data()
    radius = np.sqrt(2e-3) / turn
    assert np.hypot(x, y - radius) == pytest.approx(abs(radius), rel=1e-6)
    with pytest.raises(pm.InputError, match="no fields to choose"):
        pm.plot.path(result, ["N", "s"])
