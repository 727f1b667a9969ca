"""Tables of categories, coded as numbers. Only the oracles for agreement on categories see them."""

from collections.abc import Iterator

from .dataset import Dataset
from .draws import Draws

# Krippendorff (2011), Computing Krippendorff's alpha-reliability: four coders of twelve units.
_KRIPPENDORFF = "123321412...", "1233224125.3", ".3332342251.", "12332441251."


def _seeded(label: str, n: int, d: int, values: list[int], missing: float = 0.0) -> Dataset:
    """Each rater gives the subject's category or guesses. With gaps, two ratings always stay."""
    name = f"categories_{label}_{n}x{d}"
    draws, rows = Draws(name), list[list[float | None]]()

    def category() -> int:
        return values[draws.between(0, len(values) - 1)]

    for _ in range(n):
        truth, kept = category(), draws.sample(d, 2)
        row = [truth if draws.uniform() < 0.7 else category() for _ in range(d)]
        gaps = [j not in kept and draws.uniform() < missing for j in range(d)]
        rows.append([None if gap else rating for gap, rating in zip(gaps, row, strict=True)])
    return Dataset.table(name, rows)


def category_tables() -> Iterator[Dataset]:
    units = zip(*_KRIPPENDORFF, strict=True)
    rows = [[None if code == "." else float(code) for code in unit] for unit in units]
    yield Dataset.table("categories_krippendorff", rows)
    yield _seeded("binary", 25, 2, [1, 2])
    yield _seeded("rare", 80, 2, [1] * 8 + [2, 3])
    yield _seeded("grades", 40, 2, [1, 2, 3, 4, 5])
    yield _seeded("grades", 30, 4, [1, 2, 2, 3, 4])
    yield _seeded("uneven", 35, 3, [1, 2, 4, 7])
    yield _seeded("gaps", 40, 5, [1, 2, 3, 3, 4], missing=0.3)
    yield _seeded("past_nine", 40, 2, [8, 9, 10, 11, 12])
