"""The background against time, and the path of several fields."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, one_of
from ..inflation.history.setup import HistorySetup
from ..result.result import Result
from ..scenario.lenient.pasted import plain_name
from ..support.piecewise import Piecewise
from .canvas import as_result, chosen_axes, field_label, name_model, settings_of
from .scales import fit_x, name_power_of_ten, scale_curve, scale_lines
from .sharing import draw_rows, drawn_values, model_colour, name_axis, show_legend, unlisted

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
    "lambda_over_sigma": r"$\lambda/\Sigma$",
    "turn_rate": "turn rate",
    "mass_squared": "$m^2 / H^2$",
}
_TIME = "e-folds after the pivot"
QUANTITIES = ("phi", "epsilon", "eta", "c_s")
_OF_FIELDS = ("phi", "epsilon", "eta", "turn_rate")  # as several fields always have c_s = 1
# A history has no field of its own to show. The command makes as many panels for each.
_OF_ONE_FIELD = ("H", "epsilon", "eta", "c_s")
_OF_TWO_FIELDS = ("epsilon", "eta", "turn_rate", "mass_squared")
_ROUNDING = 1e-12  # relative
_MARGIN = 4.0  # e-folds around the crossings, in which most of the bispectrum is made


def background(
    result: Result,
    quantities: str | Sequence[str] | None = None,
    *,
    label: str | None = None,
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "list[Axes]":
    """Draw the background against e-folds, shaded while the range of k leaves the sound horizon.

    Parameters
    ----------
    result : Result
        An expansion holds no background.
    quantities : str or sequence of str, optional
        One for each panel, from phi, dphi, H, epsilon, eta, c_s, epsilon_s and lambda_over_sigma,
        and for several fields turn_rate and mass_squared. The default is phi, epsilon, eta and
        c_s, or turn_rate in place of c_s for several fields. A history has H in place of phi, or
        epsilon, eta, turn_rate and mass_squared.
    label : str, optional
        The model's name in the legend. It gets one colour, so that several models can share `ax`.
    ax : Axes or sequence of Axes, optional
        As many as there are quantities. The default is a column in a new figure.

    Returns
    -------
    list of Axes
    """
    solved = as_result(result, "the background").background
    fields = result.scenario._field_names
    if quantities is None:
        quantities = default_quantities([result])
    known = [name for name in _LABELS if len(fields) > 1 or name not in _OF_TWO_FIELDS[2:]]
    names = [one_of("quantity", name, known) for name in np.ravel(quantities).tolist()]
    if not names:
        raise InputError(f"Name at least one quantity, from: {', '.join(known)}.")
    panels = chosen_axes(ax, len(names))
    first, last = map(solved._solved.clock.crossing, (result.k_min, result.k_max))
    own = solved.samples.N  # these resolve every feature
    start, stop = max(first - _MARGIN, own[0]), min(last + _MARGIN, own[-1])
    state = solved(np.union1d(np.linspace(start, stop, 2000), own[(start < own) & (own < stop)]))
    for axes, name in zip(panels, names, strict=True):
        values = _column(result, state, name)
        colour, symbol = model_colour(axes, label), _LABELS[name]
        by_field = values.ndim > 1 and name != "mass_squared"
        symbols = [field_label(field) for field in fields] if by_field else []
        draw_rows(axes, state.N, values, symbols, colour)
        if by_field:
            symbol = symbols[0] if len(fields) == 1 else "fields"
            symbol = symbol if name == "phi" else f"$d$ {symbol} $/\\,dN$"
        if axes is panels[0] or len(symbols) > 1:
            show_legend(axes, frameon=False, ncols=4 if label is None else 3)
        _mark_time(axes, (first, last), colour)
        scale_curve(axes, symbol)
        if axes is panels[-1] or not axes.get_shared_x_axes().joined(axes, panels[-1]):
            axes.set_xlabel(_TIME)
    name_model(panels[0], settings_of(result))
    return panels


def default_quantities(results: Sequence[Result]) -> tuple[str, ...]:
    """What the background of some results shows, unless the caller chooses."""
    scenarios = [as_result(result, "the background").scenario for result in results]
    can_turn = all(len(each._field_names) > 1 for each in scenarios)
    if any(each.history for each in scenarios):
        return _OF_TWO_FIELDS if can_turn else _OF_ONE_FIELD
    return _OF_FIELDS if can_turn else QUANTITIES


def path(
    result: Result,
    fields: Sequence[str] | None = None,
    *,
    label: str | None = None,
    ax: "Sequence[Axes] | None" = None,
) -> "list[Axes]":
    """Draw the path in field space, its turn rate, and the squared masses across it over H^2.

    They run from the start until zeta is read, and are shaded while the range of k leaves the
    horizon. The path is in the scenario's own coordinates, so with a metric it may look bent where
    it does not turn. A history's path is laid out on a plane, with its true length and turns.

    Parameters
    ----------
    result : Result
        Of a scenario with two fields or more.
    fields : sequence of str, optional
        The field for the x axis, and then those to draw against it. The default is all, in order.
    label : str, optional
        The model's name in the legend. It gets one colour, so that several models can share `ax`.
    ax : sequence of Axes, optional
        Three of them. The default is a row in a new figure.

    Returns
    -------
    list of Axes
    """
    solved = as_result(result, "the background").background
    known = result.scenario._field_names
    if len(known) < 2:
        raise InputError("A path needs two fields or more. For one, draw the background.")
    if result.scenario.history and fields is not None:
        raise InputError("A history has no fields to choose from. Leave out `fields`.")
    typed = known if fields is None else [plain_name(str(name)) for name in np.ravel(fields)]
    names = [name if name in known else one_of("field", name, known) for name in typed]
    if len(names) < 2:
        raise InputError(f"Name at least two fields to draw, from: {', '.join(known)}.")
    plane, turning, masses = panels = chosen_axes(ax, columns=3)

    first, last = map(solved._solved.clock.crossing, (result.k_min, result.k_max))
    own = solved.samples.N  # these resolve every feature
    readout = solved._solved.milestones.readout
    stop = own[-1] if readout is None else readout
    state = solved(np.union1d(np.linspace(own[0], stop, 2000), [0.0, *own[own < stop]]))
    rows = state.phi[[known.index(name) for name in names]]
    rate, squared = (_column(result, state, name) for name in _OF_TWO_FIELDS[2:])
    if result.scenario.history:
        names, rows = ["along the path at the pivot", "across it"], _laid_out(state, rate)
        plane.set_aspect("equal", adjustable="datalim")
    colour = model_colour(plane, label)
    _draw_plane(plane, names, state.N, rows, (first <= state.N) & (last >= state.N), colour)

    for axes, values in ((turning, rate), (masses, squared)):
        axes.plot(state.N, values.T, linewidth=1.1, color=colour or "0.15")
        _mark_time(axes, (first, last), colour)
        axes.set_xlabel(_TIME)
    scale_lines(turning, "turn rate, per e-fold")
    is_positive = min(line.min() for line in drawn_values(masses, 1)) > 0
    (scale_curve if is_positive else scale_lines)(masses, "$m^2 / H^2$ across the path")
    name_model(panels[0], settings_of(result))
    return panels


def _column(result: Result, state: Any, name: str) -> Any:
    """One quantity to draw."""
    values = getattr(state, "masses_squared" if name == "mass_squared" else name)
    setup = result.scenario._setup
    if isinstance(setup, HistorySetup) and result.scenario._field_names and name in _OF_TWO_FIELDS:
        # As the fields give them back, the turn rate has no sign, and a constant has ripples.
        table = setup.course(*result._solved_range, is_flat=True)[0]
        values = Piecewise.from_lobatto(table.edges, getattr(table.columns, name)[None])(state.N)[0]
    if np.ptp(values) < _ROUNDING * np.abs(values).max():  # or it would fill the panel
        return np.full_like(values, values.flat[0])
    return values


def _laid_out(state: Any, turn_rate: Any) -> Any:
    """The x and y of a plane curve, made of arcs, that passes the origin along x at the pivot."""
    speed, pivot = np.sqrt(2 * state.epsilon), np.searchsorted(state.N, 0.0)
    lengths, turns = (np.diff(state.N) * (rate[1:] + rate[:-1]) / 2 for rate in (speed, turn_rate))
    angles = np.cumsum(turns) - turns / 2 - turns[:pivot].sum()
    chords = lengths * np.sinc(turns / (2 * np.pi)) * np.exp(1j * angles)
    points = np.append(0.0, np.cumsum(chords)) - chords[:pivot].sum()
    return np.array([points.real, points.imag])


def _mark_time(axes: Any, crossings: tuple[float, float], colour: Any) -> None:
    """Show the e-folds of the lines, shaded between the first and the last crossing."""
    axes.axvspan(*crossings, color=colour or "k", alpha=0.08, linewidth=0, zorder=0)
    fit_x(axes)


def _draw_plane(
    axes: Any, names: list[str], times: Any, rows: Any, crossing: Any, colour: Any
) -> None:
    x, others, symbols = rows[0], rows[1:], [field_label(name) for name in names]
    axes.plot(x[crossing], others[:, crossing].T, color="0.85", linewidth=7, zorder=0)
    draw_rows(axes, x, others, symbols[1:], colour)
    marks = (("start", "o", 0), ("pivot", "*", np.searchsorted(times, 0.0)), ("readout", "s", -1))
    for name, marker, at in marks:
        style = {"ms": 9 if marker == "*" else 4, "label": unlisted(axes, name)}
        axes.plot(np.full(len(others), x[at]), others[:, at], f"k{marker}", **style)
    name_axis(axes.xaxis, symbols[0])
    y_label = name_axis(axes.yaxis, symbols[1] if len(others) == 1 else "the other fields")
    name_power_of_ten(axes, y_label, max(np.abs(line).max() for line in drawn_values(axes, 1)))
    axes.locator_params(axis="x", nbins=4)
    axes.ticklabel_format(axis="x", useOffset=False)
    show_legend(axes, frameon=False, ncols=1 + len(others) // 5)
