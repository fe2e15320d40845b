"""A scan of DBI models on two cores: its time, and its memory as the scan grows."""

import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import pyprimodal as pm
from pyprimodal.scanning.job import Job

from .timing import in_fresh_process, peak_megabytes, seconds


class _WeighedJob(Job):
    """Reports its worker's peak memory in the message of each point."""

    def run(self, *arguments: Any) -> dict[str, Any]:
        return super().run(*arguments) | {"message": str(peak_megabytes())}


def measure_scan(count: int) -> str:
    """The table's row for a scan of `count` models."""
    scenario, made = pm.Scenario.example("dbi"), []
    grid = {"beta": np.linspace(0.25, 0.33, count // 10), "lam": np.geomspace(1e15, 3e15, 10)}
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("pyprimodal.scanning.Job", _WeighedJob),
    ):

        def run() -> None:
            made.append(pm.scan(scenario, folder, grid=grid, workers=2, progress=False))

        elapsed, parent, again = seconds(run), peak_megabytes(), seconds(run)
        disk = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6
    good, worker = np.sum(made[0]["status"] == "ok"), max(map(float, made[0]["message"]))
    return (
        f"| {count:,} | {good:,} | {elapsed:.1f} | {parent:.0f} | {worker:.0f} | {disk:.0f} "
        f"| {again:.1f} |"
    )


def report_scans() -> None:
    """Print the cost of a short scan and a long one."""
    print("| Models | ok | Seconds | Parent MB | Worker MB | Disk MB | Seconds to check again |")
    print("|---|---|---|---|---|---|---|")
    for count in (100, 1000):
        print(in_fresh_process(measure_scan, count), flush=True)
