"""The file that holds a result."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ..errors import finite_number
from ..modal.nodal import NodalShape
from ..modal.nodes import Nodes
from ..scenario.stored import scenario_from
from ..support.archive import PathLike, shaped, write_archive
from ..support.piecewise import Piecewise
from ..support.wavenumbers import Array
from .record import ResultRecord, TabulatedSpectrum


def write_result(record: ResultRecord, path: PathLike) -> None:
    """Write an ``.npz`` file, whole or not at all."""
    shape = record.values.table(record.k_min, record.k_max)
    power = record.spectrum.table(record.k_min, record.k_max)
    header = {**record.origin, "nodes": dataclasses.asdict(shape.nodes), "c_s": record.c_s}
    arrays = {"values": shape.tensor, "power_edges": power.edges, "power_series": power.series}
    write_archive(path, "result", header, arrays)


def restored_result(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> ResultRecord:
    """The inverse of `write_result`, for every version of the format."""
    stored = header["nodes"]
    nodes = Nodes(**{**stored, "envelope": tuple(stored.get("envelope", ()))})
    panels, _, terms = arrays["power_series"].shape
    log_power = Piecewise(
        shaped(arrays["power_edges"], panels + 1),
        shaped(arrays["power_series"], panels, 1, max(terms, 2)),
    )
    return ResultRecord(
        scenario=scenario_from(header["scenario"], header["format_version"]),
        values=NodalShape(nodes, shaped(arrays["values"], *(nodes.count,) * 3)),
        spectrum=TabulatedSpectrum(log_power),
        error=finite_number("The error", header["error"]),
        settings=dict(header["settings"]),
        c_s=finite_number("c_s", header["c_s"]),
    )
