"""Scales for axes and colours, which turn logarithmic where a few values dwarf the rest."""

import math
from typing import Any

import numpy as np

from ..support.wavenumbers import Array
from .sharing import drawn_values, name_axis

_BOTH_SIGNS, _POSITIVE, _NEGATIVE = "RdBu_r", "YlOrRd", "YlGnBu_r"
_TICK_GAP = 0.12  # of a colour bar
_UNSEEN = 0.1  # of the scale: values of the other sign below this would look nearly white anyway
_LEAST_SPAN = 1e-3  # of the values, so that the errors of a constant do not fill the scale
_DWARFED = 8  # the largest value over a typical one, above which a linear scale hides the rest
_TYPICAL = 0.9  # the quantile of the sizes that counts as typical
_BULK = 10  # the longest side over the shortest, up to which a triangle is not squeezed
_OVER_TYPICAL, _OVER_BULK = 30, 3  # saturated colours end this far above those two sizes
_LOGARITHMIC = 20  # the ratio of an axis's ends above which it is logarithmic
_MOST_DECADES = 7  # on each side of zero, so that rounding does not fill the picture


def _linear_part(typical: float, largest: float) -> float | None:
    """The power of ten at which a scale should turn logarithmic, if it should."""
    return 10.0 ** round(math.log10(typical)) if 0 < _DWARFED * typical < largest else None


def colours_for(
    values: Array, shortest: Array | None = None, *, saturate: bool = False
) -> dict[str, Any]:
    """Matplotlib's `norm` and `cmap`, which are logarithmic if the bulk would look blank.

    Values of both signs get colours that are symmetric about zero, and those of one sign get a
    whole scale to themselves. In the bulk the `shortest` side is above a tenth of its greatest
    length. With `saturate`, the colours do not follow the squeezed triangles far beyond it.
    """
    from matplotlib.colors import Normalize, SymLogNorm

    sizes = np.abs(values)
    largest = float(sizes.max()) or 1.0
    bulk = sizes if shortest is None else sizes[shortest >= shortest.max() / _BULK]
    typical = float(np.quantile(bulk, _TYPICAL))
    linear = _linear_part(typical, largest)
    if linear and saturate:
        largest = min(largest, max(_OVER_TYPICAL * typical, _OVER_BULK * float(bulk.max())))
    low, high, colour_map = -largest, largest, _BOTH_SIGNS
    unseen, nearest = _UNSEEN * (linear or largest), (1 - _LEAST_SPAN) * largest
    if values.min() > -unseen and values.max() > 0:
        low, colour_map = min(float(values.min()), nearest), _POSITIVE
    elif values.max() < unseen and values.min() < 0:
        high, colour_map = max(float(values.max()), -nearest), _NEGATIVE
    norm = SymLogNorm(linear, vmin=low, vmax=high) if linear else Normalize(low, high)
    return {"norm": norm, "cmap": colour_map}


def add_colour_bar(ax: Any, coloured: Any, label: str, **layout: float) -> None:
    """A colour bar, with an arrow at each end that the values pass."""
    from matplotlib.colors import SymLogNorm

    values, norm = coloured.get_array(), coloured.norm
    passed = int(values.min() < norm.vmin) + 2 * int(values.max() > norm.vmax)
    extend = ("neither", "min", "max", "both")[passed]
    bar = ax.figure.colorbar(coloured, ax=ax, label=label, extend=extend, **layout)
    low, high = coloured.get_clim()
    largest = max(-low, high)
    if isinstance(norm, SymLogNorm):
        if low == -high:
            bar.set_ticks(_decades(norm.linthresh, largest))
        else:
            ticks = _ticks_of_one_sign(norm)
            bar.set_ticks(list(ticks), labels=list(ticks.values()))
        bar.minorticks_off()
    else:
        name_power_of_ten(bar.ax, label, largest)


def scale_k(ax: Any, label: str) -> None:
    """Fit the x axis to its lines. It is logarithmic, unless its labels would then crowd."""
    k_min, k_max = fit_x(ax)
    ax.set_xscale("log" if k_max > _LOGARITHMIC * k_min else "linear")
    name_axis(ax.xaxis, label)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=5)


def fit_x(ax: Any) -> tuple[float, float]:
    """End the x axis where its lines do, and give those ends."""
    x = np.concatenate(drawn_values(ax, 0))
    ax.set_xlim(ends := (float(x.min()), float(x.max())))
    return ends


def scale_lines(ax: Any, label: str) -> None:
    """Label the y axis, and make it logarithmic if most of any line would look flat."""
    sizes, label = [np.abs(line) for line in drawn_values(ax, 1)], name_axis(ax.yaxis, label)
    largest = max(float(each.max()) for each in sizes)
    linear = _linear_part(min(float(np.quantile(each, _TYPICAL)) for each in sizes), largest / 4)
    if linear is None:
        if ax.get_yscale() == "log" and min(map(np.min, drawn_values(ax, 1))) <= 0:
            ax.set_yscale("linear")
        name_power_of_ten(ax, label, largest)
        return
    linear = max(linear, 10.0 ** math.floor(math.log10(largest) - _MOST_DECADES))
    ax.set_yscale("symlog", linthresh=linear)
    ax.autoscale_view()
    low, high = ax.get_ylim()
    ax.set_yticks([tick for tick in _decades(linear, largest, 4) if low <= tick <= high])
    ax.set_ylabel(label)


def scale_curve(ax: Any, label: str) -> None:
    """Label the y axis, and make it logarithmic for positive values that span decades."""
    values, label = np.concatenate(drawn_values(ax, 1) or [np.zeros(1)]), name_axis(ax.yaxis, label)
    is_log = ax.get_yscale() == "log"
    if values.min() > 0 and (is_log or _LOGARITHMIC * values.min() < values.max()):
        ax.set_yscale("log")
        return
    if is_log:  # which would hide the values that are not positive
        ax.set_yscale("linear")
    name_power_of_ten(ax, label, float(np.abs(values).max()))


def _ticks_of_one_sign(norm: Any) -> dict[float, str]:
    """Powers of ten, and three times them where there is room, with their labels."""
    sign = "-" if -norm.vmin > norm.vmax else ""
    top = math.floor(math.log10(max(-norm.vmin, norm.vmax)))
    ticks: dict[float, str] = {}
    for factor, times in ((1, ""), (3, r"3\times")):
        for power in range(top, round(math.log10(norm.linthresh)) - 2, -1):
            tick = float(f"{sign}{factor}e{power}")
            gaps = [abs(norm(tick) - norm(other)) for other in ticks]
            if norm.vmin <= tick <= norm.vmax and min(gaps, default=1) > _TICK_GAP:
                ticks[tick] = f"${sign}{times}10^{{{power}}}$"
    return ticks


def _decades(linear: float, largest: float, most: int = 3) -> list[float]:
    """Zero and at most `most` powers of ten on each side, as more would run together."""
    powers = range(math.floor(math.log10(largest)), round(math.log10(linear)) - 1, -1)
    ticks = [10.0**power for power in powers[:: math.ceil(len(powers) / most)]]
    if len(powers) > 2 * most and ticks[-1] == linear:
        ticks.pop()
    return [*(-tick for tick in ticks), 0.0, *reversed(ticks)]


def name_power_of_ten(ax: Any, label: str, largest: float) -> None:
    """Put a large or small factor in the y label. Above the axes it would run into a title."""
    from matplotlib.ticker import ScalarFormatter

    power = math.floor(math.log10(largest or 1.0))
    if not -3 < power < 4:
        label = f"{label}  [$10^{{{power}}}$]"
        ax.yaxis.set_major_formatter(lambda value, _: f"${value / 10.0**power:.10g}$")
    elif ax.get_yscale() == "linear":  # An earlier model may have needed a factor.
        ax.yaxis.set_major_formatter(ScalarFormatter(useOffset=False))
    ax.set_ylabel(label)
