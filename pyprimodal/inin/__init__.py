"""The in-in calculation: vertices, regulators, time grids and the integrals."""
