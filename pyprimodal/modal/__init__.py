"""Separable bases, expansions in them, and measures on the tetrapyd."""
