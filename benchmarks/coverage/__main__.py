"""Simulate every setting, and rewrite the figure and the tables of docs/validation/coverage.md."""

import argparse
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from reference.papers.settings import Setting, grids

from . import figure, page
from .settings import UNBALANCED, unbalanced

DOCS = Path(__file__).parents[2] / "docs"
BALANCED_STUDIES, UNBALANCED_STUDIES = 20_000, 4_000


def _simulate(group: str, setting: Setting, share: float) -> pd.DataFrame:
    one_at_a_time = setting.missing_rate or group == UNBALANCED
    studies = round(share * (UNBALANCED_STUDIES if one_at_a_time else BALANCED_STUDIES))
    found = setting.simulate(None, n_simulations=max(studies, 1), n_jobs=-1, progress=False)
    return found.reset_index().assign(group=group, setting=setting.label)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage", description=__doc__)
    parser.add_argument("--share", type=float, default=1.0, help="of the full run's studies")
    share = parser.parse_args().share
    groups = {**grids(), UNBALANCED: unbalanced()}
    work = [(group, setting) for group, settings in groups.items() for setting in settings]
    results = pd.concat(
        [_simulate(group, setting, share) for group, setting in tqdm(work, unit="setting")]
    )
    page.rewrite(DOCS / "validation" / "coverage.md", results)
    figure.draw(results).savefig(DOCS / "images" / "coverage.png", dpi=130)


if __name__ == "__main__":
    main()
