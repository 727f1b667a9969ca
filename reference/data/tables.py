"""Subject by rater tables: published, small and awkward, and seeded."""

from collections.abc import Iterator

from .dataset import Dataset
from .draws import Draws

NA = None
_WRITTEN: dict[str, list[list[float | None]]] = {
    # Shrout & Fleiss (1979), Table 2, which is Gwet's Table 7.1.
    "shrout_fleiss": [
        [9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7],
    ],
    "shrout_fleiss_gaps": [
        [9, NA, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [NA, 1, NA, 6], [10, 5, 6, 9], [6, 2, 4, 7],
    ],
    "two_by_two": [[1, 2], [5, 8]],
    "five_by_three": [[2, 3, 3], [5, 5, 7], [8, 7, 9], [4, 6, 5], [1, 2, 4]],
    "five_by_three_gap": [[2, 3, 3], [5, NA, 7], [8, 7, 9], [4, 6, 5], [1, 2, 4]],
    "opposed_raters": [[1, 5], [5, 2], [2, 4], [4, 3], [3, 3]],
    "mostly_zeros": [[0, 0], [0, 0], [0, 0], [0, 0], [0, 0], [0, 0], [2, 0], [0, 1]],
    "equal_rater_means": [[1, 2], [4, 3], [6, 8], [9, 7]],
    "one_reversed_rater": [[1, 2, 9], [3, 3, 6], [5, 6, 5], [7, 6, 2], [9, 8, 2], [4, 5, 7]],
    "no_complete_row": [
        [2, 3, NA, NA], [NA, 6, 7, NA], [NA, NA, 9, 8],
        [4, NA, NA, 6], [1, NA, 3, NA], [NA, 7, NA, 6],
    ],
    "errorless_shift": [[1, 4], [3, 6], [4, 7], [6, 9], [8, 11]],
    "errorless_identical": [[1, 1], [4, 4], [6, 6], [9, 9]],
}  # fmt: skip


def _seeded(
    label: str,
    n: int,
    d: int,
    subject: float = 4.0,
    rater: float = 1.0,
    *,
    interaction: float = 0.0,
    error: float = 1.0,
    replicates: int = 1,
    missing: float = 0.0,
    mean: float = 10.0,
    decimals: int = 2,
) -> Dataset:
    """Normal scores with these variances."""
    name = f"{label}_{n}x{d}" + (f"x{replicates}" if replicates > 1 else "")
    draws = Draws(name)
    raters, rows = draws.normal(d, rater), list[list[float | None]]()
    for i, effect in enumerate(draws.normal(n, subject)):
        cells = [
            mean + effect + r + c for r, c in zip(raters, draws.normal(d, interaction), strict=True)
        ]
        for _ in range(replicates):
            scores = [
                round(c + e, decimals) for c, e in zip(cells, draws.normal(d, error), strict=True)
            ]
            # One rating in each row is safe, so that no subject or rater vanishes.
            rows.append(
                [
                    y if j == i % d or draws.uniform() >= missing else None
                    for j, y in enumerate(scores)
                ]
            )
    return Dataset.table(name, rows, replicates)


def tables() -> Iterator[Dataset]:
    for name, rows in _WRITTEN.items():
        yield Dataset.table(name, rows)
    yield Dataset.table(
        "two_trials",
        [[10, 13], [12, 13], [20, 22], [18, 25], [15, 14], [15, 17], [30, 29], [27, 31]],
        replicates=2,
    )
    for n, d in (
        (2, 3),
        (3, 2),
        (2, 8),
        (4, 4),
        (10, 3),
        (30, 2),
        (25, 5),
        (12, 20),
        (100, 4),
        (400, 2),
    ):
        yield _seeded("plain", n, d)
    for n, d in (6, 2), (15, 3), (40, 4):
        yield _seeded("no_subject_effect", n, d, subject=0)
        yield _seeded("no_rater_effect", n, d, rater=0)
    for n, d in (8, 2), (30, 3):
        yield _seeded("near_perfect", n, d, 100, 0.001, error=0.001, decimals=3)
        yield _seeded("biased_raters", n, d, rater=50)
    for n, d in (10, 2), (20, 4), (200, 3):
        yield _seeded("ties", n, d, 0.8, 0.1, error=0.4, mean=3, decimals=0)
    yield _seeded("small_units", 12, 3, 4e-6, 1e-6, error=1e-6, mean=0, decimals=6)
    yield _seeded("large_units", 12, 3, 4e10, 1e10, error=1e10, mean=-1e6, decimals=0)
    for n, d, missing in (8, 3, 0.2), (20, 2, 0.3), (15, 6, 0.3), (40, 4, 0.1), (150, 3, 0.2):
        yield _seeded("gaps", n, d, missing=missing)
    yield _seeded("gaps_no_subject_effect", 12, 4, subject=0, missing=0.2)
    yield _seeded("gaps_no_rater_effect", 20, 3, rater=0, missing=0.2)
    yield _seeded("gaps_ties", 25, 3, 0.8, 0.1, error=0.4, mean=3, decimals=0, missing=0.2)
    for n, d, m in (3, 2, 2), (10, 3, 2), (8, 4, 3), (30, 2, 4):
        yield _seeded("replicated", n, d, interaction=1, replicates=m)
    yield _seeded("replicated_no_interaction", 9, 3, replicates=2)
    for n, d, m in (8, 3, 2), (12, 4, 3), (25, 3, 2):
        yield _seeded("replicated_gaps", n, d, interaction=1, replicates=m, missing=0.2)
