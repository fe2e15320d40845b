"""Scan DBI inflation over its mass and its warp factor. Run it again to resume it."""

import numpy as np

import pyprimodal as pm

if __name__ == "__main__":
    grid = {"beta": np.linspace(0.25, 0.33, 3), "lam": np.geomspace(1e15, 3e15, 4)}
    summary = pm.scan(pm.Scenario.example("dbi"), "dbi_scan", grid=grid)

    print(f"{'beta':>6}{'lam':>10}{'c_s':>9}{'fnl':>9}{'fnl c_s^2':>11}")
    for row in summary[summary["status"] == "ok"]:
        beta, lam, c_s, fnl = row[["beta", "lam", "c_s", "fnl_equilateral"]]
        print(f"{beta:6.2f}{lam:10.2e}{c_s:9.4f}{fnl:9.1f}{fnl * c_s**2:11.3f}")
    print(f"At small c_s, slow roll gives fnl c_s^2 = -35/108 = {-35 / 108:.3f}.")
