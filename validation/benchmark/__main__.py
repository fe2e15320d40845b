"""Prints the benchmarks: ``python -m validation.benchmark [PART ...]``."""

import argparse

from pyprimodal.support import native

from .cases import report_cases, report_details
from .fields import report_fields, report_growth, report_heavy, report_histories
from .on_demand import report_on_demand
from .scaling import report_scaling
from .scans import report_scans
from .sky import report_constraints, report_sky
from .waits import report_waits

PARTS = {
    "cases": report_cases,
    "constraints": report_constraints,
    "details": report_details,
    "fields": report_fields,
    "growth": report_growth,
    "heavy": report_heavy,
    "histories": report_histories,
    "on-demand": report_on_demand,
    "scaling": report_scaling,
    "scans": report_scans,
    "sky": report_sky,
    "waits": report_waits,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; the default is all")
    chosen = parser.parse_args().parts or PARTS
    if unknown := set(chosen) - PARTS.keys():
        parser.error(f"unknown parts: {', '.join(unknown)}")
    print(f"Kernels: {native.build_name}")
    for part in chosen:
        print(f"\n## {part.capitalize()}\n", flush=True)
        PARTS[part]()
