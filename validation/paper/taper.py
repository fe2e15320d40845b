"""The paper's own way to start the time integrals, against the default one."""

import time
from collections.abc import Iterator
from pathlib import Path

import pyprimodal as pm

from ..benchmark.timing import peak_megabytes
from .cases import computed
from .table import Row, at_most

_TOLERANCES = {"quadratic": 1e-3, "dbi": 1e-3, "step_large": 1e-3, "resonant": 1e-2}


def agreement(folder: Path) -> Iterator[Row]:
    """The differences, and the cost."""
    seconds = []
    for case, tol in _TOLERANCES.items():
        start = time.process_time()
        result = pm.compute(pm.Scenario.example(case), tol, method="taper")
        seconds.append(time.process_time() - start)
        ours = pm.relative_difference(result, computed(case))
        yield Row(case, "taper against window", "", ours, at_most(tol))
    yield Row("these four", "taper, longest run in s", "", max(seconds), at_most(60))
    gigabytes = peak_megabytes() / 1e3
    yield Row("these four", "peak memory of the process in GB", "", gigabytes, at_most(2))
