"""Print the coverage and width of the latent interval for these raters, on real ratings.

Each study takes a few of a panel's raters, and draws its subjects with replacement. Its target is
the latent ICC of those raters over all the panel's subjects, so the model need not be true.
"""

import argparse

import numpy as np
import pandas as pd

import icc_port

# Copies of the panel stand for unlimited subjects. Equal rows share their work, so this is cheap.
COPIES = 10


def _agreement(table: pd.DataFrame) -> icc_port.Coefficient:
    return icc_port.icc(table.to_numpy(), family="ordinal", link="probit")["ICC(A,1)"]


def _study(
    panel: pd.DataFrame, subjects: int, raters: int, rng: np.random.Generator
) -> tuple[float, bool, float]:
    """The error of one study's estimate, whether its interval covers, and its width."""
    population = panel.sample(raters, axis=1, random_state=rng).dropna()
    truth = _agreement(pd.concat([population] * COPIES)).estimate
    found = _agreement(population.sample(subjects, replace=True, random_state=rng))
    low, high = found.confidence_interval(method="profile_fixed")
    return found.estimate - truth, low <= truth <= high, high - low


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.coverage.latent_panel", None, __doc__)
    parser.add_argument("panel", help="a CSV file with the columns subject, rater and score")
    parser.add_argument("--studies", type=int, default=200, help="for each design")
    options = parser.parse_args()
    panel = pd.read_csv(options.panel).pivot_table("score", "subject", "rater")
    print("| Design | Median bias | Coverage | Median width |\n|---|---|---|---|")
    for subjects, raters in (50, 2), (100, 3):
        rng = np.random.default_rng([subjects, raters])
        studies = [_study(panel, subjects, raters, rng) for _ in range(options.studies)]
        errors, covers, widths = np.transpose(studies)
        figures = f"{np.median(errors):+.3f} | {covers.mean():.3f} | {np.median(widths):.2f}"
        print(f"| {subjects} × {raters} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
