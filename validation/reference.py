"""The reference tables, and the rule by which a result meets a tolerance on one."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import pyprimodal as pm

DATA = Path(__file__).parent / "data"
CASES = sorted(path.stem for path in (DATA / "reference").glob("*.csv"))
FIELDS_CASES = sorted(path.stem for path in (DATA / "reference" / "fields").glob("*.csv"))
HISTORY_CASES = sorted(path.stem for path in (DATA / "reference" / "histories").glob("*.csv"))
BULK_ROWS = 48
COLUMNS = "k1,k2,k3,S,S_err,P1,P2,P3"


def read_table(path: Path) -> NDArray[np.void]:
    """A CSV file as an array with named columns."""
    return np.genfromtxt(path, delimiter=",", names=True)


def reference_table(case: str) -> NDArray[np.void]:
    """The reference values for one of the shipped examples."""
    return read_table(next((DATA / "reference").rglob(f"{case}.csv")))


def sides_of(table: NDArray[np.void]) -> NDArray[np.float64]:
    """A table's triangles, as three rows."""
    return np.array([table["k1"], table["k2"], table["k3"]])


def power_difference(result: pm.Result, table: NDArray[np.void]) -> float:
    """The largest relative difference in P."""
    power = np.array([table["P1"], table["P2"], table["P3"]])
    return float(np.abs(result.power(sides_of(table)) / power - 1).max())


def tolerance_met(result: pm.Result, table: NDArray[np.void], bulk_rows: int = BULK_ROWS) -> float:
    """The least tol that a result meets.

    The rms error of the bulk rows is at most tol * rms, each row's error is at most
    30 * tol * max(|S|, rms) + 3 * S_err, and each P is right to 10 * tol.
    """
    errors = np.abs(result.shape(*sides_of(table)) - table["S"])
    rms = np.sqrt(np.mean(table["S"][:bulk_rows] ** 2))
    bulk = np.sqrt(np.mean(errors[:bulk_rows] ** 2)) / rms
    rows = (errors - 3 * table["S_err"]) / (30 * np.maximum(np.abs(table["S"]), rms))
    return float(np.max([bulk, rows.max(), power_difference(result, table) / 10]))
