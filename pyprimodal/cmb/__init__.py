"""The link to the cosmic microwave background. CAMB, the extra `cmb`, loads only when it runs."""

from .bispectrum import reduced_bispectrum
from .cmbbest import cmbbest_coefficients, cmbbest_shape
from .experiment import IDEAL, PLANCK, Experiment
from .fisher import Forecast, fisher_matrix, forecast
from .projection import Projection
from .transfer import with_power

__all__ = [
    "IDEAL",
    "PLANCK",
    "Experiment",
    "Forecast",
    "Projection",
    "cmbbest_coefficients",
    "cmbbest_shape",
    "fisher_matrix",
    "forecast",
    "reduced_bispectrum",
    "with_power",
]
