"""Checks of pyprimodal against the literature and its peers, and its benchmarks."""
