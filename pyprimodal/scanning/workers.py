"""Local worker processes, and bounded submission to them or to any other executor."""

import itertools
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from multiprocessing.context import SpawnContext, SpawnProcess
from typing import Any

from ..errors import PrimodalError

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# Through these a process finds its MPI launcher. A worker is none of the launcher's ranks, so with
# them it would abort as it imports a script that starts MPI. Without them it starts MPI alone.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_", "MPI_LOCAL")
_UNGUARDED = 78  # the exit status of a worker that meets `scan`
_TASKS_PER_WORKER = 4
_ASSUMED_WORKERS = 256
_LONGEST_WAIT = 0.1  # seconds, so that Ctrl-C is heeded at once
_NEEDS_GUARD = (
    'Each worker imports the script anew, so it must call scan under `if __name__ == "__main__":`.'
)
_FAILED_IMPORT = (
    "What they printed says why. Each imports the script anew, so it must be a file, and its top "
    "level must be able to run again."
)
_environment_lock = threading.Lock()


def completed(
    function: Callable[..., Any],
    tasks: Iterable[tuple[int, tuple[Any, ...]]],
    count: int,
    executor: futures.Executor | None,
    workers: int | None,
) -> Generator[tuple[int, Any], None, None]:
    """The key and value of each of `count` tasks as it finishes. Few are submitted at a time."""
    with _pool(executor, workers, count) as (pool, size, lifeline):
        waiting = iter(tasks)
        pending: dict[futures.Future, int] = {}
        try:
            with _interrupts_deferred() as heed_interrupt:
                while True:
                    heed_interrupt()
                    room = _TASKS_PER_WORKER * size - len(pending)
                    for key, arguments in itertools.islice(waiting, room):
                        pending[pool.submit(function, *arguments)] = key
                    if not pending:
                        return
                    done = futures.wait(pending, _LONGEST_WAIT, futures.FIRST_COMPLETED).done
                    # What succeeded is handed over before anything is raised.
                    for future in sorted(done, key=lambda f: f.cancelled() or bool(f.exception())):
                        value = future.result()
                        yield pending.pop(future), value
        except (futures.BrokenExecutor, MemoryError) as error:
            raise PrimodalError(
                "A worker died or ran out of memory. The finished points are kept: run the same "
                "scan again to resume, with fewer workers if memory is short."
            ) from error
        finally:
            if pending and lifeline:
                lifeline.close()
            else:  # Tasks that began are waited for, or they could write in an unlocked folder.
                futures.wait([future for future in pending if not future.cancel()])


@contextmanager
def _pool(
    executor: futures.Executor | None, workers: int | None, tasks: int
) -> Iterator[tuple[futures.Executor, int, Connection | None]]:
    """The caller's executor or else local processes, their number, and the pipe they live by."""
    if executor is not None:
        # Executor has no public size, but those of Python, mpi4py and loky all have this one.
        size = workers or getattr(executor, "_max_workers", None) or _ASSUMED_WORKERS
        yield executor, size, None
        return
    size = min(workers or _usable_cores(), tasks)
    lifeline, held = multiprocessing.Pipe(duplex=False)
    context = _Context()
    with (
        lifeline,
        held,
        futures.ProcessPoolExecutor(size, context, _live_by, (lifeline,)) as local,
    ):
        try:
            for started in [local.submit(os.getpid) for _ in range(size)]:
                started.result()
        except futures.BrokenExecutor:
            local.shutdown()
            unguarded = any(worker.exitcode == _UNGUARDED for worker in context.workers)
            cause = _NEEDS_GUARD if unguarded else _FAILED_IMPORT
            raise PrimodalError(f"The workers could not start. {cause}") from None
        yield local, size, held


def exit_if_starting_worker() -> None:
    """End a worker that meets `scan` while it imports a script which has no guard."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        sys.exit(_UNGUARDED)


@contextmanager
def _interrupts_deferred() -> Iterator[Callable[[], None]]:
    """Ctrl-C is raised only by the function that this gives, or at the end.

    Raised within `concurrent.futures`, it could leave a lock held, and the executor would hang.
    """
    interrupts: list[int] = []

    def heed() -> None:
        if interrupts:
            raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield heed
        return
    signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    try:
        yield heed
    except Exception:
        heed()  # Ctrl-C may be what broke the executor
        raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    heed()


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Worker(SpawnProcess):
    """Spawned, as OpenMP hangs in a forked child."""

    def start(self) -> None:
        with _environment_lock, _worker_environment(), _interrupts_held():
            super().start()


class _Context(SpawnContext):
    """Keeps its workers, whose exit status tells why they could not start."""

    def __init__(self) -> None:
        self.workers: list[_Worker] = []

    def Process(self, *arguments: Any, **options: Any) -> _Worker:  # type: ignore[override]
        self.workers.append(_Worker(*arguments, **options))
        return self.workers[-1]


@contextmanager
def _worker_environment() -> Iterator[None]:
    """One thread and no launcher. Libraries read these before a worker runs any code of ours."""
    launcher = [name for name in os.environ if name.startswith(_LAUNCHER_PREFIXES)]
    before = {name: os.environ.get(name) for name in (*_THREAD_LIMITS, *launcher)}
    for name in launcher:
        del os.environ[name]
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A child inherits the mask, so Ctrl-C reaches the parent alone even during start-up."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _live_by(lifeline: Connection) -> None:
    """End this worker as soon as the parent closes the pipe, or is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
