"""Frozen result objects and their text."""
