"""Modified large-sample limits (Gui, Graybill, Burdick & Ting 1995) for any strata.

At odds θ = ρ / (1 - ρ), signal - θ noise is a weighted sum of mean squares. The interval holds
each θ whose bounds on that sum enclose zero.
"""

import numpy as np

from .._arrays import outer
from .._estimation.strata import Ratio, Strata, from_odds
from .._types import Flags, Floats, Limits
from .distributions import f_upper, mean_square_lower, mean_square_upper
from .f_based import weighted_sum

_EDGE_SLACK = 1e-9


class _Margins:
    """Squared distances from a sum of mean squares to its lower bound, as quadratic forms.

    The upper bound of a sum is minus the lower bound of its negative.
    """

    def __init__(self, df: Floats, alpha: float) -> None:
        # Below a level of 0.37 these quantiles can pass 1. Held there, limits stay ordered.
        self._g = np.maximum(1 - 1 / mean_square_upper(alpha / 2, df), 0)
        self._h = 1 / mean_square_lower(alpha / 2, df) - 1
        f = np.maximum(f_upper(alpha / 2, df[..., :, None], df[..., None, :]), 1)
        self._cross = (
            (f - 1) ** 2 - (self._g[..., :, None] * f) ** 2 - self._h[..., None, :] ** 2
        ) / f

    def form(self, positive: Flags) -> Floats:
        cross = np.where(positive[..., :, None] & ~positive[..., None, :], -self._cross / 2, 0)
        own = outer(np.where(positive, self._g, self._h)) * np.eye(positive.shape[-1])
        return np.asarray(own + cross + cross.swapaxes(-1, -2))


def _times(form: Floats, terms: Floats) -> Floats:
    return np.asarray(np.einsum("...ij,...j->...i", form, terms))


def mls_bounds(strata: Strata, on_components: Floats, alpha: float) -> Limits:
    """Limits for a weighted sum of components, in units of the summed mean squares."""
    weights, margins = strata.weights(on_components), _Margins(strata.df, alpha)
    terms = weights * strata.relative
    below, above = (
        np.sqrt(np.maximum(weighted_sum(terms, _times(margins.form(side), terms)), 0))
        for side in (weights > 0, weights < 0)
    )
    return terms.sum(axis=-1) - below, terms.sum(axis=-1) + above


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
    by_noise = _times(excess, noise)
    a, b = weighted_sum(noise, by_noise), weighted_sum(terms, by_noise)
    c = weighted_sum(terms, _times(excess, terms))
    discriminant = b * b - a * c
    root = np.sqrt(np.where(discriminant > -1e-14 * b * b, np.maximum(discriminant, 0), np.nan))
    far = b + np.copysign(root, b)
    roots = [start + far / a, start + c / far]
    low, high = start * (1 - _EDGE_SLACK), end * (1 + _EDGE_SLACK)
    return [np.where((low <= at) & (at <= high), at, np.nan) for at in roots], a, c


def mls_odds(strata: Strata, ratio: Ratio, alpha: float) -> Limits:
    """The outermost roots. Where a squared margin is negative it counts as zero."""
    signal_weights, noise_weights = strata.weights(ratio.signal), strata.weights(ratio.noise)
    signal, noise = signal_weights * strata.relative, noise_weights * strata.relative
    margins = _Margins(strata.df, alpha)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        total_signal, total_noise = signal.sum(axis=-1), noise.sum(axis=-1)
        high = np.where(total_noise > 0, np.maximum(total_signal, 0) / total_noise, np.inf)
        low = np.where(total_signal > 0, high, 0.0)
        for start, end, positive in _segments(signal_weights, noise_weights):
            terms = signal - start[..., None] * noise
            roots, _, at_start = _crossings(margins.form(positive), terms, noise, start, end)
            low = np.fmin(low, np.fmin(np.where(at_start <= 0, start, np.nan), np.fmin(*roots)))
            roots, leading, _ = _crossings(margins.form(~positive), terms, noise, start, end)
            unbounded = np.isfinite(start) & np.isinf(end) & (leading <= 0)
            high = np.where(unbounded, np.inf, np.fmax(high, np.fmax(*roots)))
    return low, high


def mls_limits(strata: Strata, ratio: Ratio, alpha: float) -> Limits:
    low, high = mls_odds(strata, ratio, alpha)
    return from_odds(low), from_odds(high)
