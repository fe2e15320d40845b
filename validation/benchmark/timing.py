"""Clocks for a noisy machine, and fresh processes with a chosen number of threads."""

import multiprocessing
import os
import resource
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

DGEMM_FLOPS = 2 * 1024**3


def seconds(job: Callable[[], object]) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def cpu_seconds(job: Callable[[], object]) -> float:
    """The processor time of one call, for a job on one thread that is too long to repeat."""
    start = time.process_time()
    job()
    return time.process_time() - start


def median_seconds(job: Callable[[], object], budget: float = 1.5, least: int = 3) -> float:
    """The median of at least `least` calls, and of as many more as fit the budget."""
    times: list[float] = []
    while len(times) < least or sum(times) < budget:
        times.append(seconds(job))
    return statistics.median(times)


def dgemm_seconds() -> float:
    """The unit: one 1024 x 1024 matrix product."""
    left, right, out = np.random.default_rng(0).random((3, 1024, 1024))
    return median_seconds(lambda: np.matmul(left, right, out=out), budget=0.4)


def cpu_dgemm_seconds() -> float:
    """The unit in processor time, for the jobs that are timed so."""
    left, right, out = np.random.default_rng(0).random((3, 1024, 1024))
    return statistics.median(cpu_seconds(lambda: np.matmul(left, right, out=out)) for _ in range(5))


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit / 1e6


def in_fresh_process(function: Callable[..., Any], *arguments: Any, threads: int = 1) -> Any:
    """The function's result, from a new interpreter."""
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    context = multiprocessing.get_context("spawn")
    with mock.patch.dict(os.environ, limits), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(function, *arguments).result()


@contextmanager
def stage_clocks(
    stages: Mapping[str, list[tuple[Any, str]]], clock: Callable[[], float] = time.perf_counter
) -> Iterator[dict[str, float]]:
    """The time in each stage's functions, given as (owner, name), less the stages they call."""
    totals: dict[str, float] = defaultdict(float)
    running: list[str] = []

    def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            running.append(stage)
            start = clock()
            try:
                return function(*arguments, **options)
            finally:
                elapsed = clock() - start
                totals[running.pop()] += elapsed
                if running:
                    totals[running[-1]] -= elapsed

        return call

    with ExitStack() as patches:
        for stage, places in stages.items():
            for owner, name in places:
                patches.enter_context(
                    mock.patch.object(owner, name, timed(stage, getattr(owner, name)))
                )
        yield totals
