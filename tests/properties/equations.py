"""The equation that defines each method's limits, written with scipy.stats alone.

Each function takes a study, a limit, and the probability `p` that belongs to it: 1 - α/2 for the
lower limit and α/2 for the upper. It returns two numbers that are equal if the limit is right.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy import optimize, special, stats

import icc_port
from tests.properties.latent_equations import Pairs, profile, profile_fixed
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
    a, b = t.d * t.icc * t.r, (t.n * (1 + (t.d - 1) * t.icc) - t.d * t.icc) * t.e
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
    return terms[0], -terms[1:].sum() + np.sign(p - 0.5) * np.sqrt(max(squared, 0))


def asymptotic(t, limit, p):
    rater = ((1 - limit) * (t.s - t.e) - t.d * limit * t.e) / (t.d * limit)
    return stats.chi2.sf((t.d - 1) * t.r / (t.n * rater), t.d - 1), p


def given_psi(t, limit, psi):
    return stats.f.cdf(t.s / t.e / (1 + t.d * odds(limit) * (1 + psi)), t.df[0], t.df[2])


def trained_raters(t, limit, p):
    return given_psi(t, limit, PSI[1] if p > 0.5 else PSI[0]), p


def psi_limit(t, p):
    def excess(psi):
        # ncf is wrong at a non-centrality of exactly 0 in some scipy releases.
        centre = max(t.df[1] * t.n * psi, 1e-300)
        return stats.ncf.cdf(t.r / t.e, *t.df[1:], centre) - p

    if excess(0) <= 0:
        return 0.0
    beyond = 1 / t.n
    while excess(beyond) > 0:  # Small steps: scipy gives NaN in the far tail.
        beyond *= 1.5
    return optimize.brentq(excess, 0, beyond, xtol=1e-15)


def fixed_raters(t, limit, p):
    p = (1 + p) / 2 if p > 0.5 else p / 2
    return given_psi(t, limit, psi_limit(t, 1 - p)), p


def design_effect(table, kept, shares):
    """Of the log of `kept`, from a new ANOVA without each subject; and its normal variance."""
    t = Anova.of(table)
    sides = np.array([kept(Anova.of(np.delete(table, i, axis=0))) for i in range(t.n)])
    logs = np.log(np.maximum(sides, 0.001)) @ [1, -1]
    normal = special.polygamma(1, t.df[::2] / 2) @ np.square(shares)
    return max((t.n - 1) * logs.var() / normal, 1), normal


def variance_over_raters(table, by_subject, by_error):
    """From each subject's mean product and half mean squared difference of pairs of scores."""
    n, d = table.shape
    values = table - table.mean(axis=0)

    def part(raters):
        one, other = values.T[np.transpose(list(combinations(raters, 2)))]
        return (by_subject * one * other + by_error * (one - other) ** 2 / 2).mean(axis=0)

    gains = np.array([part(np.delete(range(d), j)) - part(range(d)) for j in range(d)])
    return (d - 1) / d * (gains.sum(axis=1) ** 2 - (gains**2).sum(axis=1)).sum() / (n * (n - 1))


def as_fixed(t, df, lower):
    """The root of Patnaik's df moves by 1; for the lower limit, R is at least E."""
    u = t.e / max(t.r, t.e)
    root = np.sqrt(df[1] / (u * (2 - u)))
    if lower:
        return replace(t, r=max(t.r, t.e)), np.array([df[0], (root + 1) ** 2, df[2]])
    return t, np.array([df[0], max(root - 1, 1) ** 2, df[2]])


def counted(table):
    """The ANOVA and its df with a made-up disagreement; None unless the scores are near perfect."""
    t, step = Anova.of(table), np.diff(np.unique(table)).min()
    offsets = table.mean(axis=0) - table.mean(axis=0).min()
    levelled = table - step * np.round(offsets / step)
    steps, squares = np.ptp(table) / step, t.d * levelled.var(axis=1)
    shortfall = min(t.n / 3, 20) - np.count_nonzero(np.ptp(levelled, axis=1))
    if steps > 50 or shortfall <= 0:
        return None
    within, one_step = t.n * (t.d - 1), step**2 * (t.d - 1) / t.d
    size = min(0.3 * shortfall, (steps + 1) * (steps + 2) / 6)
    made_up = max(size * one_step, min(size, 1) * squares.max())
    squares = np.append(squares, made_up)
    error_df = min(t.df[2], 2 * squares.sum() ** 2 / (squares @ squares) + 6)
    c, _ = design_effect(table, lambda w: (w.s / t.s, 1), (1, 0))
    s, r, e = np.maximum([t.s, t.r, t.e + made_up / within], one_step / within)
    return Anova(t.n, t.d, s, r, e), np.array([max(t.df[0] / c, 1), t.df[1], error_df])


def discounted(table, p, raters):
    """The ANOVA and its df for one robust limit. Trained raters' are those for consistency."""
    t, lower = Anova.of(table), p > 0.5
    few = counted(table) if lower else None
    if few and raters != "random":
        return as_fixed(*few, lower) if raters == "fixed" else few
    _, r, e = -agreement_weights(t, max(t.icc, 0)) * [t.s, t.r, t.e]
    share = 1 if raters == "trained" else e / (r + e)
    c, normal = design_effect(
        table, lambda w: (w.s / t.s, 1 - share + share * w.e / t.e), (1, share)
    )
    skew = max(abs(stats.skew(table.mean(axis=1))) - 0.15, 0)
    below, above, safe, extra, df = 1.5 * (c - 1), 4 * skew, 2, 0, t.df
    if raters == "fixed":
        below = max(below, 1.4 * (t.d - 1) / (t.d + 1))
        above, safe = max(above, 1.5 * min(1, (t.n - 6) / 8)), 4
        t, df = as_fixed(t, df, lower)
    if raters == "random" and t.d > 2:
        variance = max(variance_over_raters(table, t.d / t.s, 1 / t.s - share / t.e), 0)
        extra = (stats.t.ppf(0.975, t.d - 1) / stats.norm.ppf(0.975)) ** 2 * variance / normal
    if few:
        return few[0], np.minimum(few[1], (df + extra) / (1 + extra * np.array([1, 0, 1])))
    allowance = np.array([0, 0, below] if lower else [above, 0, 0]) * min(1, 10 / t.n**0.5)
    found = np.maximum((df + extra) / (c + allowance + extra), 1)
    divisor = c + allowance[2] if raters == "fixed" else c
    found[1] = min(df[1], safe + (df[1] - safe) / divisor)
    return t, found


def robust(raters, table, limit, p):
    """The mls equation, on the discounted or the plain df: whichever gives the outer limit."""
    t = Anova.of(table)
    both = (
        discounted(table, p, raters),
        as_fixed(t, t.df, p > 0.5) if raters == "fixed" else (t, t.df),
    )

    def inside(at):
        return max(np.sign(0.5 - p) * np.subtract(*mls(own, at, p, df)) for own, df in both)

    # Solved for the limit: on 1 df, the two sides cancel to few digits.
    return limit, optimize.brentq(inside, max(t.icc, 0), 0 if p > 0.5 else 1 - 1e-12, xtol=1e-15)


def robust_trained(table, limit, p):
    """Rousson's L(ψ) or U(ψ), on the discounted or the plain df."""
    t = Anova.of(table)
    psi, outer = (PSI[1], min) if p > 0.5 else (PSI[0], max)
    both = discounted(table, p, "trained"), (t, t.df)
    a = outer((own.s / own.e / stats.f.ppf(p, df[0], df[2]) - 1) / t.d for own, df in both)
    return limit, a / (a + 1 + psi)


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
    "robust": (np.ndarray, partial(robust, "random")),
    "robust_fixed": (np.ndarray, partial(robust, "fixed")),
    "robust_trained": (np.ndarray, robust_trained),
    "profile": (Pairs, profile),
    "profile_fixed": (Pairs, profile_fixed),
}
