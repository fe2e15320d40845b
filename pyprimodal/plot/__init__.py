"""Pictures. Matplotlib, the extra `plot`, loads only when one is drawn.

Each function draws on the axes that it is given, or else on a new pyplot figure, and returns them.
"""

from .curves import convergence, limits, power
from .history import background, path
from .measured import constraint
from .scans import scan
from .triangles import residual, slice, tetrapyd

__all__ = [
    "background",
    "constraint",
    "convergence",
    "limits",
    "path",
    "power",
    "residual",
    "scan",
    "slice",
    "tetrapyd",
]
__dir__ = __all__.copy  # so that completion offers only these
