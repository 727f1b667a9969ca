"""Intervals and tests: pure functions of a fit, broadcasting over leading axes."""
