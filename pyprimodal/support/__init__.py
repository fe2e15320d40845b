"""Small tools that every other folder may use: arrays, piecewise functions, kernels and files."""
