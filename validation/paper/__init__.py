"""Reproduces the figures and numbers of Clarke & Shellard: `python -m validation.paper`."""
