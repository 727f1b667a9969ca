"""Validated ratings, file reading and model formulas."""
