"""A model of your own, from its Lagrangian to coefficients that a Fortran code can read."""

import pyprimodal as pm

scenario = pm.Scenario(
    lagrangian="X + X^2 / M4 - m^2 * phi^2 / 2",
    parameters={"M4": 1e-12, "m": 6e-6},
    phi_start=16.0,
    efolds_before_end=55,
    k_min=1e-4,
    k_max=0.3,
    solve_for="m",
    A_s=2.1e-9,
)
result = pm.compute(scenario)
print(result.summary())

equilateral = pm.templates.equilateral()
print(f"correlation with the equilateral template: {pm.shape_correlation(result, equilateral):.3f}")
print(f"departure from the consistency relation: {pm.checks.consistency(result).difference:.1e}")

expansion = result.expand(tol=1e-3)
print(f"{expansion.basis.size} splines give fnl to {expansion.fnl_error:.1e}")
expansion.export("own_model.txt")
