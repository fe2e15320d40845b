"""Loads the compiled Fortran kernels, and decides how many threads they get."""

import importlib
import os
from typing import Any

import numpy as np

from .wavenumbers import Array

#: The numbers in a temporary array. These 2 MB make for fast matrix products, with little memory.
WORK_SIZE = 1 << 18
_STATUS_OUT_OF_MEMORY = 2
_FLOPS_WORTH_A_THREAD = 2e7
_REUSED_BYTES = 1 << 24  # more than any array of a usual run, and half of the most that glibc heeds


def _has_avx2() -> bool:
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    features = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    return "X86_V3" in features or {"AVX2", "FMA3"} <= features


def _load() -> tuple[str, Any]:
    names = ["_kernels_avx2", "_kernels"] if _has_avx2() else ["_kernels"]
    for name in names:
        try:
            return name, importlib.import_module(f"pyprimodal.{name}").python_api
        except ModuleNotFoundError:
            continue
        except ImportError as error:
            raise ImportError(
                f"pyprimodal's Fortran kernels cannot be loaded: {error}. Make the libraries of "
                "the compiler that built them available (on a cluster, load its module), or "
                "install pyprimodal again."
            ) from error
    raise ImportError(
        "pyprimodal's Fortran kernels are not built for this Python. In the checkout, run "
        "`make install` and use .venv/bin/python, or run `pip install .` with gfortran present."
    )


build_name, kernels = _load()
_forked = False

# Once it has freed a block, glibc's allocator reuses smaller ones instead of returning them to the
# system. That spares each run of a scan some thousand page faults. This block is never touched.
np.empty(_REUSED_BYTES, np.uint8)


def _note_fork() -> None:
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def threads_for(flops: float) -> int:
    """The threads for a job of this size. A forked child gets one: OpenMP would hang in it."""
    if _forked or flops < 2 * _FLOPS_WORTH_A_THREAD:
        return 1
    return int(min(kernels.max_threads(), flops / _FLOPS_WORTH_A_THREAD))


def apply_weights(values: Array, weights: Array, *, symmetric: bool = False) -> Array:
    """Sum the last axis of `values` against each row of `weights`; the new axis comes first.

    Half of the work is saved for a cube that is `symmetric` in its first two axes.
    BLAS would do as well alone, but its idle threads spin, and slow the next kernel down.
    """
    sums = np.empty((len(weights), *values.shape[:-1]))
    lines = values.reshape(-1, values.shape[-1])
    threads = threads_for(2 * values.size * len(weights))
    side = len(values) if symmetric else 0
    kernels.project(weights.T, lines.T, side, threads, sums.reshape(len(weights), -1).T)
    return sums


def check_status(status: int, kernel: str) -> None:
    """Turn a kernel's status code into an exception."""
    if status == _STATUS_OUT_OF_MEMORY:
        raise MemoryError(f"The {kernel} ran out of memory.")
    if status:
        raise RuntimeError(f"The {kernel} refused its arguments. This is a bug in pyprimodal.")
