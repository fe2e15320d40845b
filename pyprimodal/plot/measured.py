"""A model over the shape that was measured in bins."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..cmb.binned import BinnedShape, Constraint
from ..errors import InputError, require_type
from ..support.wavenumbers import Array
from .canvas import chosen_axes
from .sharing import legend_text, show_legend, unlisted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNSQUEEZED = 0.25  # the least k1 / k3 in the second panel
_FOLD_BANDS = 6


def constraint(
    data: BinnedShape, found: Constraint, *, label: str | None = None, ax: Any = None
) -> "list[Axes]":
    """Draw a model, as it is and with its best amplitude, over the measured shape.

    A single bin is far too noisy to show a model, so the bins are averaged in bands, by generalised
    least squares, and the model is averaged with the same weights. The first panel has ``x t`` in
    octaves of ``x = k1 / k3``. The second has t for ``x >= 1/4``, from folded triangles to
    equilateral ones. Neighbouring bands are correlated.

    Parameters
    ----------
    data : BinnedShape
    found : Constraint
        From ``data.constrain``. The bins that it left out are not drawn.
    label : str, optional
        The model's name in the legend. It gets one colour, so that several models can share `ax`.
    ax : two Axes, optional
        Where to draw. The default is a new figure.
    """
    require_type("The first argument", data, BinnedShape, "a pm.cmb.BinnedShape")
    require_type("The second argument", found, Constraint, "what data.constrain(model) returns")
    if found.used.shape != data.x.shape:
        raise InputError("The constraint was made with other data. Give data.constrain(model).")
    left, right = chosen_axes(ax, columns=2)
    x, opening = data.x, data.x + data.y - 1

    # The last band is at least half an octave wide, or its error would dwarf the rest.
    last = max(0, np.floor(-np.log2(x[found.used].min()) - 0.5))
    octave = np.minimum(np.floor(1e-6 - np.log2(x)), last)
    _draw_bands(left, data, found, found.used, octave, np.log(x), x, label, logarithmic=True)
    left.set(xscale="log", xlabel="$x = k_1 / k_3$", ylabel=r"$x\,t$")
    left.set_title("squeezed to equilateral", fontsize="medium")

    chosen = found.used & (x >= _UNSQUEEZED * (1 - 1e-6))
    band = np.clip(np.floor(opening * _FOLD_BANDS + 1e-6), 0, _FOLD_BANDS - 1)
    _draw_bands(right, data, found, chosen, band, opening, np.ones_like(x), label)
    right.set(xlabel="$(k_1 + k_2 - k_3) / k_3$", ylabel="$t$", xlim=(0, 1))
    right.set_title(r"folded to equilateral, for $x \geq 1/4$", fontsize="medium")
    show_legend(right)
    return [left, right]


def _draw_bands(
    axes: "Axes",
    data: BinnedShape,
    found: Constraint,
    chosen: NDArray[np.bool_],
    band: Array,
    position: Array,
    factor: Array,
    label: str | None,
    logarithmic: bool = False,
) -> None:
    """Fit a constant to `factor` times t in each band of the chosen bins, all bands at once."""
    members = band[chosen, None] == np.unique(band[chosen])
    covariance = data.covariance[np.ix_(chosen, chosen)]
    errors = np.sqrt(np.diag(covariance))
    design = members / (factor[chosen] * errors)[:, None]
    weighted = np.linalg.solve(covariance / np.outer(errors, errors), design)
    band_covariance = np.linalg.inv(design.T @ weighted)
    average = band_covariance @ weighted.T / errors

    centres = position[chosen] @ members / members.sum(axis=0)
    centres = np.exp(centres) if logarithmic else centres
    model, bars = average @ found.prediction[chosen], np.sqrt(np.diag(band_covariance))
    axes.axhline(0, color="0.8", linewidth=0.8)
    style: dict[str, Any] = {"fmt": "ko", "ms": 3, "lw": 1, "label": unlisted(axes, "data")}
    axes.errorbar(centres, average @ data.data[chosen], bars, **style)
    (line,) = axes.plot(centres, model, label=legend_text(label) or "model")
    scaled = rf"{line.get_label()} $\times$ {found.amplitude:.3g}"
    colour = line.get_color() if label else None
    axes.plot(centres, found.amplitude * model, "--", color=colour, label=scaled)
