"""A result's headline numbers, as text and as HTML."""

import html
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from ..errors import PrimodalError
from ..inflation.background import BackgroundState
from ..inflation.several.background import FieldsState
from ..inin.accuracy import ErrorBound

if TYPE_CHECKING:
    from .result import Result

_AT_THE_END = 1e-6  # e-folds, for rounding


class Row(NamedTuple):
    """One line of a summary."""

    name: str
    text: str


def summary_rows(result: "Result") -> list[Row]:
    """The spectra, fnl in the three limits, and the error."""
    tol, k = result.settings["tol"], result.k_ref
    numbers: dict[str, Callable[[], str]] = {
        "A_s": lambda: f"{result.power(k):<14.6e}at k = {k:.4g}",
        "n_s": lambda: f"{result.spectral_index(k):.6f}",
        "running": lambda: _estimate_text(*result._spectra.running_with_error, ".4g", tol),
        "r": lambda: _estimate_text(*result._spectra.ratio_with_error, ".6g", tol),
    }
    if len(result.scenario._field_names) > 1:
        numbers["isocurvature"] = partial(_isocurvature_text, result)
    numbers["c_s"] = lambda: f"{result.c_s:.6g}"
    for name, sides in limit_triangles(result).items():
        numbers[f"fnl {name}"] = partial(_fnl_text, result, sides)
    return [
        Row("model", f"{result.scenario.kind}, k from {result.k_min:.4g} to {result.k_max:.4g}"),
        *(Row(*row) for row in result.scenario._formula_rows()),
        *(Row(name, _or_why(text)) for name, text in numbers.items()),
        Row("error", f"{result.error:<14.1e}for tol = {tol:g}"),
        *_history_rows(result),
    ]


def one_line(result: "Result") -> str:
    """The text of `repr`, which never fails."""
    scenario, k = result.scenario, result.k_ref
    kind = f"{len(scenario.fields)}-field" if scenario.fields else scenario.kind
    if scenario.history:
        kind = f"{len(scenario._field_names) or 1}-field {kind}"
    try:
        numbers = (
            f"A_s={result.power(k):.4g}, n_s={result.spectral_index(k):.4f}, "
            f"equilateral fnl={result.fnl(k, k, k):.4g}, "
        )
    except PrimodalError:  # the summary says why
        numbers = ""
    return (
        f"<Result: {kind} model, k {result.k_min:.4g} to {result.k_max:.4g}, "
        f"{numbers}error={result.error:.1e}>"
    )


def _or_why(text: Callable[[], str]) -> str:
    """The background or the size may rule out one number, which must not cost the other rows."""
    try:
        return text()
    except PrimodalError as refusal:
        return _unknown(refusal)


def _unknown(refusal: PrimodalError) -> str:
    return f"{'unknown':<14}{refusal}"


def _fnl_text(result: "Result", sides: tuple[float, float, float]) -> str:
    return f"{result.fnl(*sides):<14.6g}at ({', '.join(f'{k:.4g}' for k in sides)})"


def _isocurvature_text(result: "Result") -> str:
    """How much lies across the path when zeta is read, and so could still change it."""
    share = result.isocurvature_power(result.k_ref) / result.power(result.k_ref)
    return f"{share:<14.4g}of A_s, at the readout"


def _estimate_text(value: float, bound: ErrorBound, style: str, tol: float) -> str:
    text = format(value, style)
    return f"{text:<14}with an error of {bound.error:.1e}" if bound.error > tol else text


def _history_rows(result: "Result") -> list[Row]:
    """The start, the fields at the pivot, the readout, any pauses, and the end of inflation."""
    try:
        background = result.background
    except PrimodalError as refusal:  # a stored result may hold a model that is now refused
        return [Row("background", _unknown(refusal))]
    scenario, milestones, rows = result.scenario, background._solved.milestones, []
    if scenario.phi_start is None and not scenario.history:
        rows.append(Row("phi_start", f"{background.samples.phi[0]:<14.9g}as none was given"))
    if milestones.start_note:
        rows.append(Row("start", milestones.start_note))
    at_pivot = background(0.0)
    if scenario.history:
        rows += _convention_rows(at_pivot)
    elif scenario.fields:
        values = zip(scenario.fields, at_pivot.phi, strict=True)
        rows.append(Row("at the pivot", ", ".join(f"{name} = {phi:.9g}" for name, phi in values)))
        rows += _turn_rows(at_pivot)
    else:
        rows.append(Row("phi at the pivot", f"{at_pivot.phi:.9g}"))
    if milestones.readout is not None:
        if scenario.readout_efolds is not None:
            why = "as asked"
        elif milestones.end is not None and milestones.readout > milestones.end - _AT_THE_END:
            why = "at the end of inflation"
        else:
            why = "once zeta is frozen"
        rows.append(Row("readout", f"{milestones.readout:.2f} e-folds after the pivot, {why}"))
    for begins, ends in background.pauses:
        rows.append(
            Row("pause", f"epsilon > 1 from {begins:.2f} to {ends:.2f} e-folds after the pivot")
        )
    return [*rows, Row("end", background.ending)]


def _turn_rows(now: BackgroundState) -> list[Row]:
    """The turn and the masses, which the row of c_s does not reflect."""
    if not (isinstance(now, FieldsState) and now.masses_squared.size):
        return []
    masses = ", ".join(f"{mass:.4g}" for mass in now.masses_squared)
    return [Row("", f"turn_rate = {now.turn_rate:.4g}, and m^2 / H^2 = {masses} across the path")]


def _convention_rows(now: BackgroundState) -> list[Row]:
    """A history at the pivot, beside what other papers mean by eta and by the mass."""
    slow_roll = f"epsilon - eta / 2 = {now.epsilon - now.eta / 2:.6g}"
    rows = [
        Row("at the pivot", f"H = {now.H:.6g}, epsilon = {now.epsilon:.6g}"),
        Row("", f"eta = epsilon'/epsilon = {now.eta:.6g}, so {slow_roll}"),
    ]
    if isinstance(now, FieldsState) and now.masses_squared.size:
        mass = now.masses_squared[0]
        other = f"mass_squared - 4 turn_rate^2 = {mass - 4 * now.turn_rate**2:.6g}"
        rows.append(Row("", f"mass_squared = {mass:.6g} outside the horizon, so {other}"))
    return rows


def limit_triangles(result: "Result") -> dict[str, tuple[float, float, float]]:
    """A triangle for each limit, as near to it and to the pivot as the range allows."""
    k, long = result.k_ref, min(result.k_max, max(result.k_ref, 2 * result.k_min))
    half = max(long / 2, result.k_min)
    return {
        "equilateral": (k, k, k),
        "folded": (long, half, half),
        "squeezed": (result.k_max, result.k_max, result.k_min),
    }


def as_text(rows: Sequence[Row]) -> str:
    """The rows in two columns."""
    return "\n".join(f"{row.name:<18}{row.text}" for row in rows)


def as_html(rows: Sequence[Row]) -> str:
    """The rows as a table, for notebooks."""
    cells = "".join(
        f'<tr><th style="text-align: left">{html.escape(row.name)}</th>'
        '<td style="text-align: left; white-space: pre; font-family: monospace">'
        f"{html.escape(row.text)}</td></tr>"
        for row in rows
    )
    return f"<table><caption>pyprimodal Result</caption>{cells}</table>"
