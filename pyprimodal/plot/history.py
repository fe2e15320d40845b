"""The background against time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, one_of
from ..result import Result
from ..support.wrapper import inner
from .canvas import chosen_axes
from .labels import field_label, name_lines
from .naming import name_model, settings_of
from .scales import scale_curve
from .sources import as_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "phi": r"$\phi$",
    "dphi": r"$d\phi/dN$",
    "H": "$H$",
    "epsilon": r"$\epsilon$",
    "eta": r"$\eta$",
    "c_s": "$c_s$",
    "epsilon_s": r"$\epsilon_s$",
}
QUANTITIES = ("phi", "epsilon", "eta", "c_s")
_MARGIN = 4.0  # e-folds around the crossings, in which most of the bispectrum is made


def background(
    result: Result,
    quantities: str | Sequence[str] = QUANTITIES,
    *,
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "list[Axes]":
    """Draw the background against e-folds, shaded while the range of k leaves the sound horizon.

    Parameters
    ----------
    result : Result
        An expansion holds no background.
    quantities : str or sequence of str
        One for each panel, from phi, dphi, H, epsilon, eta, c_s and epsilon_s.
    ax : Axes or sequence of Axes, optional
        As many as there are quantities. The default is a column in a new figure.

    Returns
    -------
    list of Axes
    """
    solved = as_result(result, "the background").background
    names = [one_of("quantity", name, _LABELS) for name in np.ravel(quantities).tolist()]
    if not names:
        raise InputError(f"Name at least one quantity, from: {', '.join(_LABELS)}.")
    panels = chosen_axes(ax, len(names))
    first, last = map(inner(solved).clock.crossing, (result.k_min, result.k_max))
    own = solved.samples.N  # these resolve every feature
    start, stop = max(first - _MARGIN, own[0]), min(last + _MARGIN, own[-1])
    state = solved(np.union1d(np.linspace(start, stop, 2000), own[(start < own) & (own < stop)]))
    for axes, name in zip(panels, names, strict=True):
        values = getattr(state, name)
        if np.ptp(values) < 1e-12 * np.abs(values).max():  # or rounding would fill the panel
            values = np.full_like(values, values.flat[0])
        axes.axvspan(first, last, color="0.92", linewidth=0, zorder=0)
        lines, label = axes.plot(state.N, values.T, linewidth=1.1), _LABELS[name]
        if values.ndim > 1:
            fields = result.scenario.fields
            name_lines(lines, fields)
            if len(fields) > 1:
                axes.legend(fontsize="small", frameon=False, ncols=min(len(fields), 4))
            symbol = field_label(fields[0]) if len(fields) == 1 else "fields"
            label = symbol if name == "phi" else f"$d$ {symbol} $/\\,dN$"
        axes.set_xlim(start, stop)
        scale_curve(axes, values, label)
        if axes is panels[-1] or not axes.get_shared_x_axes().joined(axes, panels[-1]):
            axes.set_xlabel("e-folds after the pivot")
    name_model(panels[0], settings_of(result))
    return panels
