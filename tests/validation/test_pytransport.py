import sys

import numpy as np
import pytest

import pyprimodal as pm
from pyprimodal.scenario.file import example_path
from validation import pytransport
from validation.pytransport_live import Transport, spread_triangles

LIVE = ["step_large", "--module", "PyTransMock"]


def state_of(path):
    return np.concatenate([np.atleast_1d(path.phi), np.atleast_1d(path.H * path.dphi)])


class MockModel:
    """The interface of a compiled step model, which answers from a pyprimodal result."""

    def __init__(self, result):
        self.result = result
        self.order = ["m", "c", "d", "phi_f"]
        self.ripple = 0.0
        self.bias = 0.0
        self.calls = []

    def nF(self):
        return 1

    def nP(self):
        return 4

    def V(self, fields, values):
        p, phi = dict(zip(self.order, values, strict=True)), fields[0]
        return p["m"] ** 2 * phi**2 / 2 * (1 - p["c"] * np.tanh((p["phi_f"] - phi) / p["d"]))

    def dV(self, fields, values):
        p, phi = dict(zip(self.order, values, strict=True)), fields[0]
        step = np.tanh((p["phi_f"] - phi) / p["d"])
        slope = phi * (1 - p["c"] * step) + phi**2 / 2 * p["c"] * (1 - step**2) / p["d"]
        return np.array([p["m"] ** 2 * slope])

    def H(self, state, values):
        return np.sqrt((state[1] ** 2 / 2 + self.V(state, values)) / 3)

    def backEvolve(self, N, state, values, tols, stop_at_end):
        self.check(N, state, values, tols)
        path = self.result.background(N)
        return np.column_stack([N, path.phi.T, (path.H * path.dphi).T])

    def alphaEvolve(self, N, k1, k2, k3, state, values, tols, full):
        self.check(N, state, values, tols)
        scaled = np.array([k1, k2, k3])
        k = scaled / self.result.background(0.0).H * self.result.scenario.k_pivot
        k = np.clip(k, self.result.k_min, self.result.k_max)
        tau = self.result.background(N[0]).tau_s
        self.calls.append({"sides": k, "inside": np.log(-k.min() * tau), "tols": list(tols)})
        self.readout = N[-1]
        power = 2 * np.pi**2 * self.result.power(k) / scaled**3
        error = self.bias + self.ripple * np.cos(k.sum() * tau)
        bispectrum = self.result.shape(*k) / scaled.prod() ** 2 * (1 + error)
        return np.array([[N[0], 0, 0, 0, 0], [N[-1], *power, bispectrum]])

    def check(self, N, state, *others):
        # The real module reads the arrays' memory without looking at their type or strides.
        assert all(a.dtype == np.float64 and a.flags.c_contiguous for a in (N, state, *others))
        expected = state_of(self.result.background(N[0]))
        np.testing.assert_allclose(state, expected, rtol=1e-9, atol=1e-20)


class MockHyperbolic(MockModel):
    """The same for two fields with a metric."""

    curved = True

    def nF(self):
        return 2

    def nP(self):
        return 3

    def V(self, fields, values):
        assert fields.flags.c_contiguous
        return np.sum((values[:2] * fields[:2]) ** 2) / 2

    def H(self, state, values):
        stretch = np.cosh(state[1] / values[2]) if self.curved else 1
        kinetic = ((stretch * state[2]) ** 2 + state[3] ** 2) / 2
        return np.sqrt((kinetic + self.V(state, values)) / 3)


@pytest.fixture
def mock(computed, monkeypatch):
    model = MockModel(computed("step_large"))
    monkeypatch.setitem(sys.modules, "PyTransMock", model)
    return model


@pytest.fixture
def refusal(capsys):
    def message(arguments):
        assert pytransport.main(arguments) == 2
        return capsys.readouterr().err

    return message


@pytest.mark.parametrize("case", pytransport.CASES)
def test_stored_tables_agree(computed, case):
    assert len(pytransport.CASES) == 10
    table = pytransport.stored_table(case)
    assert pytransport.fnl_difference(computed(case), table) <= pytransport.LIMIT
    assert pytransport.power_difference(computed(case), table) <= pytransport.LIMIT


def test_the_difference_is_relative_to_the_rms_of_the_table(computed):
    result, table = computed("step_large"), pytransport.stored_table("step_large")[:2]
    table["fnl"] = result.fnl(table["k1"], table["k2"], table["k3"]) + np.array([0.01, 0])
    expected = 0.01 / np.hypot(*table["fnl"])
    assert pytransport.fnl_difference(result, table) == pytest.approx(expected)


def test_the_command_prints_a_line_for_each_case(capsys):
    assert pytransport.main([]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert [(line[0], line[-1]) for line in lines] == [(case, "ok") for case in pytransport.CASES]


def test_a_case_without_a_table_is_refused(refusal):
    assert "Unknown stored case 'dbi'" in refusal(["dbi"])


@pytest.mark.parametrize(
    "arguments", [["--count", "3"], ["--module", "M"], ["quadratic", "resonant", "--module", "M"]]
)
def test_options_that_do_not_go_together(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        pytransport.main(arguments)
    assert "needs" in capsys.readouterr().err


def test_units_are_converted_and_the_start_up_ripple_cancels(mock):
    mock.ripple = 0.01
    scenario = mock.result.scenario
    table = Transport(mock, scenario).table(spread_triangles(scenario, 8))
    assert np.max(table["fnl_err"] / np.abs(table["fnl"])) > 5e-3
    assert np.abs(pytransport.row_differences(mock.result, table)).max() < 2e-5
    assert pytransport.power_difference(mock.result, table) < 1e-9


@pytest.mark.parametrize(("bias", "status"), [(1e-4, 0), (3e-4, 1)])
def test_the_exit_status_follows_the_limit(mock, capsys, bias, status):
    mock.bias = bias
    assert pytransport.main([*LIVE, "--count", "3"]) == status
    assert ("FAILED" in capsys.readouterr().out) == bool(status)
    assert len(mock.calls) == 6


def test_options_reach_the_module_from_a_scenario_file(mock, tmp_path):
    path = tmp_path / "step.toml"
    path.write_text(example_path("step_large").read_text())
    options = "--module PyTransMock --triangle 0.1 0.08 0.05 --efolds-inside 5 --peer-tol 1e-9"
    assert pytransport.main([str(path), *options.split()]) == 0
    first, _ = mock.calls
    assert first["sides"] == pytest.approx([0.1, 0.08, 0.05])
    assert first["inside"] == pytest.approx(5, abs=1e-3)
    assert first["tols"] == [1e-9, 1e-9]


def test_the_order_of_the_parameters(mock, refusal):
    mock.order = ["m", "d", "c", "phi_f"]
    assert "potential is not the scenario's" in refusal(LIVE)
    assert pytransport.main([*LIVE, "--parameters", *mock.order]) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--parameters m c", "takes 4 parameters, not 2"),
        ("--parameters m c d x", "no parameter x"),
        ("--count 0", "1 to 100 triangles"),
        ("--count 101", "1 to 100 triangles"),
        ("--triangle 0.1 0.1 0.1 --triangle 0.1 0.01 0.01", "close no triangle"),
        ("--triangle 1 1 1", "must lie from"),
        ("--triangle nan 0.1 0.1", "must lie from"),
        ("--efolds-inside 13", "range allowed"),
        ("--efolds-inside nan", "range allowed"),
        ("--peer-tol 0", "tolerance must be"),
        ("--module PyTransAbsent", "Cannot import"),
        ("--module lib/PyTransMock.so", "not a module's name"),
        ("--module math", "not a PyTransport model"),
    ],
)
def test_bad_requests_are_refused_before_any_triangle_runs(mock, refusal, options, message):
    assert message in refusal([*LIVE, *options.split()])
    assert not mock.calls


def test_several_fields_with_a_metric(computed, monkeypatch, refusal):
    model, live = MockHyperbolic(computed("hyperbolic")), ["hyperbolic", "--module", "PyTransMock"]
    monkeypatch.setitem(sys.modules, "PyTransMock", model)
    assert pytransport.main([*live, "--count", "2"]) == 0
    assert model.readout == pytest.approx(model.result.scenario.readout_efolds)
    assert "potential is not the scenario's" in refusal([*live, "--parameters", "M", "m", "L"])
    assert "has 2 fields, and the scenario 1" in refusal(LIVE)
    model.curved = False
    assert "metric is not the scenario's" in refusal(live)


def test_only_canonical_models(mock, refusal):
    assert "canonical models only" in refusal(["dbi", "--module", "PyTransMock"])


def test_a_start_too_late(mock):
    scenario = mock.result.scenario.replace(phi_start=16.0)
    with pytest.raises(pm.InputError, match="too late"):
        Transport(mock, scenario).table([[0.01, 0.01, 0.01]])


@pytest.mark.parametrize(
    ("function", "output", "message"),
    [
        ("nF", 2, "has 2 fields"),
        ("V", np.nan, "its V is nan"),
        ("dV", np.zeros(1), "its dV is 0"),
        ("backEvolve", None, "backEvolve refused"),
        ("backEvolve", 1.5, "backEvolve stopped early"),
        ("backEvolve", np.array([[0, 15.31, -1e-6]]), "misses the pivot"),
        ("alphaEvolve", None, "refused its arguments"),
        ("alphaEvolve", 1.5, "stopped early"),
        ("alphaEvolve", np.ones((2, 7)), "gave shape (2, 7)"),
        ("alphaEvolve", np.full((2, 5), np.nan), "not finite"),
    ],
)
def test_what_the_module_returns_is_checked(mock, refusal, function, output, message):
    setattr(mock, function, lambda *_: output)
    assert message in refusal(LIVE)


@pytest.mark.parametrize("k_min", [1e-4, 0.15])
def test_spread_triangles_are_physical_and_in_range(k_min):
    scenario = pm.Scenario.example("quadratic").replace(k_min=k_min)
    sides = spread_triangles(scenario, 9)
    assert sides.shape == (9, 3)
    assert np.all((sides >= k_min) & (sides <= scenario.k_max))
    assert np.all(2 * sides.max(axis=1) <= sides.sum(axis=1))
