"""Variance components and strata, by moments or by REML."""
