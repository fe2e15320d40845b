"""A theory and a likelihood for the sampler Cobaya."""

import importlib.util

if importlib.util.find_spec("cobaya") is None:
    raise ModuleNotFoundError(
        "pyprimodal.cobaya needs Cobaya. Install it with: pip install cobaya, or install "
        'pyprimodal with its extra, "pyprimodal[cobaya]".',
        name="cobaya",
    )

from .likelihood import PlanckShape
from .theory import Inflation

__all__ = ["Inflation", "PlanckShape"]
__dir__ = __all__.copy  # so that completion offers only these
