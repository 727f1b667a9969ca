"""Recognise a row or a column as a statistic of others, and a number as a code for missing."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._util.arrays import Flags, Floats, Ints
from . import vocabulary

# A match that is less likely than the first is no accident; one less likely than the second, odd.
SURE, DOUBTFUL = 1e-4, 2e-3
MOST_FOOTER_ROWS = 12
_FINER = 0.02  # the chance that ratings have more decimals than all the others
_WHOLE = 0.5  # `rounding` exceeds this only for whole numbers
TIES = ("minimum", "maximum", "median", "range", "lower quartile", "upper quartile")
# People make up a code from a run of one digit, or count down from a run of nines.
_RUNS = [int(digit * length) for digit in "123456789" for length in range(3, 9)]
_RUNS += [10**length - less for length in range(3, 7) for less in (0, 2, 3, 4, 10)]
_SHORT = [66, 77, 88, 97, 98, 99, 9.9, 9.99, 88.8, 99.9, 99.99, 888.8, 999.9, 999.99, 9999.9]
_CODES = {sign * code for code in (*_RUNS, *_SHORT, 7, 8, 9) for sign in (1, -1)}
_CODES |= {0, -1, -2, -100}
# These are hardly ever scores.
_LONG = (666, 777, 888, 997, 998, 999, 7777, 8888, 9998, 9999, 99999)
PLAIN_CODES = (*_LONG, *(-code for code in (77, 88, 97, 98, 99, *_LONG)))
# The chance that a subject has a label like "Mean", or one unlike all the others.
_SUMMARY_LABEL, ODD_LABEL = 1e-5, 0.01


def statistics(values: Floats) -> dict[str, Floats]:
    """What a spreadsheet would put under each column."""
    count, ordered = np.isfinite(values).sum(axis=0), np.sort(values, axis=0)
    places = np.outer([0, 0.25, 0.5, 0.75, 1], count - 1)
    below, above = (
        np.take_along_axis(ordered, whole(places).astype(int), 0) for whole in (np.floor, np.ceil)
    )
    low, lower, median, upper, high = below + places % 1 * (above - below)
    with np.errstate(all="ignore"):
        mean = np.nansum(values, axis=0) / count
        squares = np.nansum((values - mean) ** 2, axis=0)
        sd = np.sqrt(squares / (count - 1))
        return {
            **{"mean": mean, "sum": mean * count, "SD": sd, "variance": sd**2},
            **{"population SD": np.sqrt(squares / count), "standard error": sd / np.sqrt(count)},
            **{"CV": 100 * sd / mean, "median": median, "minimum": low, "maximum": high},
            **{"range": high - low, "count": count * 1.0},
            **{"lower quartile": lower, "upper quartile": upper},
        }


def rounding(values: Floats) -> float:
    """Half a unit in the last decimal place that the values use, and a little more."""
    shown = values.flat[:200].tolist()
    digits = (d for d in range(6) if not any(abs(v - round(v, d)) > 1e-9 for v in shown))
    return 0.51 * 10.0 ** -next(digits, 6)


class RowStatistics:
    """The column statistics of some rows of scores, which another row may show."""

    def __init__(self, values: Floats) -> None:
        self.statistics, self.rounding = statistics(values), rounding(values)
        # One row's scores are alike, so only a table of some length shows what is too fine.
        count = np.isfinite(values).sum()
        self.finer = 1 if count < 8 else _FINER * np.clip(15 / count, 0.1, 1)

    def filled(self, row: Floats) -> Flags:
        return np.asarray(np.isfinite(row) & (self.statistics["count"] > 1))

    def chances(self, row: Floats) -> dict[str, float]:
        """The statistics that the row shows, each with the rough chance that a subject would."""
        filled = self.filled(row)
        shown, within = row[filled], rounding(row[filled])
        sd = np.fmax(self.statistics["SD"][filled], self.rounding)
        distance = np.abs(shown - self.statistics["mean"][filled]) / sd
        each = np.minimum(1, 4 * within / sd * np.exp(np.minimum(0, 1 - distance)))
        each = np.maximum(each, within / np.maximum(np.abs(shown), within))
        finer = self.finer if within < self.rounding else 1
        found = {}
        for name, exact in self.statistics.items():
            fits = np.abs(shown - exact[filled]) <= within + 1e-9 * np.abs(shown)
            # A whole number is near several statistics, so it must fit in every column.
            if fits.sum() > (len(fits) / 2 if within < _WHOLE else max(len(fits) - 1, 0)):
                # Scores tie with each other, and agreeing raters do so together.
                chance = float(np.sort(each[fits])[:3].prod())
                found[name] = finer * (max(0.05, chance) if name in TIES else chance)
        return found

    def is_unlike(self, row: Floats) -> bool:
        """Whether the row is unlike any subject's: out of range, finer, or without scores."""
        filled = self.filled(row)
        outside = (row < self.statistics["minimum"]) | (row > self.statistics["maximum"])
        return bool(outside[filled].all() or rounding(row[filled]) < self.rounding)


def _footer_starts(values: Floats, priors: Floats) -> Iterator[int]:
    """A quick screen for the rows near the end at which a footer could start."""
    first = max(2, len(values) - MOST_FOOTER_ROWS)
    filled = np.isfinite(values)
    plain = np.where(filled, values, 0)
    count, total, squares = (
        part[: first - 1].sum(axis=0) + part[first - 1 : -1].cumsum(axis=0)
        for part in (filled, plain, plain**2)
    )
    with np.errstate(all="ignore"):
        sd = np.sqrt((squares - total**2 / count) / (count - 1))
        gaps = np.abs(np.array([total / count, total, sd, count]) - values[first:])
        nearest = np.fmax.reduce(gaps, axis=2).min(axis=0, where=~np.isnan(gaps).all(2), initial=9)
    # A footer's first row is within whole-number rounding of a statistic, or has an odd label.
    for cut in first + np.flatnonzero((nearest < 0.52) | (priors[first:] < 1)):
        if priors[cut] < 1 or (cut > 2 and nearest[cut - first] <= rounding(values[cut])):
            yield int(cut)


def find_footer(values: Floats, priors: Floats) -> tuple[int, str, float]:
    """Where the likeliest footer starts, what its first row is, and its chance as subjects.

    `priors` is the chance that each row's label is a subject's, 1 if it is like the others.
    """
    best = len(values), "", 1.0
    for cut in _footer_starts(values, priors) if len(values) > 2 and values.size else ():
        above, chance = RowStatistics(values[:cut]), 1.0
        shown: list[str] = []
        # The last subject must not be swept up with a labelled footer below it.
        opening = 0.005 if priors[cut:].min() < 1 else 0.5
        for row, prior in zip(values[cut:], priors[cut:], strict=True):
            fits = {name: p for name, p in above.chances(row).items() if name not in shown}
            name = min(fits, key=fits.__getitem__, default="")
            # Subjects go on below a subtotal, so a row with a label like theirs must show more.
            unlike = prior < 1 or len(shown) > 1
            settled = len(shown) > 1 and chance < SURE
            if name and (prior < 1 or settled or fits[name] <= (0.05 if shown else opening)):
                shown.append(name)
                chance *= fits[name] * prior
            elif unlike and above.is_unlike(row):
                shown.append("summary")
                chance *= min(1, 5 * prior) if above.filled(row).any() else prior**3
            elif not (shown and prior < 1):
                break
        else:
            best = min(best, (cut, shown[0], chance), key=lambda found: found[2])
    return best


class Derivation(NamedTuple):
    statistic: str = ""  # Empty if the column is no statistic of the others.
    chance: float = 1.0  # That a rater's scores would match it as closely.
    rounded: bool = False


def derived_statistic(shown: Floats, others: Floats) -> Derivation:
    """The statistic of `others` that a column is in every row, and the chance that a rater is."""
    found = {name: v for name, v in statistics(others.T).items() if "quartile" not in name}
    if others.shape[1] == 2:
        first, change = others[:, 0], others[:, 1] - others[:, 0]
        with np.errstate(all="ignore"):
            for sign, end in ((1, ""), (-1, " ")):
                found[f"difference{end}"] = sign * change
                found[f"percent change{end}"] = sign * 100 * change / others[:, (1 - sign) // 2]
                found[f"ratio{end}"] = (others[:, 1] / first) ** sign
    if others.shape[1] > 3:
        found["trimmed sum"] = found["sum"] - found["minimum"] - found["maximum"]
        found["trimmed mean"] = found["trimmed sum"] / (others.shape[1] - 2)
    within, best = rounding(shown), Derivation()
    exact = np.array(list(found.values()))
    gaps = np.abs(exact - shown)
    for place in np.flatnonzero(~np.any(gaps > within, axis=1)):
        both = np.isfinite(gaps[place])
        if both.sum() > max(2, np.isfinite(shown).sum() / 2):
            # Where raters agree, each one equals the mean of the others.
            worst = gaps[place, both].max()
            near = max(worst, 1e-9) if within > _WHOLE else within
            hits = np.abs(others[both] - exact[place, both, None]) <= near
            beyond = not np.nanmin(others) <= np.median(shown[both]) <= np.nanmax(others)
            name, ties = list(found)[place], hits.sum(axis=0).max()
            if name in ("minimum", "maximum"):
                # One column is always the largest: what tells is how often another ties with it.
                ties = max(ties * (within > _WHOLE), np.sum(hits.sum(axis=1) > 1))
            elif name == "median" and others.shape[1] > 2 and ties < both.sum():
                # A rater meets the median more often than another rater, and less than its makers.
                pairs = np.sum(others[both, 1:] == others[both, :-1], axis=0).mean()
                ties = (hits.sum(axis=0).mean() + pairs) / 2
            common = np.unique(shown[both], return_counts=True)[1].max()
            rate = (max(ties, 0 if beyond else common - 1) + 1) / (both.sum() + 1)
            chance = rate ** both.sum() * (_FINER if beyond or within < rounding(others) else 1)
            if chance < best.chance:
                # A match this loose, or among whole numbers that often tie, may be rounding's work.
                coarse = worst > 0.1 or (name in TIES and within > _WHOLE and rate > 0.5)
                best = Derivation(name.strip(), chance, bool(coarse))
    return best


def missing_codes(scores: Floats, subject: Ints | None = None) -> list[float]:
    """Numbers such as 999 that are far from all other scores, or from those of their subjects.

    `scores` has a row per subject, unless `subject` gives each score's.
    """
    if not scores.size or not {np.fmin.reduce(scores, None), np.fmax.reduce(scores, None)} & _CODES:
        return []
    groups = np.indices(scores.shape)[0] if subject is None else subject
    scores, groups = scores[np.isfinite(scores)], groups[np.isfinite(scores)]
    distinct = np.unique(scores)
    # Zero is a code only below scores that come nowhere near it.
    zero = len(distinct) > 5 and distinct[1] > distinct[-1] / 4 and np.mean(scores == 0) < 0.2
    codes = [code for code in sorted(_CODES.intersection(distinct), key=abs) if code or zero]
    coded = np.isin(scores, codes)
    plain = np.setdiff1d(distinct, codes)
    if len(plain) < 2 or np.sum(~coded) < 4:
        return []
    sizes = np.bincount(groups, ~coded)
    means = np.bincount(groups, scores * ~coded) / np.where(sizes, sizes, np.nan)
    errors = (scores - means[groups])[~coded]
    noise = max(np.sqrt(errors @ errors / max(1, len(errors) - np.count_nonzero(sizes))), 1e-9)
    span = plain[-1] - plain[0]
    skewed = np.median(scores[~coded]) < plain[0] + 0.3 * span
    found: list[float] = []
    for code in (code for code in codes if not plain[0] < code < plain[-1]):
        rest = np.setdiff1d(distinct, [*found, *(c for c in codes if c * code > code**2), code])
        gap = max(rest[0] - code, code - rest[-1])
        uses = groups[scores == code]
        mates = means[uses][np.isfinite(means[uses])]
        discord = np.median(np.abs(mates - code)) / noise if mates.size and len(errors) >= 12 else 0
        # One high score is expected of skewed scores, and of the highest subject.
        in_tail = skewed or mates.sum() == np.nanmax(means)
        # `gap` is to the nearest score, and `discord` to its subjects' other scores, in error SDs.
        # The more a code is like a possible score, the larger they must be.
        if 0 < code < 600 and code != 99 and len(uses) == 1 and gap < 3 * span and in_tail:
            far = False
        elif code < 0 <= plain[0] and np.mean(scores % 1 > 0) > 0.7:
            far = True
        elif abs(code) >= 10 or not code:
            far = gap > (2 if code >= 0 else 1) * span or (discord > 5 and gap > span / 4)
        elif plain[0] < 0 or code % 1:
            far = discord > 6 and gap > span / 2
        elif code < 0:
            from_one = plain[0] == 1 and np.diff(plain).max() == 1  # As rating scales run.
            far = discord > (3 if from_one else 4.2) or gap > max(1, span)
        else:
            # The top of a rating scale is in use, which that of a count is not.
            bounded = plain[0] >= 1 or np.mean(scores == plain[-1]) > 0.04 or gap > span
            stark = discord > (4.5 if gap > 2 else 6) or (gap > 2 and not mates.size)
            in_steps = bounded and np.diff(plain).max() == 1 and gap >= 2
            far = stark and (in_steps or gap > 5 * span)
        if far:
            found.append(float(code))
    return found


def label_priors(labels: list[str]) -> Floats:
    """For each distinct label, the rough chance that it is a subject's or a rater's."""
    priors = np.ones(len(labels))
    worded = [i for i, label in enumerate(labels) if not label[-1:].isdigit()]
    worded = [i for i in worded if not labels[i][:1].isdigit() or "%" in labels[i]]
    # Words stand out only among numbered labels, and if they are few enough to be a footer.
    rare = len(worded) <= min(0.6 * len(labels), MOST_FOOTER_ROWS)
    for i in worded[-1000:]:
        odd = rare and not re.search(r"\d$|\d[^%]", labels[i])
        short = vocabulary.may_be_summary(labels[i])
        if vocabulary.is_summary_label(labels[i]) or (odd and short):
            priors[i] = _SUMMARY_LABEL
        elif odd or short:
            priors[i] = ODD_LABEL
    return priors
