"""The statistical doubts about a fit."""
