"""The file that holds a result."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any

from ..errors import finite_number
from ..scenario.definition import scenario_from
from ..shapes.nodes import Nodes
from ..shapes.tables import NodalShape
from ..support.archive import PathLike, shaped, write_archive
from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array
from .record import ResultRecord, TabulatedSpectrum
from .untabulated import Untabulated, UntabulatedShape, UntabulatedSpectrum


def write_result(record: ResultRecord, path: PathLike) -> None:
    """Write an ``.npz`` file, whole or not at all."""
    if not isinstance(record.spectrum, TabulatedSpectrum):
        # The scenario and the tolerance decide every value, so they are all that is kept.
        write_archive(path, "result", {**record.provenance, "nodes": None, "c_s": record.c_s}, {})
        return
    shape = record.values.table(record.k_min, record.k_max)
    power = record.spectrum.piecewise
    header = {**record.origin, "nodes": dataclasses.asdict(shape.nodes), "c_s": record.c_s}
    arrays = {"values": shape.tensor, **power.stored("power")}
    write_archive(path, "result", header, arrays)


def restored_result(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> ResultRecord:
    """The inverse of `write_result`, for every version of the format."""
    scenario = scenario_from(header["scenario"], header["format_version"])
    settings = dict(header["settings"])
    error, c_s = finite_number("The error", header["error"]), finite_number("c_s", header["c_s"])
    if (stored := header["nodes"]) is None:
        k_range = scenario.k_min, scenario.k_max
        solve = partial(scenario._setup.solve, *k_range, settings["hamiltonian"])
        source = Untabulated(solve, *k_range, finite_number("tol", settings["tol"]))
        parts = UntabulatedShape(source), UntabulatedSpectrum(source)
        return ResultRecord(scenario, *parts, error, settings, c_s)

    nodes = Nodes(**{**stored, "envelope": tuple(stored.get("envelope", ()))})
    log_power = Piecewise.restored("power", arrays)
    values = NodalShape(nodes, shaped(arrays["values"], *(nodes.count,) * 3), log_power)
    return ResultRecord(scenario, values, TabulatedSpectrum(log_power), error, settings, c_s)
