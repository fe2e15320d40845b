"""The whole tree-level primordial bispectrum of inflation, in a separable basis.

The method is that of Philip Clarke and E. P. S. Shellard, "Probing Inflation with Precision
Bispectra", JCAP 08 (2021) 002, arXiv:2012.08546.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING

# Python started in a checkout imports this folder; the built kernels lie in the installed copy.
__path__ = pkgutil.extend_path(__path__, __name__)

from .errors import AccuracyWarning, FileError, InputError, ModelError, PrimodalError
from .inflation.background import Background, BackgroundState
from .inflation.modes import Modes
from .result.result import Result, compute
from .scenario.definition import Scenario
from .shapes.basis import Basis
from .shapes.functions import expand, factorise
from .shapes.measures import (
    amplitude_correlation,
    inner_product,
    relative_difference,
    shape_correlation,
)
from .shapes.quadrature import tetrapyd_quadrature
from .shapes.shape import Expansion, Factorisation
from .support import __version__ as __version__
from .support.cache import clear_cache

# These load when they are first used, so that a program that only computes starts sooner.
_LATE_MODULES = ("checks", "cmb", "plot", "scanning", "storage", "templates")
_LATE_FUNCTIONS = {"load": "storage", "scan": "scanning"}

if TYPE_CHECKING:
    from . import checks, cmb, plot, templates
    from .scanning import scan
    from .storage import load
else:

    def __getattr__(name: str) -> object:
        if name in _LATE_MODULES:
            return importlib.import_module(f".{name}", __name__)
        if name in _LATE_FUNCTIONS:
            return getattr(importlib.import_module(f".{_LATE_FUNCTIONS[name]}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "AccuracyWarning",
    "Background",
    "BackgroundState",
    "Basis",
    "Expansion",
    "Factorisation",
    "FileError",
    "InputError",
    "ModelError",
    "Modes",
    "PrimodalError",
    "Result",
    "Scenario",
    "amplitude_correlation",
    "checks",
    "clear_cache",
    "cmb",
    "compute",
    "expand",
    "factorise",
    "inner_product",
    "load",
    "plot",
    "relative_difference",
    "scan",
    "shape_correlation",
    "templates",
    "tetrapyd_quadrature",
]
__dir__ = [*__all__, "__version__"].copy  # so that completion offers only these
