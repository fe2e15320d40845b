"""Summaries, pictures, measures and scans of results that hold no table."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure

import pyprimodal as pm
from pyprimodal.errors import LateStartError, SizeError
from pyprimodal.inin.on_demand import OnDemand
from pyprimodal.plot.resolution import resolved_line
from pyprimodal.plot.triangles import draw_slice
from pyprimodal.shapes.measures import least_that_counts
from pyprimodal.shapes.quadrature import random_rule

RESONANT = pm.Scenario.example("resonant")


@pytest.fixture
def no_tables(monkeypatch):
    monkeypatch.setattr("pyprimodal.inin.refinement._QUICK_NODES", 0)


@pytest.fixture
def no_squeezed(monkeypatch, no_tables):
    """Squeezed triangles are refused for their size."""
    shape = OnDemand.shape

    def refusing(self, k1, k2, k3, part=None):
        if np.max(np.divide(k1, k3)) > 100:
            raise SizeError("Too many samples.")
        return shape(self, k1, k2, k3, part)

    monkeypatch.setattr(OnDemand, "shape", refusing)


def new_axes(**options):
    return Figure().add_subplot(**options)


def test_a_summary_survives_a_refused_triangle(no_squeezed):
    summary = pm.compute(RESONANT).summary()
    assert re.search("fnl squeezed +unknown +Too many samples", summary)
    assert re.search(r"fnl folded +-?\d", summary)


def test_repr_survives_a_refusal(no_tables, monkeypatch):
    def refuse(*_):
        raise SizeError("Too many samples.")

    result = pm.compute(RESONANT)
    monkeypatch.setattr(OnDemand, "shape", refuse)
    assert re.fullmatch(r"<Result: canonical model, k \S+ to \S+, error=\S+>", repr(result))


def test_a_scan_keeps_a_point_with_a_refused_limit(no_squeezed, tmp_path, monkeypatch):
    def scan():
        with ThreadPoolExecutor(1) as executor, pytest.warns(pm.AccuracyWarning):
            return pm.scan(RESONANT, tmp_path, grid={"f": [0.02]}, executor=executor)[0]

    row = scan()
    assert row["status"] == "inaccurate"
    assert "squeezed fnl is unknown" in row["message"]
    assert np.isnan(row["fnl_squeezed"])
    assert pm.load(tmp_path / row["file"]).fnl(0.05, 0.05, 0.05) == row["fnl_equilateral"]
    monkeypatch.delattr(OnDemand, "shape")  # resuming must compute nothing
    assert str(scan()) == str(row)


@pytest.mark.parametrize(
    "use",
    [
        lambda result: result.shape(0.1, 0.1, 0.1),
        lambda result: result.fnl(0.1, 0.1, 0.1),
        lambda result: result.A_s,
        lambda result: result.summary(),
        lambda result: pm.checks.direct(result.scenario, 0.1, 0.1, 0.1),
    ],
)
def test_warnings_point_at_the_users_line(use, no_tables):
    with pytest.warns(pm.AccuracyWarning):
        result = pm.compute(pm.Scenario.example("quadratic").replace(m=0.1))
    with pytest.warns(pm.AccuracyWarning) as caught:
        use(result)
    assert {warning.filename for warning in caught} == {__file__}


def test_a_fast_resonance_is_not_called_a_kink():
    scenario = pm.Scenario.example("fast_resonance").replace(k_min=0.05, k_max=0.0505)
    with pytest.warns(pm.AccuracyWarning) as caught:
        summary = pm.compute(scenario, tol=1e-12).summary()
    assert "kink" not in summary + "".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("periods", [3, 99, 198, 396, 400, 1000, 3168, 30_000])
def test_a_line_is_right_wherever_it_is_not_marked(periods):
    def wave(k):
        return np.sin(2 * np.pi * periods * np.log(k))

    line = resolved_line(wave, 1.0, np.e, 100, 6400)
    k = np.geomspace(1, np.e, 50_001)
    misses = np.abs(np.interp(k, line.k, line.values) - wave(k))
    assert misses[np.interp(k, line.k, line.undersampled) == 0].max(initial=0) < 0.3
    assert len(line.k) <= 6400
    assert periods > 400 or not line.undersampled.any()


@pytest.mark.parametrize("costly", [False, True])
def test_an_aliased_slice_says_so(costly, dbi, monkeypatch):
    for module in ("triangles", "resolution"):
        monkeypatch.setattr(f"pyprimodal.plot.{module}.is_costly", lambda *_: costly)

    def draw(frequency):
        axes = new_axes()
        draw_slice(axes, lambda *k: np.sin(frequency * sum(k)), 0.01, 1.0, "S", [dbi])
        return axes.get_title("right").strip()

    assert not draw(60)
    with pytest.warns(pm.AccuracyWarning, match=r"undersampled on (9\d|100)% of the slice"):
        assert "undersampled" in draw(3000)


def test_pictures_agree_with_the_table(computed, request):
    table = computed("resonant")
    request.getfixturevalue("no_tables")
    result = pm.compute(RESONANT)
    mesh = pm.plot.slice(result, ax=new_axes()).collections[0]
    k1, k3 = np.moveaxis(np.asarray(mesh.get_coordinates()), -1, 0)
    expected = table.shape(k1, k1, k3)
    np.testing.assert_allclose(mesh.get_array(), expected, atol=1e-4 * np.abs(expected).max())
    k, power = pm.plot.power(result, ax=new_axes()).lines[0].get_data()
    np.testing.assert_allclose(power, table.power(k), rtol=1e-4)
    np.testing.assert_array_equal(result.power(k[::-1]), power[::-1])


def test_a_picture_of_many_decades_is_right_at_each_point():
    result = pm.compute(pm.Scenario.example("cmb_to_peak"))
    with pytest.warns(pm.AccuracyWarning, match="undersampled"):  # fnl spikes where P dips
        mesh = pm.plot.slice(result, quantity="fnl", ax=new_axes()).collections[0]
    k1, k3 = np.moveaxis(np.asarray(mesh.get_coordinates())[::19, ::19], -1, 0)
    drawn, exact = np.asarray(mesh.get_array())[::19, ::19], result.fnl(k1, k1, k3)
    np.testing.assert_allclose(drawn, exact, rtol=4e-3)
    assert not np.array_equal(drawn, exact)  # so the wide bands did serve


@pytest.mark.parametrize("cause", ["late start", "missed tolerance"])
def test_a_picture_turns_to_narrow_bands_if_wide_ones_fail(cause, no_tables, monkeypatch):
    def fail(*_):
        if cause == "late start":
            raise LateStartError("The start is too late.")
        return 1.0

    monkeypatch.setattr("pyprimodal.inin.on_demand._Sketch._error", fail)
    result, k = pm.compute(pm.Scenario.example("quadratic")), np.array([0.01, 0.1])
    np.testing.assert_array_equal(result._values.sketch()(k, k, k), result.shape(k, k, k))


def test_random_rules_average_to_the_volume(rng):
    volumes = [sum(rule[-1].sum() for rule in random_rule(1e-6, 1, 12, rng)) for _ in range(300)]
    assert np.mean(volumes) == pytest.approx(0.5, abs=4 * np.std(volumes) / np.sqrt(300))
    assert np.std(volumes) < 0.1


def test_a_sampled_measure_is_within_its_stated_error(computed, request, monkeypatch):
    table = computed("resonant")
    request.getfixturevalue("no_tables")
    monkeypatch.setattr("pyprimodal.shapes.measures._MOST_SECONDS", 0.0)
    with pytest.warns(pm.AccuracyWarning, match="random triangles") as caught:
        found = pm.inner_product(pm.compute(RESONANT), table)
    monkeypatch.undo()
    error = float(re.search(r"standard error is (\S+)", str(caught[0].message))[1])
    assert error < 0.1
    assert found == pytest.approx(pm.inner_product(table, table), rel=4 * error)


def test_a_measure_on_a_narrow_range_is_exact(computed):
    result, ends = computed("fast_resonance"), (0.05, 0.055)
    narrow = pm.compute(result.scenario.replace(k_min=ends[0], k_max=ends[1]))
    assert narrow.settings["nodes"] > 0 == result.settings["nodes"]
    assert pm.relative_difference(result, narrow) < 2e-5


def test_only_decades_that_add_nothing_are_left_out_of_a_measure():
    def local(k1, k2, k3):
        return k1 / k3

    def peaked(k1, k2, k3):
        return k1 / k3 * (1e-9 + np.exp(-(np.log(k3 / 1e12) ** 2)))

    def changed_low_down(k1, k2, k3):
        return peaked(k1, k2, k3) * (1 + (k3 < 1))

    assert 1e8 < least_that_counts([peaked, peaked], 1e-4, 1e14) < 1e11
    assert least_that_counts([peaked, local], 1e-4, 1e14) == 1e-4
    assert least_that_counts([peaked, changed_low_down], 1e-4, 1e14) == 1e-4
