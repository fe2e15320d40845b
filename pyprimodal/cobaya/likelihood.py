"""The Cobaya likelihood of Planck's measured shape."""

import math
from typing import Any

from cobaya.likelihood import Likelihood

from ..cmb.binned import K_MOST, WHERE_FROM, BinnedShape
from ..errors import InputError, ModelError
from .component import Component, setting_up

# Short of a refusal, these warnings leave the log-likelihood of use. To reject for them would cut
# out models whose bispectrum is too small to matter.
_CAUTIONS = "The prediction moves with the overall scale", "Averaging over the bins"


class PlanckShape(Component, Likelihood):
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

    _description = (
        r"The shape of the primordial bispectrum, measured in bins by Philcox "
        r"\cite{Philcox:2026shape} from the Planck PR4 maps \cite{Planck:2020olo}. The data are "
        "from https://github.com/oliverphilcox/Binned-Bispectrum-Shape (MIT licence)."
    )
    _bibtex = """
        @article{Philcox:2026shape,
            author = "Philcox, Oliver H. E.",
            title = "{What Shape is the Inflationary Bispectrum?}",
            eprint = "2603.17004",
            archivePrefix = "arXiv",
            year = "2026"
        }
        @article{Planck:2020olo,
            author = "Akrami, Y. and others",
            collaboration = "Planck",
            title = "{Planck intermediate results. LVII. Joint Planck LFI and HFI data processing}",
            eprint = "2007.04997",
            archivePrefix = "arXiv",
            journal = "Astron. Astrophys.",
            volume = "643",
            pages = "A42",
            year = "2020"
        }"""

    def initialize(self) -> None:
        """Read the measurement."""
        self._start_counting()
        with setting_up(self.log):
            if self.path is None:
                raise InputError(f"Give the option path. {WHERE_FROM}")
            self._data = BinnedShape(self.path)

    def get_requirements(self) -> dict[str, Any]:
        """The bispectrum on all the scales that Planck sees."""
        return {"primordial_bispectrum": {"k_min": self._data._least_k, "k_max": K_MOST}}

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **values: float) -> bool:
        """Store the log-likelihood, or reject the point."""
        state["logp"], result = -math.inf, self.provider.get_primordial_bispectrum()

        def work() -> None:
            found = self._data.constrain(result)
            if not found.used.all():
                raise ModelError("Some bins are left out, so the likelihood is not comparable.")
            state["logp"] = found.log_likelihood

        return self._passes(work, result.scenario.parameters, _CAUTIONS)
