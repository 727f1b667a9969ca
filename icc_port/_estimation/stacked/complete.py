"""A stack of complete tables by ANOVA, with or without covariates of the subjects."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import applied, dot, summed
from ..._types import Flags, Floats
from ..anova import passes, replicated_anova
from ..fit import Estimator, Fit, fit_strata
from ..rater_jackknife import rater_variance_of_table
from ..strata import Strata
from ..studies import fit_table
from ..units import LeftOut, Units, left_out_of_rows, left_out_of_table
from .fit import in_range

# Covariates that leave less of the variance than this have left only rounding error.
_EXPLAINED = 1e-20


def _adjusted(tables: Floats, basis: Floats | None) -> Floats:
    """The scores less what the covariates predict, or NaN if they predict them all."""
    if basis is None:
        return tables
    scores = np.subtract(tables, tables[:, :1, :1, :1], dtype=float, order="C")
    flat = scores.reshape(len(scores), -1)
    before = dot(flat, flat)
    means = np.einsum("tsdr->ts", scores) / scores[0, 0].size
    scores -= applied(basis, applied(basis.swapaxes(-1, -2), means))[..., None, None]
    scores[dot(flat, flat) < _EXPLAINED * before] = np.nan
    return np.asarray(scores)


def _basis_of(basis: Floats | None, tables: slice | Flags) -> Floats | None:
    return basis if basis is None or basis.ndim == 2 else basis[tables]


def _charged(strata: Strata, covariates: int) -> Strata:
    """Covariates that are constant within subjects take their df from the subjects alone."""
    df = strata.df.copy()
    df[0] -= covariates
    return Strata(strata.mean_squares * (strata.df / df), df, strata.expectation)


def _left_out(fit: Fit, tables: Floats, basis: Floats | None) -> LeftOut:
    leave_out = left_out_of_table if "rater" in fit.names else left_out_of_rows
    return leave_out(fit.strata, _adjusted(tables, basis))


def _rater_variance(tables: Floats, basis: Floats | None, *weights: Floats) -> Floats:
    return rater_variance_of_table(_adjusted(tables, basis), *weights)


def fit_complete(
    tables: Floats, *, one_way: bool, basis: Floats | None = None, estimator: Estimator = "anova"
) -> tuple[Flags, Fit | None]:
    """Which (tables, subjects, raters, replicates) are complete and vary, and their fit.

    `basis` is as for `fit_stack`, or one for each table.
    """
    with np.errstate(all="ignore"):  # A bad table gives NaN or infinity, and is set aside.
        parts = [
            replicated_anova(_adjusted(tables[at], _basis_of(basis, at))) for at in passes(tables)
        ]
        mean_squares = np.concatenate([part.mean_squares for part in parts])
        usable = in_range(summed(mean_squares))
    if not usable.any():
        return usable, None
    strata = parts[0].with_mean_squares(mean_squares if usable.all() else mean_squares[usable])
    if basis is None:
        fit = fit_table(strata, estimator)[not one_way]
    else:
        plain = fit_table(strata, "anova")[not one_way]
        fit = fit_strata(plain.names, _charged(plain.strata, basis.shape[-1] - 1), estimator)
    tables, basis = tables if usable.all() else tables[usable], _basis_of(basis, usable)
    units = Units(partial(_left_out, fit, tables, basis), partial(_rater_variance, tables, basis))
    return usable, replace(fit, scores=tables, units=units)
