"""Which of several columns of numbers are raters of one thing, judged by their values."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod

import numpy as np

from .._util.arrays import Floats
from . import vocabulary as words
from .summaries import DOUBTFUL, PLAIN_CODES, SURE, Derivation, derived_statistic
from .vocabulary import JOINT

SAMPLE_ROWS = 2000
# Comparing each column with all the others is quadratic, and needless among so many.
_MOST_COMPARED, _MOST_PAIRED = 100, 6
# From the plainest boundary between the parts of a name to the least plain.
_BOUNDARIES = (JOINT, r"[\W_]+", r"[\W_]+|(?<=[a-z\d])(?=[A-Z])|(?<=[^\W\d])(?=\d)")
# Correlations: a column may be no rater below the first, and lags the raters below the second.
_CLOSE_R, _WEAK_R = 0.7, 0.4
# A column is in fractions if more than this share of its values are no whole numbers.
_FRACTIONAL = 0.6
# Scales are apart at this ratio of spreads, or with medians this many spreads from each other.
_STRETCHED, _DISTANT = 2.5, 5
# Shares of the others' scores that equal a constant: usual on a short scale, and on any scale.
_OFTEN, _MOSTLY = 0.4, 0.65
_SUMMARY = "a summary of the scores"
# Statistics that lie among the scores. A rater may by chance be any but the minimum.
_RATER_LIKE = ("mean", "trimmed mean", "median", "maximum")


@dataclass(frozen=True)
class OddColumn:
    """A column that is, or may be, no rater."""

    place: int
    reason: str  # Ends the sentence "The column is ...".
    left_out: bool = True
    sure: bool = True  # If not, the finding is a doubt.
    is_summary: bool = False


class ScoreColumns:
    """Columns of numbers, compared in scale and in winsorised correlation.

    The matrices compare pairs: `r` is the correlation and `shared` the number of rows; `shifted`,
    `beyond` and `apart` say that the quartiles, the deciles and the scales do not overlap.
    """

    def __init__(self, names: Sequence[object], values: Floats) -> None:
        self.names, self.remaining = names, list(range(len(names)))
        self.series = words.series(names)
        self.numbered = {place for places in self.series for place in places}
        values = values[:: len(values) // SAMPLE_ROWS + 1, :_MOST_COMPARED]
        self.values = values = np.where(np.isin(values, PLAIN_CODES), np.nan, values)
        filled = np.isfinite(values)
        self.shared, count = filled.T @ filled.astype(float), filled.sum(axis=0)
        ordered = np.sort(values, axis=0)
        self.distinct = 1 + np.sum(np.diff(ordered, axis=0) > 0, axis=0)
        places = np.rint(np.outer([0.1, 0.25, 0.5, 0.75, 0.9], count - 1)).astype(int)
        low, first, centre, third, high = np.take_along_axis(ordered, places, axis=0)
        with np.errstate(all="ignore"):
            self.fractions = np.sum(values % 1 > 0, axis=0) / count
            drawn = np.where(low < high, np.clip(values, low, high), values)
            drawn = np.where(filled, drawn - np.nansum(drawn, axis=0) / count, 0)
            roots = np.sqrt((drawn**2).T @ filled)
            self.r = np.nan_to_num(drawn.T @ drawn / (roots * roots.T))
            spread = np.fmax(roots.diagonal() / np.sqrt(count), 0.5 * (self.fractions == 0))
            gap, wider = np.abs(centre - centre[:, None]), np.fmax(spread, spread[:, None])
            # Few rows say little about a spread.
            slack = 1 + 12 / self.shared
            narrower = np.fmin(spread, spread[:, None])
            stretched = (wider > _STRETCHED * slack * narrower) & (gap > wider)
            distant = (gap > _DISTANT * slack * wider) & (self.r < _CLOSE_R)
        self.shifted = (first > third[:, None]) | (third < first[:, None])
        self.beyond = (low > high[:, None]) | (high < low[:, None])
        self.apart = self.beyond & (stretched | distant) & (self.shared > 3)

    def agree(self, one: int, two: int) -> bool:
        """Whether two columns share a scale, with r above 0.5 and above two standard errors."""
        needed = max(0.5, 2 / max(1, self.shared[one, two]) ** 0.5)
        return bool(self.r[one, two] > needed and not self.apart[one, two])

    def follows(self, place: int) -> bool:
        """Whether the column agrees with some other column."""
        compared = range(len(self.r))
        return place in compared and any(self.agree(place, j) for j in compared if j != place)

    def off_scale(self, place: int) -> bool:
        return bool(self.apart[place : place + 1].any())

    def seed(self) -> list[int]:
        """The longest series of names, or else the pair that is likeliest to be raters."""
        remaining = [place for place in self.remaining if place < len(self.r)]
        kept = ([i for i in places if i in remaining] for places in self.series)
        series = max(kept, key=len, default=[])
        suspect = {i: 0.3 * bool(self._suspect_name(i)) for i in remaining if len(series) < 2}

        def merit(pair: tuple[int, int]) -> float:
            akin = int(words.share_a_word(self.names[pair[0]], self.names[pair[1]]))
            akin -= bool(np.ptp(self.fractions[list(pair)]) > _FRACTIONAL)
            against = 3 * self.apart[pair] + suspect[pair[0]] + suspect[pair[1]]
            return float(self.r[pair] + akin / 2 - against)

        return series if len(series) > 1 else list(max(combinations(remaining, 2), key=merit))

    def misfits(self) -> list[OddColumn]:
        """Background, constant and computed columns. Those left out leave `remaining`."""
        found = []
        judges = self._constant, self._two_valued, self._computed, self._combined
        for judge in (self._background, *judges):
            for i in [*self.remaining[1:], *self.remaining[:1]]:
                judged = i < len(self.r) or judge == self._background
                if len(self.remaining) > 1 and i not in self.numbered and judged:
                    found += self._remove(judge(i))
        return found

    def outsiders(self) -> list[OddColumn]:
        """Columns that do not go with the raters in scale or correlation."""
        if not 1 < len(self.remaining) <= len(self.names) == len(self.r):
            return []
        seed = self.seed()
        core = [i for i in self.remaining if i in seed or self._joins(i, seed)]
        alike = [i for i in self.remaining if i in core or not self._differences(i, seed)]
        found = [self._outsider(i, seed, core, alike) for i in self.remaining]
        return [odd for one in found for odd in self._remove(one)]

    def _joins(self, i: int, seed: list[int]) -> bool:
        """Whether the column is on the seed's scale, and lags it by under 1.5 standard errors."""
        in_scale = seed[0] not in self.numbered and not self.apart[i, seed].all()
        return in_scale and self._shortfall(i, seed) < 1.5

    def _remove(self, odd: OddColumn | None) -> list[OddColumn]:
        if odd and odd.left_out:
            self.remaining.remove(odd.place)
        return [odd] if odd else []

    def _background(self, i: int) -> OddColumn | None:
        if words.is_summary(self.names[i]) and (i >= len(self.r) or not self.shared[i, i]):
            return OddColumn(i, _SUMMARY, is_summary=True)
        background = words.is_background(self.names[i])
        return OddColumn(i, "background, not scores") if background else None

    def _constant(self, i: int) -> OddColumn | None:
        others = [j for j in self.remaining if i != j < len(self.r) and self.distinct[j] > 1]
        if self.distinct[i] > 1 or self.shared[i, i] < 3 or not others:
            return None
        # Where others give this score often, a rater may give no other.
        alike = np.sum(self.values[:, others] == np.nanmax(self.values[:, i]), axis=0).max()
        rate = (alike + 1) / (len(self.values) + 2)
        usual = rate >= _OFTEN and (self.distinct[others].min() < 4 or rate > _MOSTLY)
        if usual or (chance := rate ** self.shared[i, i]) > 3e-4:
            return None
        spare = len(self.remaining) > 2
        sure = spare and chance < SURE and rate < _OFTEN
        return OddColumn(i, "the same in every row", spare, sure)

    def _two_valued(self, i: int) -> OddColumn | None:
        """A sex, a filter or a pass mark, beside raters who use more of a scale."""
        if self.distinct[i] != 2 or self.shared[i, i] < 8:
            return None
        pair = np.unique(self.values[:, i])[:2].tolist()
        others = [j for j in self.remaining if j < len(self.r) and self.distinct[j] > 3]
        if pair not in ([0, 1], [1, 2]) or len(others) < max(2, len(self.remaining) - 3):
            return None
        rate = np.max(np.sum(self.values[:, others] <= pair[1], axis=0) / self.shared[i, others])
        # No other column is mostly this low, and a rater would hardly be so in every row.
        odd = rate < 0.55 and rate ** self.shared[i, i] < 1e-3
        return OddColumn(i, f"only ever {pair[0]:g} or {pair[1]:g}", sure=False) if odd else None

    def _computed(self, i: int) -> OddColumn | None:
        """Column `i` as odd, if it is a statistic of its neighbours in every row."""
        before = [j for j in self.remaining if j < i]
        after = [j for j in self.remaining if i < j < len(self.r)]
        # The scores may follow a few other columns, or the summary may come first or among them.
        bases = [before[start:] for start in range(4)] + ([before[-2:]] if len(before) > 5 else [])
        bases += [after] if len(before) < 2 else []
        bases += [before + after] if before and after else []
        if 2 < len(before + after) <= _MOST_PAIRED and self.shifted[i].any():
            bases += map(list, combinations(before + after, 2))
        fits = [self._derivation(i, base) for base in bases if len(base) > 1]
        what, chance, rounded = min(fits, key=lambda fit: fit.chance, default=Derivation())
        name = self.names[i]
        worded = words.is_summary(name) or (words.may_be_summary(name) and chance < 0.5)
        if what and (chance < SURE or worded):
            return OddColumn(i, _SUMMARY, sure=worded or not rounded, is_summary=True)
        # Summaries tend to come last, so there a likelier match is doubted.
        if chance < (DOUBTFUL if after else 0.01) and what in _RATER_LIKE:
            what = f"rounded {what}" if rounded else what
            return OddColumn(i, f"the {what} of the others in every row", False, False)
        return None

    def _derivation(self, i: int, base: list[int]) -> Derivation:
        own, others = self.values[:, i], self.values[:, base]
        found = derived_statistic(own, others)
        among = found.statistic in (*_RATER_LIKE, "minimum")
        if len(base) == 2 and not among and self.distinct[i] > 2:
            # Of two scores and their difference, any two give the third. The scores lie closest.
            to_own = np.nansum(np.abs(others - own[:, None]), axis=0).min()
            if to_own < 0.7 * np.nansum(np.abs(np.diff(others))):
                return Derivation()
        return found

    def _combined(self, i: int) -> OddColumn | None:
        """A weighted mark, or a column in other units: no rater follows the others so exactly."""
        before = [j for j in self.remaining if j < i]
        rows = self.values[:, [*before, i]]
        rows = rows[np.isfinite(rows).all(axis=1)]
        if not 1 < len(before) < min(10, len(rows) - 5) or self.distinct[i] < 8:
            return None
        # With rows to spare, a regression leaves under 4% of the gap to the nearest column.
        centred = rows - rows.mean(axis=0)
        others, own = centred[:, :-1], centred[:, -1]
        error = own - others @ np.linalg.lstsq(others, own, rcond=None)[0]
        exact = error.std() < 0.04 * np.std(others - own[:, None], axis=0).min()
        return OddColumn(i, "computed from other columns", sure=False) if exact else None

    def _outsider(
        self, i: int, seed: list[int], core: list[int], alike: list[int]
    ) -> OddColumn | None:
        """Why column `i` is no rater like those in `core`, or None if it is one."""
        others, differences = [j for j in core if j != i] or seed, self._differences(i, seed)
        r = self.r[i, others].mean()
        if self.apart[i, [j for j in alike if j != i]].all():
            sure = i not in seed and r < _CLOSE_R
            return OddColumn(i, "on another scale than the other columns", i not in seed, sure)
        may_be_id = self._rises(i) and i not in self.numbered and len(self.remaining) > 2
        if may_be_id and (r < _CLOSE_R or not i):
            return OddColumn(i, "rising in every row like an ID", r < _CLOSE_R, False)
        if i in seed:
            return None
        if words.is_summary(self.names[i]) and differences:
            # A consensus lies among the scores, and a total beyond them. A rater does both.
            own, scores = self.values[:, i], self.values[:, others]
            outside = (own > np.fmax.reduce(scores, 1)) | (own < np.fmin.reduce(scores, 1))
            fits = not 0.15 < outside.mean() < 0.85
            return OddColumn(i, _SUMMARY if fits else "named like a summary", fits, fits, fits)
        shifted = self.shifted[i, others].all()
        weight = len(differences) + (shifted or i < min(others)) / 2
        # Correlations of yes and no scores swing far more than Fisher's z allows.
        needed = 3.3 if self.distinct[i] > 3 else 9
        needed = np.interp(weight, [0, 0.5, 1, 2], [needed, needed - 0.8, 1.5, 0.5])
        # Among many raters one lags by chance, and in a long table a poor one still follows.
        needed += 0 if differences else 0.08 * min(len(self.remaining) - 3, 10)
        by_chance = 3 / max(1, self.shared[i, i]) ** 0.5
        unrelated = r < (0.6 if differences or shifted else min(0.35, by_chance))
        if unrelated and self._shortfall(i, others) > needed - self.beyond[i, others].all():
            reason = " and ".join(["unrelated to the other columns", *differences[:1]])
            return OddColumn(i, reason, bool(weight), False)
        lags = r < _WEAK_R and (weight > 1 or self._shortfall(i, others) > 0.5)
        if differences and (lags or differences[0] == self._suspect_name(i)):
            return OddColumn(i, " and ".join(differences), weight > 1 and r < _WEAK_R, False)
        return None

    def _rises(self, i: int) -> bool:
        steps = np.diff(self.values[:, i])
        return bool(len(steps) > 5 and not self.fractions[i] and np.all(steps > 0))

    def _shortfall(self, i: int, core: list[int]) -> float:
        """How much less column `i` agrees with `core` than they do, in standard errors of z."""
        among = np.mean([self.r[pair] for pair in combinations(core[:12], 2)] or [0])
        z = np.arctanh(np.clip([among, self.r[i, core].mean()], 0, 0.99))
        return float((z[0] - z[1]) * np.sqrt(max(self.shared[i, core].mean() - 3, 0) / 2))

    def _suspect_name(self, place: int) -> str:
        name = self.names[place]
        if re.fullmatch(r"column \d+", str(name)):
            return "without a name"
        odd = words.is_summary(name) or words.may_be_background(name)
        odd = odd or (words.is_subject(name) and not self.follows(place))
        return "named like no rater" if odd else ""

    def _differences(self, i: int, seed: list[int]) -> list[str]:
        """What else sets a column apart from those that are raters."""
        if i in seed:
            return []
        first, last = self.names[seed[0]], self.names[seed[-1]]
        unlike = [j for j in self.remaining if j not in self.numbered and j not in seed]
        unlike = [j for j in unlike if not words.share_a_word(self.names[j], first)]
        # If one such column follows the raters, their names are of more than one kind.
        family = seed[0] in self.numbered or words.share_a_word(first, last)
        family = family and not any(self.agree(j, seed[0]) for j in unlike if j != i)
        own, theirs = self.fractions[i], self.fractions[seed]
        differences: dict[str, object] = {
            self._suspect_name(i): self._suspect_name(i) and not self._suspect_name(seed[0]),
            "named unlike them": family and i in unlike,
        }
        if self.shared[i, i] > 5:  # In fewer rows, such differences come by chance.
            differences["in whole numbers"] = own == 0 and theirs.min() > _FRACTIONAL
            differences["in fractions"] = own > _FRACTIONAL and theirs.max() == 0
            few = self.distinct[i] == 2 and self.shared[i, i] > 9
            differences["of two values only"] = few and self.distinct[seed].min() > 5
        return [sign for sign, shown in differences.items() if shown]


def name_parts(names: Sequence[str], count: int | None = None) -> list[list[str]] | None:
    """Names such as R1_T2 cut into `count` parts that recur, or that pair up in every way."""
    # Beside Ann_again, or pandas' Ann.1, a plain Ann lacks its second part.
    joints = {m[1]: m[2] for name in names if (m := re.fullmatch(r"(.+?)([\W_]+)[^\W_]+", name))}
    names = [f"{name}{joints[name]}0" if name in joints else name for name in names]
    if count is None:
        for parts in (name_parts(names, n) for n in (3, 2) if 2 < len(names) <= _MOST_COMPARED):
            # A rater may lack a trial.
            trials = any(all(map(words.one_trial, part)) for part in parts or ())
            if parts and _pairings(parts) <= len(names) * (1.4 if trials else 1):
                return parts
        return None
    if count == 1:
        return [list(names)]
    return min(_cuts(names, count), key=_pairings, default=None)


def _pairings(parts: list[list[str]]) -> int:
    return prod(len(set(part)) for part in parts)


def _cuts(names: Sequence[str], count: int) -> Iterator[list[list[str]]]:
    for boundary in _BOUNDARIES:
        gaps = [[m for m in re.finditer(boundary, n) if m.start() and n[m.end() :]] for n in names]
        most = min(map(len, gaps))
        for at in (*range(most), *range(-most, 0)):
            heads = [gap[at].string[: gap[at].start()] for gap in gaps]
            tails = [gap[at].string[gap[at].end() :] for gap in gaps]
            recur = all(1 < len(set(part)) < len(names) for part in (heads, tails))
            if recur and (rest := name_parts(tails, count - 1)):
                yield [heads, *rest]
