import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import pyprimodal as pm


@pytest.fixture
def usual_ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("usual_ctrl_c")
def test_ctrl_c_is_never_raised_inside_the_executor(tmp_path):
    submitted = []

    class Interrupted(ThreadPoolExecutor):
        def submit(self, *arguments):
            signal.raise_signal(signal.SIGINT)
            submitted.append(super().submit(*arguments))
            return submitted[-1]

    grid = {"beta": [0.25 + i / 1000 for i in range(20)]}
    with Interrupted(1) as executor, pytest.raises(KeyboardInterrupt):
        pm.scan(pm.Scenario.example("dbi"), tmp_path, grid=grid, executor=executor)
    assert 0 < len(submitted) < 20
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
