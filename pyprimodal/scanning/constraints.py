"""The columns that a binned measurement adds to a scan."""

from typing import Any

from ..cmb.binned import BinnedShape
from ..errors import PrimodalError, ScaleDependenceError
from ..result import Result
from ..support.wrapper import inner
from .caught import accuracy_warnings

_ATTRIBUTES = ("amplitude", "sigma", "fnl", "fnl_sigma", "log_likelihood", "scale_dependence")
COLUMNS = (*_ATTRIBUTES, "bins")


def constraint_entry(data: BinnedShape, result: Result) -> dict[str, Any]:
    """The numbers and the warning of a result's row, as JSON data that names its measurement.

    A result keeps this in its settings, as it can take seconds where there is no table.
    """
    digest, kept = inner(data).digest, result.settings.get("constraint")
    if kept and kept["data"] == digest:
        return dict(kept)
    numbers = {}
    with accuracy_warnings() as texts:
        try:
            found = data.constrain(result)
            numbers = {name: getattr(found, name) for name in _ATTRIBUTES}
            numbers["bins"] = float(found.used.sum())
        except PrimodalError as refusal:
            texts.append(f"There is no constraint. {refusal}")
            if isinstance(refusal, ScaleDependenceError):
                numbers["scale_dependence"] = refusal.scale_dependence
    return {"data": digest, "numbers": numbers, "warning": " ".join(dict.fromkeys(texts))}
