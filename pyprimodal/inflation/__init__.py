"""Models of inflation: formulas, the background and the mode functions."""
