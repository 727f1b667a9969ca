"""The equation that defines each method's limits, written with scipy.stats alone.

Each function takes a study, a limit, and the probability `p` that belongs to it: 1 - α/2 for the
lower limit and α/2 for the upper. It returns two numbers that are equal if the limit is right.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, special, stats

import icc_port
from tests.properties.strategies import Anova

PSI = (0.25, 2.0)


@dataclass(frozen=True)
class Groups:
    """A one-way layout with groups of any size."""

    sizes: np.ndarray
    means: np.ndarray
    within: float

    @classmethod
    def of(cls, table):
        sizes, means = np.isfinite(table).sum(axis=1), np.nanmean(table, axis=1)
        return cls(sizes, means, np.nansum((table - means[:, None]) ** 2) / (sizes - 1).sum())

    @property
    def df(self):
        return len(self.sizes) - 1, (self.sizes - 1).sum()

    @property
    def n0(self):
        return (self.sizes.sum() - (self.sizes**2).sum() / self.sizes.sum()) / self.df[0]

    def f(self, weights=None):
        weights = self.sizes if weights is None else weights
        deviations = self.means - np.average(self.means, weights=weights)
        return weights @ deviations**2 / self.df[0] / self.within


@dataclass(frozen=True)
class Components:
    """A signal and two sources of noise, with the covariance of their estimates."""

    values: np.ndarray
    covariance: np.ndarray

    def icc(self):
        named = dict(zip(["subject", "rater", "residual"], self.values, strict=True))
        return icc_port.from_components(named, self.covariance).icc("subject")


def odds(icc):
    return icc / (1 - icc)


def wald(g, limit, p):
    return stats.f.cdf(g.f(g.sizes / (1 + g.sizes * odds(limit))), *g.df), p


def searle(g, limit, p):
    return stats.f.cdf(g.f() / (1 + g.n0 * odds(limit)), *g.df), p


def gwet(g, limit, p):
    return stats.f.cdf(g.f() / (1 + g.sizes.mean() * odds(limit)), *g.df), p


def fisher(g, limit, p):
    z = np.log(g.f() / (1 + g.n0 * odds(limit))) / 2
    return stats.norm.cdf(z / np.sqrt((1 / g.df[0] + 1 / g.df[1]) / 2)), p


def smith(g, limit, p):
    """The delta method on F, whose parts have the variances of normal quadratic forms."""
    icc = (g.f() - 1) / (g.f() - 1 + g.n0)
    centring = np.diag(g.sizes) - np.outer(g.sizes, g.sizes) / g.sizes.sum()
    product = centring * (icc + (1 - icc) / g.sizes)
    relative = 2 * np.trace(product @ product) / np.trace(product) ** 2 + 2 / g.df[1]
    slope = g.n0 * g.f() / (g.f() - 1 + g.n0) ** 2
    return stats.norm.cdf(icc, limit, slope * np.sqrt(relative)), p


def matched_moments(moments, t, limit, p):
    """Rousson's section 2, solved for the F quantile."""
    icc = (t.s - t.e) / (t.s + (t.d - 1) * t.e + t.d / t.n * (t.r - t.e))
    a, b = t.d * icc * t.r, (t.n * (1 + (t.d - 1) * icc) - t.d * icc) * t.e
    c1, c2, c3, c4 = (a**j / t.df[1] ** (j - 1) + b**j / t.df[2] ** (j - 1) for j in (1, 2, 3, 4))
    v = {2: c1**2 / c2, 3: c2**3 / c3**2, 4: c2**2 / c4}[moments]
    rest = t.d * t.r + (t.d * t.n - t.d - t.n) * t.e
    return stats.f.cdf(t.n * t.s * (1 - limit) / (t.n * t.e + limit * rest), t.df[0], v), p


def arteaga(t, limit, p):
    f1, (f2, f3) = stats.chi2.ppf(p, t.df[0]) / t.df[0], stats.f.ppf(p, t.df[0], t.df[1:])
    above = t.s**2 - f1 * t.s * t.e + (f1 - f3) * f3 * t.e**2
    return odds(limit) * t.d / t.n, above / (t.df[0] * f1 * t.s * t.e + f2 * t.s * t.r)


def agreement_weights(t, icc):
    """On S, R and E, for numerator - ρ denominator."""
    subject = np.array([1, 0, -1]) / t.d
    return subject - icc * (subject + np.array([0, 1, t.n - 1]) / t.n)


def mls(t, limit, p, df=None):
    """Gui et al.: at a limit, the bound on numerator - ρ denominator is zero."""
    df = t.df if df is None else df
    terms = agreement_weights(t, limit) * [t.s, t.r, t.e]
    own = np.abs(1 - df / stats.chi2.ppf(np.where(terms > 0, p, 1 - p), df))
    squared = ((own * terms) ** 2).sum()
    for r in (1, 2):  # Inside (0, 1) only the subjects' term is positive.
        f = stats.f.ppf(p, df[0], df[r])
        squared -= ((f - 1) ** 2 - (own[0] * f) ** 2 - own[r] ** 2) / f * terms[0] * terms[r]
    return terms[0], -terms[1:].sum() + np.sign(p - 0.5) * np.sqrt(squared)


def robust(table, limit, p):
    """The mls equation, on degrees of freedom from a new ANOVA without each subject."""
    t = Anova.of(table)
    icc = max((t.s - t.e) / (t.s + (t.d - 1) * t.e + t.d / t.n * (t.r - t.e)), 0)
    _, r, e = -agreement_weights(t, icc) * [t.s, t.r, t.e]
    without = [Anova.of(np.delete(table, i, axis=0)) for i in range(t.n)]
    kept = np.array([(w.s / t.s, (r + e * w.e / t.e) / (r + e)) for w in without])
    logs = np.log(np.maximum(kept, 0.001)) @ [1, -1]
    normal = special.polygamma(1, t.df[::2] / 2) @ [1, (e / (r + e)) ** 2]
    c = max((t.n - 1) * logs.var() / normal, 1)
    skew = max(abs(stats.skew(table.mean(axis=1))) - 0.15, 0)
    allowance = np.array([0, 0, 1.5 * (c - 1)] if p > 0.5 else [4 * skew, 0, 0])
    df = np.maximum(t.df / (c + allowance * min(1, 10 / t.n**0.5)), 1)
    df[1] = min(t.df[1], 2 + (t.df[1] - 2) / c)

    def inside(at):
        """Positive where either these degrees of freedom or the plain ones keep this ICC."""
        return max(np.sign(0.5 - p) * np.subtract(*mls(t, at, p, own)) for own in (df, t.df))

    # Solved for the limit: on 1 df, the two sides cancel to few digits.
    return limit, optimize.brentq(inside, icc, 0 if p > 0.5 else 1 - 1e-12, xtol=1e-15)


def asymptotic(t, limit, p):
    rater = ((1 - limit) * (t.s - t.e) - t.d * limit * t.e) / (t.d * limit)
    return stats.chi2.sf((t.d - 1) * t.r / (t.n * rater), t.d - 1), p


def given_psi(t, limit, psi):
    return stats.f.cdf(t.s / t.e / (1 + t.d * odds(limit) * (1 + psi)), t.df[0], t.df[2])


def trained_raters(t, limit, p):
    return given_psi(t, limit, PSI[1] if p > 0.5 else PSI[0]), p


def fixed_raters(t, limit, p):
    p = (1 + p) / 2 if p > 0.5 else p / 2

    def excess(psi):
        # ncf is wrong at a non-centrality of exactly 0 in some scipy releases.
        centre = max(t.df[1] * t.n * psi, 1e-300)
        return stats.ncf.cdf(t.r / t.e, *t.df[1:], centre) - (1 - p)

    psi, beyond = 0.0, 1 / t.n
    if excess(0) > 0:
        while excess(beyond) > 0:  # Small steps: scipy gives NaN in the far tail.
            beyond *= 1.5
        psi = optimize.brentq(excess, 0, beyond, xtol=1e-15)
    return given_psi(t, limit, psi), p


def reml_f(c, limit, p):
    """Demetrashvili's equations 6 to 9."""
    signal, noise, variances = c.values[0], c.values[1:].sum(), c.covariance.diagonal()
    df = max(2 * signal**2 / variances[0], 1), 2 * noise**2 / variances[1:].sum()
    return stats.f.sf(odds(limit) * noise / signal, *df), p


def beta(c, limit, p):
    """The Beta distribution with the estimate's mean and its delta-method variance."""
    icc = c.values[0] / c.values.sum()
    gradient = ([1, 0, 0] - icc) / c.values.sum()
    size = icc * (1 - icc) / (gradient @ c.covariance @ gradient) - 1
    return stats.beta.sf(limit, icc * size, (1 - icc) * size), p


EQUATIONS = {
    "exact": (Groups, wald),
    "searle": (Groups, searle),
    "gwet": (Groups, gwet),
    "fisher": (Groups, fisher),
    "smith": (Groups, smith),
    "satterthwaite": (Anova, partial(matched_moments, 2)),
    "zou_mcdermott_3": (Anova, partial(matched_moments, 3)),
    "zou_mcdermott_4": (Anova, partial(matched_moments, 4)),
    "arteaga": (Anova, arteaga),
    "mls": (Anova, mls),
    "asymptotic": (Anova, asymptotic),
    "trained_raters": (Anova, trained_raters),
    "fixed_raters": (Anova, fixed_raters),
    "reml_f": (Components, reml_f),
    "beta": (Components, beta),
    "robust": (np.ndarray, robust),
}
