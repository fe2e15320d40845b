"""Shapes, the bases and fits that expand them, and measures on the tetrapyd."""
