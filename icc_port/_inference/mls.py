"""Modified large-sample limits (Gui, Graybill, Burdick & Ting 1995) for any strata.

At odds θ = ρ / (1 - ρ), signal - θ noise is a weighted sum of mean squares. The interval contains
each θ whose bounds on that sum enclose zero.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._fit.strata import Ratio, Strata, from_odds
from .._util.arrays import Flags, Floats, Limits, dot, matvec
from .distributions import (
    SMALLEST_PVALUE,
    Quantile,
    decreasing_root,
    f_survival,
    f_upper,
    mean_square_lower,
    mean_square_upper,
    tabulated,
)

AS_IF_KNOWN = 1e9  # Degrees of freedom.
_EDGE_SLACK = 1e-9


class _Margins:
    """Squared distances from a sum of mean squares to its lower bound, as quadratic forms.

    The upper bound of a sum is minus the lower bound of its negative.
    """

    def __init__(self, df: Floats, tail: float | Floats) -> None:
        self._df, self._tail = df, tail
        self._known: dict[tuple[Quantile, tuple[int, ...]], Floats] = {}

    def _quantile(self, quantile: Quantile, *strata: int) -> Floats:
        """Found when first needed: most pairs of strata are never on opposite sides."""
        if (key := (quantile, strata)) not in self._known:
            self._known[key] = tabulated(quantile, self._tail, *(self._df[..., k] for k in strata))
        return self._known[key]

    def _g(self, q: int) -> Floats:
        # Below a level of 0.37 this quantile and F's can pass 1. Clipping keeps limits ordered.
        return np.maximum(1 - 1 / self._quantile(mean_square_upper, q), 0)

    def _h(self, r: int) -> Floats:
        return 1 / self._quantile(mean_square_lower, r) - 1

    def _cross(self, q: int, r: int) -> Floats:
        f = np.maximum(self._quantile(f_upper, q, r), 1)
        return np.asarray(((f - 1) ** 2 - (self._g(q) * f) ** 2 - self._h(r) ** 2) / f)

    def form(self, positive: Flags) -> Floats:
        count = positive.shape[-1]
        form = np.zeros((*np.broadcast_shapes(positive.shape, self._df.shape), count))
        by_study = positive.reshape(-1, count)
        above = [k for k in range(count) if by_study[:, k].any()]
        below = [k for k in range(count) if not by_study[:, k].all()]
        for r in below:
            form[..., r, r] = np.where(positive[..., r], 0, self._h(r) ** 2)
        for q in above:
            form[..., q, q] += np.where(positive[..., q], self._g(q) ** 2, 0)
            for r in below:
                if (opposed := positive[..., q] & ~positive[..., r]).any():
                    form[..., q, r] -= np.where(opposed, self._cross(q, r) / 2, 0)
                    form[..., r, q] = form[..., q, r]
        return form


def _margin(terms: Floats, positive: Flags, df: Floats, tail: float | Floats) -> Floats:
    """The distance from the sum of these terms down to its lower bound."""
    return np.sqrt(np.maximum(dot(terms, matvec(_Margins(df, tail).form(positive), terms)), 0))


def mls_bounds(strata: Strata, on_components: Floats, alpha: float) -> Limits:
    """Limits for a weighted sum of components."""
    weights, unit = strata.weights(on_components), strata.mean_squares.sum(axis=-1)
    terms = weights * strata.relative
    below, above = (
        _margin(terms, side, strata.df, alpha / 2) for side in (weights > 0, weights < 0)
    )
    return (terms.sum(axis=-1) - below) * unit, (terms.sum(axis=-1) + above) * unit


def _zero_tail(terms: Floats, df: Floats, least: Floats) -> Floats:
    """The tail probability, from `least` to ½, at which a sum of terms has a bound of zero."""
    total, tail = terms.sum(axis=-1), np.full(len(terms), 0.5)
    # One mean square against another has the exact F test.
    two = (np.count_nonzero(terms, axis=-1) == 2) & (terms.min(axis=-1) < 0)
    exact = np.flatnonzero(two & (total > 0))
    above, below = ((exact, end(terms[exact], axis=-1)) for end in (np.argmax, np.argmin))
    tail[exact] = f_survival(terms[above] / -terms[below], df[above], df[below])

    def excess(z: Floats, study: Floats) -> Floats:
        at = study.astype(int).ravel()
        margin = _margin(terms[at], terms[at] > 0, df[at], special.ndtr(-z).ravel())
        return np.reshape(np.log(2 * total[at] / (total[at] + margin)), z.shape)

    if len(rest := np.flatnonzero(~two & (total > 0))):
        z = decreasing_root(excess, -special.ndtri(least[rest]), rest, negligible=1e-11)
        tail[rest] = special.ndtr(-z)
    return np.asarray(np.clip(tail, least, 0.5))


def mls_tail(candidates: Sequence[Strata], on_components: Floats, wanted: Flags) -> Floats:
    """The tail probability above which each candidate's lower bound on a sum exceeds zero.

    It is ½ if there is none, and for the studies that are not `wanted`.
    """
    tail = np.where(wanted, SMALLEST_PVALUE, 0.5)
    for strata in candidates if wanted.any() else ():
        terms, df = np.broadcast_arrays(strata.weights(on_components) * strata.relative, strata.df)
        tail[wanted] = _zero_tail(terms[wanted], df[wanted], tail[wanted])
    return tail


def _segments(signal: Floats, noise: Floats) -> list[tuple[Floats, Floats, Flags]]:
    """The ranges of θ in which no weight changes sign, with the weights that are positive."""
    turns = np.where(signal * noise > 0, signal / noise, np.inf)
    ends = [*np.moveaxis(np.sort(turns, axis=-1), -1, 0), np.full(turns.shape[:-1], np.inf)]
    segments = []
    for start, end in zip([np.zeros(turns.shape[:-1]), *ends], ends, strict=False):
        if np.isfinite(start).any():
            inside = np.where(np.isfinite(end), (start + end) / 2, 2 * start + 1)
            segments.append((start, end, signal - inside[..., None] * noise > 0))
    return segments


def _crossings(
    form: Floats, terms: Floats, noise: Floats, start: Floats, end: Floats
) -> tuple[list[Floats], Floats, Floats]:
    """The θ in a segment at which the sum, terms - (θ - start) noise, equals its margin in size.

    Also the leading and constant coefficients of sum² - margin².
    """
    excess = 1 - form
    by_noise = matvec(excess, noise)
    a, b = dot(noise, by_noise), dot(terms, by_noise)
    c = dot(terms, matvec(excess, terms))
    discriminant = b * b - a * c
    root = np.sqrt(np.where(discriminant > -1e-14 * b * b, np.maximum(discriminant, 0), np.nan))
    far = b + np.copysign(root, b)
    roots = [start + far / a, start + c / far]
    low, high = start * (1 - _EDGE_SLACK), end * (1 + _EDGE_SLACK)
    return [np.where((low <= at) & (at <= high), at, np.nan) for at in roots], a, c


def _odds_limit(strata: Strata, ratio: Ratio, alpha: float, *, upper: bool) -> Floats:
    """The outermost root on one side. Where a squared margin is negative it counts as zero."""
    signal_weights, noise_weights = strata.weights(ratio.signal), strata.weights(ratio.noise)
    signal, noise = signal_weights * strata.relative, noise_weights * strata.relative
    margins = _Margins(strata.df, alpha / 2)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        total_signal, total_noise = signal.sum(axis=-1), noise.sum(axis=-1)
        limit = np.where(total_noise > 0, np.maximum(total_signal, 0) / total_noise, np.inf)
        limit = limit if upper else np.where(total_signal > 0, limit, 0.0)
        for start, end, positive in _segments(signal_weights, noise_weights):
            terms, form = signal - start[..., None] * noise, margins.form(positive ^ upper)
            roots, leading, at_start = _crossings(form, terms, noise, start, end)
            if upper:
                unbounded = np.isfinite(start) & np.isinf(end) & (leading <= 0)
                limit = np.where(unbounded, np.inf, np.fmax(limit, np.fmax(*roots)))
            else:
                edge = np.where(at_start <= 0, start, np.nan)
                limit = np.fmin(limit, np.fmin(edge, np.fmin(*roots)))
    return limit


def mls_odds(strata: Strata, ratio: Ratio, alpha: float) -> Limits:
    """Limits for θ, the signal over the noise."""
    low, high = (_odds_limit(strata, ratio, alpha, upper=upper) for upper in (False, True))
    return low, high


def mls_lower(strata: Strata, ratio: Ratio, alpha: float) -> Floats:
    return from_odds(_odds_limit(strata, ratio, alpha, upper=False))


def mls_upper(strata: Strata, ratio: Ratio, alpha: float) -> Floats:
    return from_odds(_odds_limit(strata, ratio, alpha, upper=True))


def mls_limits(strata: Strata, ratio: Ratio, alpha: float) -> Limits:
    return mls_lower(strata, ratio, alpha), mls_upper(strata, ratio, alpha)
