"""Restricted maximum likelihood for random-intercept models."""
