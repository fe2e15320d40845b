"""A column of a scan, against one or two of the things that it varied."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, one_of
from ..storage import ScanTable, read_scan
from ..support.archive import PathLike
from ..support.wavenumbers import Array
from .canvas import Settings, chosen_axes, field_label, flattened, name_model, with_unit
from .scales import add_colour_bar, colours_for, scale_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    **{f"fnl_{x}": rf"{x} $f_\mathrm{{NL}}$" for x in ("equilateral", "folded", "squeezed")},
    "fnl": r"measured $f_\mathrm{NL}$",
}
_WAVENUMBERS = ("k_min", "k_max")
_INACCURATE = {"marker": "o", "mfc": "none", "mec": "k", "ms": 8, "ls": "", "label": "inaccurate"}
_FAILED = {"marker": "x", "color": "k", "ms": 6, "ls": "", "label": "failed"}
_NO_VALUE = "0.8"


def scan(
    source: "PathLike | NDArray[np.void]",
    quantity: str = "fnl_equilateral",
    *,
    against: str | Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a column of a scan: as a curve against one varied name, or in colour against two.

    Inaccurate points are ringed, and failed ones are crosses. An axis is logarithmic if its values
    are more evenly spaced that way.

    Parameters
    ----------
    source : path or numpy.ndarray
        The folder of a scan, finished or not, or the array that `pyprimodal.scan` returns.
    quantity : str
        A numeric column, such as ``"n_s"`` or ``"log_likelihood"``.
    against : str or sequence of str, optional
        One or two columns for the axes. The default is what the scan varied.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    """
    rows, varied, sections = _table(source)
    columns = [name for name in rows.dtype.names or () if rows.dtype[name].kind == "f"]
    typed = varied if against is None else np.ravel(against).tolist()
    quantity, *names = (
        name if name in columns else one_of("column", name, columns) for name in (quantity, *typed)
    )
    if len(names) not in (1, 2):
        raise InputError(
            "A scan is drawn against one or two columns. Name them with `against` (--against in "
            f"the command), from: {', '.join(varied or columns)}."
        )
    if not len(rows):
        raise InputError("The scan has no finished point to draw.")
    (axes,) = chosen_axes(ax)
    settings, values = flattened(sections), rows[quantity]
    x, y = rows[names[0]], rows[names[1]] if len(names) == 2 else values
    axes.set(xscale=_scale(x), xlabel=_label(names[0], settings))
    failed = rows["status"] == "failed"
    if len(names) == 1:
        _draw_curve(axes, x, values, _label(quantity, settings))
        # A failed point has no value, so its cross stands at the foot of the axes.
        crosses = x[failed], np.full(failed.sum(), 0.03)
        axes.update_datalim(np.column_stack(crosses), updatey=False)
        axes.autoscale_view()
        transform = axes.get_xaxis_transform()
    else:
        axes.set(yscale=_scale(y), ylabel=_label(names[1], settings), facecolor=_NO_VALUE)
        _draw_map(axes, x, y, values, _label(quantity, settings))
        crosses, transform = (x[failed], y[failed]), axes.transData
    if (inaccurate := rows["status"] == "inaccurate").any():
        axes.plot(x[inaccurate], y[inaccurate], **_INACCURATE)
    if failed.any():
        axes.plot(*crosses, transform=transform, **_FAILED)
    if failed.any() or inaccurate.any():
        axes.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, fontsize="small", frameon=False
        )
    name_model(axes, settings)
    return axes


def _table(source: Any) -> ScanTable:
    if not isinstance(source, np.ndarray):
        return read_scan(source)
    names = source.dtype.names or ()
    if "status" not in names:
        raise InputError("Give the folder of a scan, or the array that pm.scan returns.")
    inputs = names[1 : names.index("status")]
    # An array does not say whether its last input was varied or solved for, but a grid shows it.
    if len(inputs) > 1 and len(np.unique(source[inputs[0]])) == len(source):
        inputs = ()
    return ScanTable(source.ravel(), inputs, {})


def _label(name: str, settings: Settings) -> str:
    label = _LABELS.get(name) or field_label(name)
    return with_unit(label, settings) if name in _WAVENUMBERS else label


def _scale(values: Array) -> str:
    steps = np.unique(values[np.isfinite(values)])
    if len(steps) < 3 or steps[0] <= 0 or steps[-1] < 10 * steps[0]:
        return "linear"
    linear, log = (np.diff(v).max() / np.ptp(v) for v in (steps, np.log(steps)))
    return "log" if log < linear else "linear"


def _draw_curve(axes: Any, x: Array, values: Array, label: str) -> None:
    order, known = np.argsort(x), np.isfinite(values)
    # Where x repeats, something else varies too, and a line would zigzag.
    style = ".-" if len(np.unique(x)) == len(x) else "."
    axes.plot(x[order], values[order], style, linewidth=1.1)
    scale_curve(axes, values[known] if known.any() else np.zeros(1), label)


def _draw_map(axes: Any, x: Array, y: Array, values: Array, label: str) -> None:
    """Cells for the points of a grid, and dots for any others."""
    known = np.isfinite(values) & np.isfinite(x) & np.isfinite(y)
    if not known.any():
        return
    colours = colours_for(values[known])
    (across, column), (up, row) = (np.unique(v, return_inverse=True) for v in (x, y))
    is_distinct = len(np.unique(row * len(across) + column)) == len(x)
    is_grid = min(len(across), len(up)) > 1 and len(across) * len(up) < 2 * len(x)
    if is_distinct and is_grid and np.isfinite([x, y]).all():
        cells = np.full((len(up), len(across)), np.nan)
        cells[row, column] = values
        edges = _edges(across, axes.get_xscale()), _edges(up, axes.get_yscale())
        drawn = axes.pcolormesh(*edges, np.ma.masked_invalid(cells), rasterized=True, **colours)
    else:
        drawn = axes.scatter(x[known], y[known], c=values[known], s=22, **colours)
    add_colour_bar(axes, drawn, label)


def _edges(centres: Array, scale: str) -> Array:
    if scale == "log":
        return np.exp(_edges(np.log(centres), "linear"))
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
