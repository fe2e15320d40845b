"""Reads text as people type it, paste it, or have other programs save it."""
