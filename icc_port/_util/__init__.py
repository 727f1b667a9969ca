"""Errors and doubts, argument checks, messages, array arithmetic and parallel work."""
