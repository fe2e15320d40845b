"""The link to the cosmic microwave background. CAMB, the extra `cmb`, loads only when it runs."""

from ..errors import ScaleDependenceError
from .binned import BinnedShape, Constraint
from .bispectrum import reduced_bispectrum
from .estimators import cmbbest_coefficients, cmbbest_shape, ksw_input, polyspec_input
from .experiment import IDEAL, PLANCK, Experiment
from .fisher import Forecast, fisher_matrix, forecast
from .projection import Projection
from .transfer import with_power

__all__ = [
    "IDEAL",
    "PLANCK",
    "BinnedShape",
    "Constraint",
    "Experiment",
    "Forecast",
    "Projection",
    "ScaleDependenceError",
    "cmbbest_coefficients",
    "cmbbest_shape",
    "fisher_matrix",
    "forecast",
    "ksw_input",
    "polyspec_input",
    "reduced_bispectrum",
    "with_power",
]
__dir__ = __all__.copy  # so that completion offers only these
