"""Seeded designs for REML: a layout, its random terms, and their variances."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

from .dataset import Dataset
from .draws import Draws

Rows = list[dict[str, int]]
Layout = Callable[[Draws], Rows]

_TWO_WAY = ("subject", "rater")
_THREE_WAY = (*_TWO_WAY, "time:subject", "time:rater", "subject:rater")


def _crossed(**levels: tuple[int, int]) -> Layout:
    """Every combination, with each factor's number of levels drawn from its range."""

    def layout(draws: Draws) -> Rows:
        ranges = [range(draws.between(*span)) for span in levels.values()]
        return [dict(zip(levels, row, strict=True)) for row in product(*ranges)]

    return layout


def _sparse(draws: Draws) -> Rows:
    raters, each = draws.between(6, 15), draws.between(2, 3)
    subjects = range(draws.between(25, 45))
    return [{"subject": i, "rater": j} for i in subjects for j in draws.sample(raters, each)]


def _disconnected(draws: Draws) -> Rows:
    """Panels that share no subject and no rater."""
    rows = _crossed(panel=(2, 4), subject=(4, 8), rater=(2, 4))(draws)
    return [{name: 10 * row["panel"] + row[name] for name in _TWO_WAY} for row in rows]


def _design(
    name: str,
    layout: Layout,
    terms: Sequence[str],
    missing: float,
    variances: Sequence[float] | None = None,
    *,
    fixed: str = "1",
    random: str | None = None,
) -> Dataset:
    """The residual variance is 1. The terms' are drawn from 0.1 to 10 unless given."""
    draws = Draws(name)
    rows = [row for row in layout(draws) if draws.uniform() >= missing]
    columns: dict[str, Sequence[float]] = {key: [row[key] for row in rows] for key in rows[0]}
    scores = draws.normal(len(rows))
    variances = variances or [10 ** (2 * draws.uniform() - 1) for _ in terms]
    for term, variance in zip(terms, variances, strict=True):
        groups = [tuple(row[factor] for factor in term.split(":")) for row in rows]
        levels = sorted(set(groups))
        effects = dict(zip(levels, draws.normal(len(levels), variance), strict=True))
        scores = [y + effects[group] for y, group in zip(scores, groups, strict=True)]
    columns["age"] = [20 + 7 * row.get("subject", 0) % 31 for row in rows]
    columns["dose"] = [round(value, 1) for value in draws.normal(len(rows))]
    for covariate, slope in ("time", 1.0), ("age", 0.05), ("dose", -0.7):
        if covariate in fixed:
            scores = [y + slope * x for y, x in zip(scores, columns[covariate], strict=True)]
    formula = f"y ~ {fixed} + " + (random or " + ".join(f"(1|{term})" for term in terms))
    used = {key: column for key, column in columns.items() if key in formula}
    return Dataset.of(name, "design", {"y": [round(5 + y, 2) for y in scores], **used}, formula)


def designs() -> Iterator[Dataset]:
    one_way = _crossed(subject=(5, 25), trial=(3, 6))
    two_way = _crossed(subject=(6, 25), rater=(2, 6))
    replicated = _crossed(subject=(5, 10), rater=(3, 4), trial=(2, 3))
    mixed = _crossed(time=(2, 2), subject=(6, 12), rater=(3, 5))
    three_way = _crossed(time=(3, 4), subject=(5, 8), rater=(3, 4))
    nested = _crossed(site=(4, 7), subject=(3, 5), trial=(2, 4))
    for i in range(18):
        gaps = (0.0, 0.1, 0.25)[i % 3]
        yield _design(f"one_way_{i}", one_way, ["subject"], gaps)
        yield _design(f"two_way_{i}", two_way, _TWO_WAY, gaps)
        yield _design(f"replicated_{i}", replicated, [*_TWO_WAY, "subject:rater"], gaps)
        yield _design(f"three_way_mixed_{i}", mixed, _THREE_WAY, gaps, fixed="time")
        yield _design(f"three_way_random_{i}", three_way, ["time", *_THREE_WAY], gaps)
        yield _design(
            f"nested_{i}", nested, ["site", "site:subject"], gaps, random="(1|site/subject)"
        )
        yield _design(f"sparse_{i}", _sparse, _TWO_WAY, 0.0)
        yield _design(f"disconnected_{i}", _disconnected, _TWO_WAY, gaps)
        fixed = ("dose", "age", "age + dose", "age * dose", "0 + dose")[i % 5]
        yield _design(f"covariates_{i}", two_way, _TWO_WAY, gaps, fixed=fixed)
        yield _design(f"boundary_two_way_{i}", two_way, _TWO_WAY, gaps, [i % 2, i % 4 == 0])
    for i in range(9):
        variances = [i % 2, 0, 1 - i % 2, 0, 0]
        yield _design(
            f"boundary_three_way_{i}", mixed, _THREE_WAY, i % 3 / 10, variances, fixed="time"
        )
    for i in range(6):
        yield _design(f"three_times_{i}", three_way, _THREE_WAY, i % 3 / 10, fixed="time + dose")
        # With no intercept, either term can take up the mean: the criterion has two minima.
        yield _design(f"no_intercept_{i}", two_way, _TWO_WAY, i % 3 / 10, fixed="0 + dose")
    for power in range(-6, 7):
        ratio = 10.0**power
        yield _design(f"ratio_one_way_1e{power}", one_way, ["subject"], 0.2, [ratio])
        yield _design(f"ratio_subject_1e{power}", two_way, _TWO_WAY, 0.15, [ratio, 1])
        yield _design(f"ratio_rater_1e{power}", two_way, _TWO_WAY, 0.15, [1, ratio])


def facet_designs() -> Iterator[Dataset]:
    """Generalizability studies, with every variance well above zero."""
    crossed = _crossed(person=(9, 9), item=(4, 4), time=(3, 3))
    pairs = ["person", "item", "time", "item:person", "person:time", "item:time"]
    nested = ["person", "time", "person:time", "item:time"]
    for name, terms, gaps in ("crossed", pairs, 0), ("gaps", pairs, 0.1), ("nested", nested, 0):
        yield _design(f"facets_{name}", crossed, terms, gaps, [6, 4, 4, 2, 2, 2][: len(terms)])
