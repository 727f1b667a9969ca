"""Two raters compared: Bland and Altman's limits of agreement, and Lin's concordance."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from .._data.design import Term
from .._data.ratings import Ratings
from .._doubts import Doubt
from .._errors import IccError
from .._estimation.strata import Strata
from .._intervals.distributions import normal_upper
from .._intervals.mls import mls_bounds
from .._options import counted, listing
from .._types import Floats
from .cells import cells_of, labelled, part_of, raters_of, spread_out
from .correlation import chance_below, correlation
from .growth import growing_error
from .pairs import PairMoments, all_pairs

# An estimate, and its lower and upper confidence limits.
Limited = tuple[float, float, float]
_FALSE_ALARMS = 0.005
# A weaker correlation of difference with mean narrows the limits by under 5%.
_TREND_WORTH_SAYING = 0.3


@dataclass(frozen=True, eq=False)
class Pair:
    """Two raters' scores, the first rater's as code 0, on the subjects that both scored."""

    ratings: Ratings
    n_unpaired: int
    log: bool

    @cached_property
    def moments(self) -> PairMoments:
        return all_pairs(self.ratings)[2]

    @cached_property
    def means(self) -> Floats:
        """(2, subjects): each rater's mean score."""
        cells = cells_of(self.ratings)
        return np.asarray(spread_out(cells, cells.means).T)


def _code_of(label: Hashable, labels: list[Hashable]) -> int:
    """A label may be given as it is printed: "1" finds the rater 1."""
    label = label.item() if isinstance(label, np.number) else label
    for matches in ([x == label for x in labels], [str(x) == str(label) for x in labels]):
        found = [code for code, same in enumerate(matches) if same is True]
        if len(found) == 1:
            return found[0]
        if found:
            raise IccError(f"{len(found)} raters are called {label!r}. Give each their own name.")
    raise IccError(f"There is no rater {label!r}. Use two of {listing(labels)}.")


def _chosen(labels: list[Hashable], a: Hashable | None, b: Hashable | None) -> list[int]:
    if a is None and b is None and len(labels) == 2:
        return [0, 1]
    if a is None or b is None:
        raise IccError(f"This compares two raters. Name two of {listing(labels)}.")
    codes = [_code_of(a, labels), _code_of(b, labels)]
    if codes[0] == codes[1]:
        raise IccError(
            f"Rater {a!r} is named twice. Name two raters; to compare one rater's occasions, "
            "make the occasions the raters."
        )
    return codes


def pair_of(ratings: Ratings, a: Hashable | None, b: Hashable | None, *, log: bool = False) -> Pair:
    rater, subject = raters_of(ratings), ratings.subject
    labels = labelled(ratings.rater_labels, "rater")
    codes = _chosen(labels.tolist(), a, b)
    names = " and ".join(map(repr, labels[codes].tolist()))
    first, second = (subject.totals(1.0 * (rater.codes == code)) > 0 for code in codes)
    shared = int((first & second).sum())
    if shared < 3:
        raise IccError(
            f"Raters {names} have {counted(shared, 'subject')} in common, and a comparison needs "
            "three. Choose a pair who scored the same subjects."
        )
    keep = np.isin(rater.codes, codes) & (first & second)[subject.codes]
    order = Term(rater.factors, (rater.codes[keep] == codes[1]).astype(np.intp))
    part = replace(part_of(ratings, keep), rater=order, rater_labels=labels[codes])
    if log and part.scores.min() <= 0:
        raise IccError(
            f"A log scale needs scores above zero, but raters {names} gave "
            f"{counted(int((part.scores <= 0).sum()), 'score')} of zero or less. Use the scores' "
            "own scale."
        )
    part = replace(part, scores=np.log(part.scores)) if log else part
    return Pair(part, int((first ^ second).sum()), log)


def differences(pair: Pair) -> pd.DataFrame:
    """The points of the Bland-Altman plot: on a log scale, geometric means and ratios."""
    points = np.column_stack([pair.means.mean(axis=0), pair.means[0] - pair.means[1]])
    return pd.DataFrame(
        np.exp(points) if pair.log else points,
        labelled(pair.ratings.subject_labels, "subject"),
        ["mean", "ratio" if pair.log else "difference"],
    )


def _standard_error(moments: PairMoments) -> float:
    return float(np.sqrt(moments.variance_of_means / moments.n)[0])


def bias(moments: PairMoments, alpha: float) -> Limited:
    """The paired t interval."""
    estimate = float(moments.bias[0])
    margin = -float(special.stdtrit(moments.n[0] - 1, alpha / 2)) * _standard_error(moments)
    return estimate, estimate - margin, estimate + margin


def sd(moments: PairMoments, alpha: float) -> Limited:
    """Chi-square limits; with replicates, modified large-sample ones for a sum of three."""
    parts = np.append(moments.variance_of_means, moments.repeats)
    df = np.maximum(np.append(moments.n - 1, moments.repeats_df), 1)
    variances = mls_bounds(Strata(parts, df, np.eye(3)), np.ones(3), alpha)
    low, high = (max(float(variance), 0) ** 0.5 for variance in variances)
    return float(moments.sd[0]), low, high


def limit(moments: PairMoments, multiple: float, alpha: float) -> Limited:
    """bias + multiple × SD, with limits recovered from those of its two parts (Zou 2013)."""
    spread, *ends = (multiple * value for value in sd(moments, alpha))
    estimate = float(moments.bias[0]) + spread
    margin = normal_upper(alpha / 2) * _standard_error(moments)
    below, above = (float(np.hypot(margin, end - spread)) for end in sorted(ends))
    return estimate, estimate - below, estimate + above


def concordance(moments: PairMoments, alpha: float) -> Limited:
    """Lin's (1989) limits on Fisher's z scale, with the variance as corrected in Lin (2000)."""
    n, estimate = float(moments.n[0]), float(moments.concordance[0])
    variances = moments.variances[:, 0] * (n - 1) / n
    if not variances.all():
        raise IccError(
            "One of these raters gave every shared subject the same score, so there is no "
            "correlation. Use limits_of_agreement()."
        )
    if abs(estimate) == 1:
        return estimate, estimate, estimate
    product, squared_bias = float(np.sqrt(variances).prod()), float(moments.bias[0]) ** 2
    accuracy, shift = 2 * product / (variances.sum() + squared_bias), squared_bias / product
    rest, scaled = 1 - estimate**2, accuracy * shift
    variance = (1 - float(moments.correlation[0]) ** 2) * accuracy**2 / rest
    variance += estimate**2 * scaled * (2 * (1 - estimate) - scaled / 2) / rest**2
    margin = normal_upper(alpha / 2) * np.sqrt(max(variance, 0) / (n - 2))
    low, high = np.tanh(np.arctanh(estimate) + np.array([-margin, margin]))
    return estimate, float(low), float(high)


def _trend(pair: Pair) -> Doubt | None:
    if not pair.moments.variance_of_means[0]:
        return None
    r = correlation(pair.means.sum(axis=0), pair.means[0] - pair.means[1])
    if abs(r) < _TREND_WORTH_SAYING or 2 * chance_below(-abs(r), pair.moments.n[0]) > _FALSE_ALARMS:
        return None
    return Doubt(
        "difference_changes",
        f"The {'ratio' if pair.log else 'difference'} {'rises' if r > 0 else 'falls'} with the "
        f"score (correlation {r:.2f}), so one bias does not hold across the range. A difference in "
        "scale does this, and so does one rater's being much the noisier.",
        "Look at the Bland-Altman plot"
        + ("." if pair.log or pair.ratings.scores.min() <= 0 else ", and try log=True."),
    )


def doubts_of(pair: Pair) -> tuple[Doubt, ...]:
    growth = growing_error(pair.ratings, _FALSE_ALARMS, "Pass log=True")
    if growth is not None and pair.log:
        remedy = "That is so even on the log scale. Report limits for low and high scores apart."
        growth = Doubt(growth.kind, growth.cause, remedy)
    return tuple(doubt for doubt in (growth, _trend(pair)) if doubt is not None)


def notes_of(pair: Pair) -> tuple[str, ...]:
    notes = []
    if pair.n_unpaired:
        notes.append(
            f"The limits of agreement leave out {counted(pair.n_unpaired, 'subject')} whom only "
            "one of the two raters scored."
        )
    if pair.ratings.replicated:
        notes.append(
            "The limits of agreement are for one score from each rater. Repeated scores are taken "
            "as replicates of a value that does not change."
        )
    return tuple(notes)
