"""Which of several columns of numbers are raters of one thing, judged by their values."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from . import vocabulary
from .cutting import JOINT
from .grid.cells import Floats
from .summaries import PLAIN_CODES, SURE, derivation

# Comparing each column with all the others is quadratic, and needless among so many.
_MOST_COMPARED, _SAMPLE_ROWS = 60, 2000
# From the plainest boundary between the parts of a name to the least plain.
_BOUNDARIES = (JOINT, r"[\W_]+", r"[\W_]+|(?<=[a-z\d])(?=[A-Z])|(?<=[^\W\d])(?=\d)")


@dataclass(frozen=True)
class Stranger:
    """A column that is, or may be, no rater."""

    place: int
    reason: str
    left_out: bool = True
    sure: bool = True


class Panel:
    """Columns of numbers, compared in scale and correlation with their extremes drawn in."""

    def __init__(self, names: Sequence[object], values: Floats) -> None:
        values = values[:: len(values) // _SAMPLE_ROWS + 1]
        self.names, self.values = names, np.where(np.isin(values, PLAIN_CODES), np.nan, values)
        self.series = vocabulary.series(names)
        self.numbered = {place for places in self.series for place in places}
        values = self.values[:, : _MOST_COMPARED * 10]
        filled, columns = np.isfinite(values), np.arange(values.shape[1])
        count = filled.sum(axis=0)
        places = np.rint(np.outer([0.1, 0.25, 0.5, 0.75, 0.9], count - 1)).astype(int)
        low, first, centre, third, high = np.sort(values, axis=0)[places, columns]
        with np.errstate(all="ignore"):
            self.fractions = np.sum(values % 1 > 0, axis=0) / count
            drawn = np.clip(values, *np.where(low < high, [low, high], [[-np.inf], [np.inf]]))
            drawn = np.nan_to_num(drawn - np.nansum(drawn, axis=0) / count)
            drawn /= (size := np.abs(drawn).max(axis=0) + 1e-300)
            self.shared = filled.T @ filled.astype(float)
            squares = (drawn**2).T @ filled
            self.r = np.nan_to_num(drawn.T @ drawn / np.sqrt(squares * squares.T))
            spread = np.fmax(
                size * np.sqrt(squares.diagonal() / count), 0.5 * (self.fractions == 0)
            )
            gap, wider = np.abs(centre - centre[:, None]), np.fmax(spread, spread[:, None])
            slack = 1 + 12 / np.minimum(count, count[:, None])
            self.shifted = (first > third[:, None]) | (third < first[:, None])
            self.stretched = wider > 2.5 * slack * np.fmin(spread, spread[:, None])
            far = (gap > 5 * slack * wider) & (self.r < 0.7) | (self.stretched & (gap > wider))
        self.apart = self.shifted & far & (np.minimum(count, count[:, None]) > 3)

    def agree(self, one: int, two: int) -> bool:
        if max(one, two) >= len(self.r):
            return False
        strong = self.r[one, two] > max(0.5, 2 / np.sqrt(max(1, self.shared[one, two])))
        return bool(strong and not self.apart[one, two])

    def follows(self, place: int) -> bool:
        return any(self.agree(place, other) for other in range(len(self.r)) if other != place)

    def seed(self, places: Sequence[int]) -> list[int]:
        """The longest series among these columns, or else the pair that is likeliest raters."""
        series = [found for s in self.series if len(found := [i for i in s if i in places]) > 1]
        if series:
            return max(series, key=len)
        places = [i for i in places if i < _MOST_COMPARED]
        flagged = {i: 0.3 * bool(self._suspect_name(i)) for i in places}

        def merit(pair: tuple[int, int]) -> float:
            akin = vocabulary.akin(*(self.names[i] for i in pair))
            return float(
                self.r[pair] + akin / 2 - 3 * self.apart[pair] - sum(map(flagged.get, pair))
            )

        return list(
            max(((i, j) for i in places for j in places if i < j), key=merit, default=places)
        )

    def strangers(self) -> list[Stranger]:
        live, found = list(range(len(self.names))), []
        for judge in (self._by_name, self._constant, self._derived, self._unlike):
            for stranger in judge(live) if 1 < len(live) and len(self.r) == len(self.names) else ():
                found.append(stranger)
                if stranger.left_out:
                    live.remove(stranger.place)
        return found

    def _by_name(self, live: list[int]) -> Iterator[Stranger]:
        for i in list(live):
            if vocabulary.is_background(self.names[i]):
                yield Stranger(i, "background, not scores")
            elif vocabulary.is_summary(self.names[i]) and not self.shared[i, i]:
                yield Stranger(i, "a summary of the scores")

    def _constant(self, live: list[int]) -> Iterator[Stranger]:
        for i in [i for i in live if i not in self.numbered]:
            own = self.values[np.isfinite(self.values[:, i]), i]
            others = self.values[:, [j for j in live if j != i]]
            varies = np.fmax.reduce(others) > np.fmin.reduce(others)
            if own.size > 2 and np.all(own == own[0]) and varies.any():
                # Where others give this score often, a rater may give no other.
                rate = (np.sum(others[:, varies] == own[0], axis=0).max() + 1) / (len(others) + 2)
                if rate**own.size < 1e-3 and rate < 0.5:
                    yield Stranger(i, "the same in every row", sure=rate**own.size < SURE)

    def _derived(self, live: list[int]) -> Iterator[Stranger]:
        for i in [*live[2:_MOST_COMPARED], live[0]]:
            before = [j for j in live if j < i]
            bases = [before[start:] for start in range(min(len(before) - 1, 5))]
            bases += [before[-2:]] if len(before) > 6 else []
            bases += [live[1:], self.series[0] if self.series else []] if i == live[0] else []
            fits = [
                derivation(self.values[:, i], self.values[:, base])
                for base in bases
                if len(base) > 1 and i not in self.numbered
            ]
            what, chance = min(fits, key=lambda fit: fit[1], default=("", 1))
            name = self.names[i]
            worded = vocabulary.is_summary(name) or (
                vocabulary.may_be_summary(name) and chance < 0.05
            )
            rounded = what.startswith("rounded") and not worded
            if what and (chance < SURE or worded):
                yield Stranger(i, "a summary of the scores", sure=not rounded)
            elif chance < 0.01 and i == live[-1] and what.endswith("mean"):
                yield Stranger(i, f"the {what} of the others in every row", False, False)

    def _suspect_name(self, place: int) -> str:
        name = self.names[place]
        if vocabulary.is_summary(name):
            return "named like a summary"
        if re.fullmatch(r"column \d+", str(name)):
            return "without a name"
        label = vocabulary.is_subject(name) and not self.follows(place)
        return "named like no rater" if label or vocabulary.may_be_background(name) else ""

    def _unlike(self, live: list[int]) -> Iterator[Stranger]:
        seed, everyone = self.seed(live), list(live)
        core = [i for i in live if i in seed or self._shortfall(i, seed) < 1.5]
        core = (
            seed if seed[0] in self.numbered else [i for i in core if not self.apart[i, seed].all()]
        )
        for i in everyone:
            mates = [j for j in everyone if j != i and (j in core or not self._signs(j, seed))]
            if mates and self.apart[i, mates].all():
                left_out = i not in seed
                sure = left_out and self.r[i, seed].mean() < 0.7
                yield Stranger(i, "on another scale than the other columns", left_out, sure)
            elif i not in seed and (found := self._odd_one(i, seed, core, i == everyone[0])):
                yield found

    def _odd_one(self, i: int, seed: list[int], core: list[int], first: bool) -> Stranger | None:
        signs, others = self._signs(i, seed), [j for j in core if j != i] or seed
        shortfall, r = self._shortfall(i, others), self.r[i, others].mean()
        if "named like a summary" in signs:
            own, scores = self.values[:, i], self.values[:, others]
            outside = (own > np.fmax.reduce(scores, 1)) | (own < np.fmin.reduce(scores, 1))
            fits = not 0.15 < outside.mean() < 0.85
            return Stranger(i, "a summary of the scores", left_out=fits, sure=fits)
        reason = " and ".join(["unrelated to the other columns", *signs[:1]])
        # Correlations of yes and no scores swing far more than Fisher's z allows.
        needed = (3.3 if len(np.unique(self.values[:, i])) > 3 else 9, 1.5, 0.5)[min(len(signs), 2)]
        if r < (0.6 if signs else 0.35) and shortfall > needed:
            return Stranger(i, reason, left_out=bool(signs) or first, sure=False)
        if signs and (r < 0.4 or signs[0] == self._suspect_name(i)):
            return Stranger(i, " and ".join(signs), left_out=len(signs) > 1 and r < 0.4, sure=False)
        return None

    def _shortfall(self, i: int, core: list[int]) -> float:
        """In standard errors of Fisher's z, how much less it agrees with them than they do."""
        if len(core) < 2:
            return 0
        among = self.r[np.ix_(core, core)][np.triu_indices(len(core), 1)].mean()
        z = np.arctanh(np.clip([among, self.r[i, core].mean()], 0, 0.99))
        return float((z[0] - z[1]) * np.sqrt(max(self.shared[i, core].mean() - 3, 0) / 2))

    def _signs(self, i: int, seed: list[int]) -> list[str]:
        """What else sets a column apart from those that are raters."""
        name, first, second = self.names[i], self.names[seed[0]], self.names[seed[-1]]
        family = seed[0] in self.numbered or vocabulary.akin(first, second)
        own, theirs = self.fractions[i], self.fractions[seed]
        telling = self.shared[i, i] > 5
        named = self._suspect_name(i) if not self._suspect_name(seed[0]) else ""
        signs = {
            named: bool(named),
            "named unlike them": family
            and i not in self.numbered
            and not vocabulary.akin(name, first),
            "in whole numbers": telling and own == 0 and theirs.min() > 0.6,
            "in fractions": telling and own > 0.6 and theirs.max() == 0,
            "rising like an ID": telling and own == 0 and np.all(np.diff(self.values[:, i]) > 0),
        }
        return [] if i in seed else [sign for sign, shown in signs.items() if shown]


def name_parts(names: Sequence[str], count: int) -> list[list[str]] | None:
    """Names such as R1_T2 cut into `count` parts, each of which recurs among the names."""
    if count == 1:
        return [list(names)]
    cuts = []
    for plainness, boundary in enumerate(_BOUNDARIES):
        gaps = [
            [m for m in re.finditer(boundary, n) if 0 < m.start() and m.end() < len(n)]
            for n in names
        ]
        most = min(map(len, gaps))
        for at in (*range(most), *range(-most, 0)):
            heads = [name[: found[at].start()] for name, found in zip(names, gaps, strict=True)]
            tails = [name[found[at].end() :] for name, found in zip(names, gaps, strict=True)]
            if 1 < len(set(heads)) < len(names) and 1 < len(set(tails)) < len(names):
                if rest := name_parts(tails, count - 1):
                    size = prod(len(set(part)) for part in [heads, *rest])
                    cuts.append((size, plainness, [heads, *rest]))
    return min(cuts, key=lambda found: found[:2])[2] if cuts else None
