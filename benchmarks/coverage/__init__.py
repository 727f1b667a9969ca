"""The simulation behind docs/validation/coverage.md."""
