"""Reads text files and tables of numbers as people type them and programs save them."""
