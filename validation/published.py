"""Models from the literature, and the rule by which a result passes on one."""

import numpy as np

import pyprimodal as pm

from .reference import DATA, power_difference, read_table, sides_of

PUBLISHED = sorted(path.stem for path in (DATA / "published").glob("*.csv"))
TOLERANCE = 1e-4
_ALLOWANCE = 1e-3  # of P, and of the largest |fnl| at a scale


def published_scenario(case: str) -> pm.Scenario:
    """The scenario, as its users would write it. Some are shipped as examples."""
    path = DATA / "published" / f"{case}.toml"
    return pm.Scenario.from_file(path) if path.exists() else pm.Scenario.example(case)


def share_of_allowance(result: pm.Result, case: str) -> float:
    """The worst error over what is allowed; a result passes below 1.

    P must be right to 1e-3, and fnl to 3 fnl_err plus 1e-3 of the largest |fnl| at that scale.
    """
    table = read_table(DATA / "published" / f"{case}.csv")
    largest = np.array([np.abs(table["fnl"][table["k1"] == k]).max() for k in table["k1"]])
    misses = np.abs(result.fnl(*sides_of(table)) - table["fnl"])
    fnl_share = misses / (3 * table["fnl_err"] + _ALLOWANCE * largest)
    return float(np.maximum(fnl_share.max(), power_difference(result, table) / _ALLOWANCE))
