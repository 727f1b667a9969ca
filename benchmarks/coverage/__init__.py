"""The simulation behind docs/coverage.md."""
