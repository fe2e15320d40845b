"""Scans: a scenario at many points, computed in parallel into a folder that can be resumed."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..cmb.binned import BinnedShape
from ..errors import InputError, require_type, warn_caller, whole_number
from ..result.result import checked_options
from ..scenario.definition import DEFAULT_TOLERANCE, Scenario, result_tol
from ..shapes.basis import Basis
from ..support.archive import PathLike
from ..support.progress import progress_bar, ticking_bar
from .folder import Row, Summary, claimed
from .job import Job, expansion_options
from .points import Columns, Points, PointTable, chosen_points
from .workers import completed, exit_if_starting_worker


def scan(
    scenario: Scenario,
    folder: PathLike,
    *,
    grid: Columns | None = None,
    points: PointTable | None = None,
    tol: float = DEFAULT_TOLERANCE,
    hamiltonian: str = "auto",
    method: str = "window",
    data: BinnedShape | PathLike | None = None,
    expansion_tol: float | None = None,
    basis: str | Basis | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> NDArray[np.void]:
    """Compute a scenario at many points in parallel, and save each result.

    A point that fails is recorded, and the scan goes on. The same call resumes a scan that was
    stopped. In a script, make the call under ``if __name__ == "__main__":``.

    Parameters
    ----------
    scenario : Scenario
        What the points have in common.
    folder : path
        A new or empty folder, or that of the same scan. It gets an ``.npz`` file for each point,
        and ``summary.csv``.
    grid : mapping of str to array_like, optional
        The values of each parameter or numeric setting to vary. Every combination is a point,
        and the last name varies fastest.
    points : mapping of str to array_like, sequence of mappings, or path, optional
        In place of `grid`, a table: its columns, its rows, or a text file with a header.
    tol, hamiltonian, method
        As for `compute`.
    data : BinnedShape or path, optional
        A measurement to constrain each point with. It adds the fields ``amplitude``, ``sigma``,
        ``fnl``, ``fnl_sigma``, ``log_likelihood``, ``scale_dependence`` and ``bins`` (how many are
        used). A point that it refuses is "inaccurate", with NaN for its constraint.
    expansion_tol : float, optional
    basis : str or Basis, optional
        Either saves ``result.expand(basis, tol=expansion_tol)`` for each point too, and adds the
        fields ``basis_size``, ``expansion_error`` and ``fnl_error``. The tolerance alone gives each
        point its own splines, and a `Basis` is shared. A point that misses it is "inaccurate".
    workers : int, optional
        The number of local processes, by default one a core. With `executor`, the number of
        workers to keep busy.
    executor : concurrent.futures.Executor, optional
        Takes the place of the local processes, and is left running. Its workers must see `folder`.
    progress : bool
        Whether to show a progress bar. Only a terminal or a notebook ever shows one.

    Returns
    -------
    numpy.ndarray
        A structured array with a row for each point, in order, as in ``summary.csv``. The fields
        are ``point``, the varied names, any parameter that is solved for, ``status`` ("ok",
        "inaccurate" or "failed"), ``A_s``, ``n_s``, ``running``, ``r``, ``c_s``,
        ``fnl_equilateral``, ``fnl_folded``, ``fnl_squeezed``, ``error``, ``file`` (within `folder`)
        and ``message``. A failed point has NaN for its results, and its reason as the message. A
        point that lacks only some numbers has NaN for those, and is "inaccurate".

    Raises
    ------
    InputError
        If an argument is malformed, or a name cannot vary. Nothing has been written.
    FileError
        If the folder holds something else, is in use, or cannot be written.
    PrimodalError
        If a worker dies. The finished points are kept.

    Warns
    -----
    AccuracyWarning
        Once, if any points are inaccurate.
    UserWarning
        If nothing uses a parameter.
    """
    exit_if_starting_worker()
    require_type("scan", scenario, Scenario, "a Scenario, such as Scenario.from_file(path)")
    chosen = chosen_points(scenario, grid, points)
    settings = checked_options(tol, hamiltonian, method)
    expansion, described = expansion_options(basis, expansion_tol)
    settings["tol"] = result_tol(settings["tol"], expansion.get("tol"))
    if workers is not None:
        workers = whole_number("workers", workers, 1, 100_000)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor must be a concurrent.futures.Executor.")
    if not isinstance(folder, str) and not hasattr(folder, "__fspath__"):
        raise InputError('The second argument is the folder: scan(scenario, "out", grid=...).')
    path = Path(folder).expanduser().resolve()
    scenario._warn_of_unused()

    if data is not None and not isinstance(data, BinnedShape):
        data = BinnedShape(data)

    digest = data._digest if data else None
    with claimed(path, scenario, chosen, settings, data=digest, expansion=described) as stamp:
        job = Job(scenario, settings, path, stamp, data, expansion)
        summary = Summary(path, chosen, scenario.solve_for, job.columns)
        _recover(job, chosen, summary, progress)
        if missing := [i for i, status in enumerate(summary.rows["status"]) if status is None]:
            tasks = ((index, _task(chosen, index)) for index in missing)
            with closing(completed(job.run, tasks, len(missing), executor, workers)) as rows:
                _record(rows, summary, len(chosen) - len(missing), progress)
    if inaccurate := np.count_nonzero(summary.rows["status"] == "inaccurate"):
        share = f"{inaccurate} of {len(chosen)} points"
        warn_caller(f"{share} are inaccurate. Their messages in the summary say why.")
    return summary.rows


def _recover(job: Job, points: Points, summary: Summary, progress: bool) -> None:
    """Take up what earlier runs finished. A result counts by its file, whatever its row says."""
    summary.recover_failures()
    with progress_bar(len(points), "point", shown=progress, desc="checking") as bar:
        for index in range(len(points)):
            bar.update()
            if row := job.saved(*_task(points, index)):
                summary.set(index, row)
    summary.write()


def _task(points: Points, index: int) -> tuple[str, dict[str, float]]:
    """A point's file, and its changes to the scenario. The files sort in the points' order."""
    digits = max(4, len(str(len(points) - 1)))
    changes = dict(zip(points.dtype.names or (), points[index].item(), strict=True))
    return f"point_{index:0{digits}d}.npz", changes


def _record(rows: Iterator[tuple[int, Row]], summary: Summary, done: int, progress: bool) -> None:
    """Add each row to the summary as it arrives, and then put them in order."""
    count, failed = len(summary.rows), np.count_nonzero(summary.rows["status"] == "failed")
    with ticking_bar(count, "point", shown=progress, initial=done, delay=0, leave=True) as bar:
        for index, row in rows:
            summary.append(index, row)
            failed += row["status"] == "failed"
            bar.set_postfix_str(f"{failed} failed" if failed else "", refresh=False)
            bar.update()
    summary.write()
