"""The benchmark reaches into the package, so it must be seen to run. No time is judged here."""

import pytest

import pyprimodal as pm
from validation.benchmark import cases, evaluation, fields, on_demand, scaling, waits


@pytest.fixture(autouse=True)
def one_call_each(monkeypatch):
    def once(job, *_, **__):
        job()
        return 1.0

    for module in (cases, evaluation, fields, scaling):
        monkeypatch.setattr(module, "median_seconds", once)
    for module in (cases, evaluation, fields, on_demand):
        monkeypatch.setattr(module, "dgemm_seconds", lambda: 1.0)


def test_every_stage_of_a_case_is_reached():
    assert all(cases.measure_case("quadratic")["stages"].values())


def test_splines_are_sized():
    assert evaluation.measure_splines("dbi")[0] <= 26


def test_the_kernel_is_found():
    assert cases.kernel_share("quadratic") > 0


def test_the_series_grow(monkeypatch):
    monkeypatch.setattr(scaling, "_FREQUENCIES", (5, 10))
    for series in (scaling.against_nodes, scaling.against_range, scaling.against_frequency):
        nodes = [count for _, count, _ in series()]
        assert nodes[0] < nodes[-1]


@pytest.mark.parametrize("model", ["hyperbolic", "collider", (3, False), (3, True)])
def test_a_row_of_several_fields(model):
    assert len(str(fields.measure(model)).split("|")) == 6


@pytest.mark.parametrize("model", ["linde_hybrid", 1e5])
def test_a_row_of_heavy_fields(model):
    assert len(str(fields.measure_heavy(model)).split("|")) == 6


def test_the_waits_are_measured():
    assert waits.command_seconds("--version") > 0
    assert pm.Scenario.from_file(waits.TWO_STAGE).k_max == 1e16
    pytest.importorskip("camb")
    taken, in_camb = waits.measure_forecast("starobinsky", "--l-max", "20")
    assert 0 < in_camb < taken


def test_results_with_no_table(monkeypatch):
    monkeypatch.setattr(on_demand, "_LINE", 5)
    monkeypatch.setattr(on_demand, "_SLICE", 5)
    assert on_demand.measure_case("fast_resonance")["megabytes"] > 0
    assert on_demand.triangle_seconds(100) >= 0
