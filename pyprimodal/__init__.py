"""The whole tree-level primordial bispectrum of inflation, in a separable basis.

The method is that of Philip Clarke and E. P. S. Shellard, "Probing Inflation with Precision
Bispectra", JCAP 08 (2021) 002, arXiv:2012.08546.
"""

import pkgutil

# Python started in a checkout imports this folder; the built kernels lie in the installed copy.
__path__ = pkgutil.extend_path(__path__, __name__)

from . import checks, cmb, plot, templates
from .errors import AccuracyWarning, FileError, InputError, ModelError, PrimodalError
from .inflation.background import Background, BackgroundState
from .inflation.modes import Modes
from .result.result import Result, compute
from .scanning import scan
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
from .storage import load
from .support import __version__ as __version__
from .support.cache import clear_cache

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
