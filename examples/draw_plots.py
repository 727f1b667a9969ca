"""Draw the pictures in docs/images: ``python examples/draw_plots.py [FOLDER]``."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import icc_port
from icc_port import plot

HERE = Path(__file__).parent


def essays():
    """Simulated marks: 40 essays on each of 3 tasks, by 3 markers, for 4 criteria."""
    rng = np.random.default_rng(1)
    criteria = {"spelling": 2.5, "grammar": 1.6, "structure": 1.0, "style": 0.6}
    shape = 40, 3, 3
    levels = pd.MultiIndex.from_product(map(range, shape), names=["pupil", "task", "marker"])
    marks = levels.to_frame(index=False)
    for name, spread in criteria.items():
        effects = {(40, 1, 1): spread, (1, 3, 1): 0.3, (1, 1, 3): 0.3, (40, 3, 1): 0.7, shape: 0.8}
        marks[name] = 10 + sum(rng.normal(0, sd, size) for size, sd in effects.items()).ravel()
    return marks, list(criteria)


def main(folder: Path) -> None:
    knees = icc_port.icc(icc_port.read_ratings(HERE / "simulated_knee_flexion.csv"))
    # An invented ANOVA table: 30 subjects and 3 raters, with variances 12, 0.5 and 1.
    complete = icc_port.from_mean_squares(
        subject=37, rater=16, residual=1, n_subjects=30, n_raters=3
    )
    marks, criteria = essays()
    each = icc_port.icc_each(marks, subject=["pupil", "task"], rater="marker", scores=criteria)
    model = icc_port.fit("structure ~ (1|pupil) + (1|task) + (1|marker) + (1|pupil:task)", marks)
    designs = model.decision_study("pupil", {"task": range(1, 7), "marker": [1, 2, 4]})
    grades = np.digitize(marks["spelling"].to_numpy().reshape(-1, 3)[:, :2], [8, 10, 12]) + 1
    graded = icc_port.agreement(pd.DataFrame(grades, columns=["first marker", "second marker"]))
    pictures = {
        "sensitivity": plot.sensitivity(complete["ICC(A,1)"], threshold=0.75),
        "intervals": plot.intervals(knees["ICC(A,1)"], threshold=0.75),
        "components": plot.components(knees),
        "raters": plot.raters(knees["ICC(A,1)"], threshold=0.75),
        "ratings": plot.ratings(knees),
        "bland_altman": plot.bland_altman(knees, "Ana", "Ben"),
        "bias": plot.bias(knees),
        "influence": plot.influence(knees),
        "decision_study": plot.decision_study(designs, "g", threshold=0.8),
        "forest": plot.forest(each, threshold=0.75),
        "confusion": plot.confusion(graded),
    }
    pictures["sensitivity"].set_ylim(0.5, 1)
    folder.mkdir(parents=True, exist_ok=True)
    for name, ax in pictures.items():
        ax.figure.savefig(folder / f"{name}.png", dpi=110)
        pyplot.close(ax.figure)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else HERE.parent / "docs" / "images")
