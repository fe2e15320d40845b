"""Small tools that every other folder may use: arrays, piecewise functions, kernels and files."""

__version__ = "0.2.0"  # the release's number, which stored files record
