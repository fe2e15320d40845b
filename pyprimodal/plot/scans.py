"""A column of a scan, against one or two others."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, one_of
from ..result.columns import RESULT_COLUMNS
from ..storage import ScanTable, read_scan
from ..support.archive import PathLike
from ..support.wavenumbers import Array
from .canvas import Settings, chosen_axes, field_label, flattened, name_model, with_unit
from .scales import add_colour_bar, colours_for, name_power_of_ten, scale_curve
from .sharing import (
    KEY_COLOUR,
    MARKERS,
    axis_names,
    drawn_values,
    legend_text,
    name_axis,
    show_legend,
    unlisted,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    **{f"fnl_{x}": rf"{x} $f_\mathrm{{NL}}$" for x in ("equilateral", "folded", "squeezed")},
    "fnl": r"measured $f_\mathrm{NL}$",
    "running": r"$dn_s / d\ln k$",
    "efolds_before_end": "e-folds before the end",
    "log_likelihood": r"$\ln \mathcal{L}$",
}
_WAVENUMBERS = ("k_min", "k_max")
_INACCURATE = {"marker": "o", "mfc": "none", "color": "k", "ms": 10, "ls": ""}
_FAILED = {"marker": "x", "ms": 6, "ls": ""}
_COLOUR_MAPS = ("viridis", "Reds", "Purples", "Greys")  # for each parameter that gets a colour bar
_DOT = 6  # points across
_TRACK = "scan-"  # begins the id of each scan's line, by which the next scan counts them
_NO_VALUE = "0.8"


def scan(
    source: "PathLike | NDArray[np.void]",
    quantity: str = "fnl_equilateral",
    *,
    against: str | Sequence[str] | None = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a column of a scan: as points against one other column, or in colour against two.

    Points are coloured by the first varied name that is on neither axis, and lines join the
    neighbours in a grid. So ``scan(folder, "r", against="n_s")`` draws the n_s-r plane. Inaccurate
    points are ringed, failed ones are crosses, and the legend counts any that have no place. An
    axis is logarithmic if its values are more evenly spaced that way.

    Parameters
    ----------
    source : path or numpy.ndarray
        The folder of a scan, finished or not, or the array that `pyprimodal.scan` returns.
    quantity : str
        A numeric column, such as ``"n_s"`` or ``"log_likelihood"``.
    against : str or sequence of str, optional
        One or two columns for the axes. The default is what the scan varied.
    label : str, optional
        The scan's name in the legend. Scans that share `ax` get different markers, and share a
        colour bar if it shows the same name. A map against two columns has it as its title.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    """
    rows, varied, sections = _table(source)
    columns = [name for name in rows.dtype.names or () if rows.dtype[name].kind == "f"]
    typed = varied if against is None else np.ravel(against).tolist()
    quantity, *names = (_column(name, columns, source) for name in (quantity, *typed))
    if len(names) not in (1, 2):
        raise InputError(
            "A scan is drawn against one or two columns. Name them with `against` (--against in "
            f"the command), from: {', '.join(varied or columns)}."
        )
    if not len(rows):
        raise InputError("The scan has no finished point to draw.")
    (axes,) = chosen_axes(ax)
    settings, label = flattened(sections), legend_text(label)
    titles = {name: _label(name, settings) for name in columns}
    is_map, earlier = len(names) == 2, axis_names(axes.xaxis)
    if label is not None and earlier and (is_map or titles[names[0]] not in earlier):
        raise InputError(
            "Scans share axes only against one and the same column. Name one that they all have "
            "with `against` (--against in the command), such as n_s."
        )
    x, y = rows[names[0]], rows[names[1] if is_map else quantity]
    axes.set_xscale(_scale(np.concatenate([x, *drawn_values(axes, 0)])))
    if axes.get_xscale() == "linear":
        axes.locator_params(axis="x", nbins=5)
    name_axis(axes.xaxis, titles[names[0]])
    failed = (rows["status"] == "failed") & np.isfinite(x)
    if is_map:
        axes.set(yscale=_scale(y), ylabel=titles[names[1]], facecolor=_NO_VALUE)
        _draw_map(axes, x, y, rows[quantity], titles[quantity])
        failed &= np.isfinite(y)
        crosses, style = (x[failed], y[failed]), {"color": "k"}
        if label is not None:
            axes.set_title(label, fontsize="small")
    else:
        hidden = [name for name in varied if name not in (names[0], quantity)]
        track = _track(rows, varied, names[0], quantity)
        line = _draw_track(axes, track, label, is_coloured=bool(hidden))
        if hidden:
            _colour_points(axes, line, x, y, rows[hidden[0]], titles[hidden[0]])
        scale_curve(axes, titles[quantity])
        # A failed point has no value, so its cross stands at the foot of the axes.
        crosses = x[failed], np.full(failed.sum(), 0.03)
        axes.update_datalim(np.column_stack(crosses), updatey=False)
        axes.autoscale_view()
        style = {"transform": axes.get_xaxis_transform(), "color": line.get_color()}
    placed = np.isfinite(x) & np.isfinite(y)
    if (inaccurate := placed & (rows["status"] == "inaccurate")).any():
        axes.plot(x[inaccurate], y[inaccurate], label=unlisted(axes, "inaccurate"), **_INACCURATE)
    if failed.any():
        axes.plot(*crosses, label=unlisted(axes, "failed"), **_FAILED, **style)
    if missing := np.count_nonzero(~placed & ~failed):
        note = f"{missing} of {len(rows)} points have no value"
        axes.plot([], [], " ", color=KEY_COLOUR, label=f"{label}: {note}" if label else note)
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": 2, "frameon": False}
    show_legend(axes, **below if is_map else {})
    name_model(axes, settings)
    return axes


def _table(source: Any) -> ScanTable:
    if not isinstance(source, np.ndarray):
        return read_scan(source)
    names, rows = source.dtype.names or (), source.ravel()
    if "status" not in names:
        raise InputError("Give the folder of a scan, or the array that pm.scan returns.")
    inputs = names[1 : names.index("status")]
    return ScanTable(rows, inputs[:-1] if _last_follows(rows, inputs) else inputs, {})


def _last_follows(rows: NDArray[np.void], inputs: Sequence[str]) -> bool:
    """Whether an array's last input was solved for, which only the values can show.

    It was if the others fill a grid. Any one column does that, so the last must then move with it.
    """
    counts = [len(np.unique(rows[name])) for name in inputs[:-1]]
    if not counts or math.prod(counts) != len(rows):
        return False
    last = rows[inputs[-1]][np.argsort(rows[inputs[0]])]
    steps = np.diff(last[np.isfinite(last)])
    return len(counts) > 1 or bool((steps >= 0).all() or (steps <= 0).all())


def _column(name: str, columns: list[str], source: Any) -> str:
    if name in columns:
        return name
    if isinstance(name, str) and name in RESULT_COLUMNS:
        which = "This scan" if isinstance(source, np.ndarray) else f"The scan in {source}"
        raise InputError(
            f"{which} was stored without the column {name}. Run the same scan again, which adds "
            "it from the saved results."
        )
    return one_of("column", name, columns)


def _label(name: str, settings: Settings) -> str:
    if name.startswith(("input_", "result_")):
        prefix, _, rest = name.partition("_")
        return f"{_label(rest, settings)} ({prefix})"
    label = _LABELS.get(name) or field_label(name)
    return with_unit(label, settings) if name in _WAVENUMBERS else label


def _scale(values: Array) -> str:
    steps = np.unique(values[np.isfinite(values)])
    if len(steps) < 3 or steps[0] <= 0 or steps[-1] < 10 * steps[0]:
        return "linear"
    linear, log = (np.diff(v).max() / np.ptp(v) for v in (steps, np.log(steps)))
    return "log" if log < linear else "linear"


def _track(rows: NDArray[np.void], varied: Sequence[str], x: str, y: str) -> Array:
    """The points in the order of lines along which one name varies, with NaN between the lines."""
    points, pieces = np.column_stack([rows[x], rows[y]]), []
    # The mesh of more than two names would hide its points, so only the last gets lines.
    for along in [x] if x in varied else varied[-1:] if len(varied) > 2 else varied or [x]:
        keys = np.array([rows[along], *(rows[name] for name in varied if name != along)])
        order = np.lexsort(keys)
        starts = 1 + np.flatnonzero(np.diff(keys[1:, order]).any(axis=0))
        pieces.append(np.insert(points[order], [*starts, len(rows)], np.nan, axis=0))
    return np.concatenate(pieces)[:-1]


def _draw_track(axes: Any, track: Array, label: str | None, *, is_coloured: bool) -> Any:
    """Draw a scan's line, with a marker that no earlier scan has."""
    count = sum(str(line.get_gid()).startswith(_TRACK) for line in axes.lines)
    style = {"marker": MARKERS[count % len(MARKERS)], "ms": 3.5, "linewidth": 1.1}
    if is_coloured:  # The colours are the parameter's, so the line has none.
        style |= {
            "color": "0.6",
            "mfc": "w",
            "mec": "0.2",
            "mew": 0.5,
            "ms": _DOT,
            "linewidth": 0.8,
        }
    return axes.plot(*track.T, label=label, gid=f"{_TRACK}{count}", **style)[0]


def _colour_points(axes: Any, line: Any, x: Array, y: Array, values: Array, title: str) -> None:
    """Fill a line's markers. Scans that are coloured by the same name share one scale and bar."""
    from matplotlib.colors import LogNorm, Normalize

    if not (known := np.isfinite(x) & np.isfinite(y) & np.isfinite(values)).any():
        return
    style = {"marker": line.get_marker(), "edgecolors": "0.2", "linewidths": 0.5, "zorder": 2}
    dots = axes.scatter(x[known], y[known], _DOT**2, values[known], **style)
    dots.set_label(f"_{title}")  # which names the colours, and stays out of the legend
    alike = [each for each in axes.collections if each.get_label() == dots.get_label()]
    bars = [each.colorbar for each in axes.collections if each.colorbar]
    shown = np.concatenate([each.get_array() for each in alike])
    is_log = _scale(shown) == "log"
    norm = (LogNorm if is_log else Normalize)(shown.min(), shown.max())
    colours = alike[0].cmap if alike[1:] else _COLOUR_MAPS[len(bars) % len(_COLOUR_MAPS)]
    for each in alike:
        each.set(norm=norm, cmap=colours)
    bar = alike[0].colorbar or axes.figure.colorbar(dots, ax=axes)
    if len(alike) == 1 and not line.get_label().startswith("_"):
        title = f"{line.get_label()}: {title}"
    bar.set_label(title)
    if not is_log:
        name_power_of_ten(bar.ax, title, float(np.abs(shown).max()))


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
