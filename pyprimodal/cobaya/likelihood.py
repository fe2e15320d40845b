"""The Cobaya likelihood of Planck's measured shape."""

import math
from typing import Any

from cobaya.likelihood import Likelihood

from ..cmb.binned import BinnedShape
from ..cmb.binned_file import WHERE_FROM
from ..cmb.binned_prediction import K_LEAST, K_MOST
from ..errors import InputError, ModelError
from .failures import Tally, setting_up

# Short of a refusal, these warnings leave the log-likelihood of use. To reject for them would cut
# out models whose bispectrum is too small to matter.
_CAUTIONS = "The prediction moves with the overall scale", "Averaging over the bins"


class PlanckShape(Likelihood):
    """The log-likelihood of the model's bispectrum against none, from `cmb.BinnedShape`.

    It needs the theory `Inflation`, and asks it for a range of k that holds every bin, so that all
    points face the same data. A shape that is too far from scale-invariant for the data is
    rejected and counted.

    Attributes
    ----------
    path : str or path-like
        The file ``binned_shape_data.npz``.
    """

    path: Any = None

    @property
    def rejections(self) -> dict[str, int]:
        """How many points this process has rejected, by reason."""
        return dict(self._tally.rejections)

    def initialize(self) -> None:
        """Read the measurement."""
        self._tally = Tally(self.log, stop_at_error=self.stop_at_error)
        with setting_up(self.log):
            if self.path is None:
                raise InputError(f"Give the option path. {WHERE_FROM}")
            self._data = BinnedShape(self.path)

    def get_requirements(self) -> dict[str, Any]:
        """The bispectrum on all the scales that Planck sees."""
        k_min = min(K_LEAST, float(self._data.x.min()) * K_MOST)
        return {"primordial_bispectrum": {"k_min": k_min, "k_max": K_MOST}}

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **values: float) -> bool:
        """Store the log-likelihood, or reject the point."""
        state["logp"], result = -math.inf, self.provider.get_primordial_bispectrum()

        def work() -> None:
            found = self._data.constrain(result)
            if not found.used.all():
                raise ModelError("Some bins are left out, so the likelihood is not comparable.")
            state["logp"] = found.log_likelihood

        return self._tally.passes(work, result.scenario.parameters, _CAUTIONS)

    def close(self, *args: Any) -> None:
        """Log the count of rejections."""
        self._tally.report()
