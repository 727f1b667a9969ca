"""Draw the pictures in docs/images: ``python examples/draw_plots.py [FOLDER]``."""

import sys
from pathlib import Path

from matplotlib import pyplot

import icc_port
from icc_port import plot

HERE = Path(__file__).parent


def main(folder: Path) -> None:
    knees = icc_port.icc(icc_port.read_ratings(HERE / "simulated_knee_flexion.csv"))
    # An invented ANOVA table: 30 subjects and 3 raters, with variances 12, 0.5 and 1.
    complete = icc_port.from_mean_squares(
        subject=37, rater=16, residual=1, n_subjects=30, n_raters=3
    )
    pictures = {
        "sensitivity": plot.sensitivity(complete["ICC(A,1)"], threshold=0.75),
        "intervals": plot.intervals(complete["ICC(A,1)"], threshold=0.75),
        "components": plot.components(knees),
        "raters": plot.raters(knees["ICC(A,1)"], method="mls", threshold=0.75),
        "ratings": plot.ratings(knees),
    }
    pictures["sensitivity"].set_ylim(0.5, 1)
    folder.mkdir(parents=True, exist_ok=True)
    for name, ax in pictures.items():
        ax.figure.savefig(folder / f"{name}.png", dpi=110)
        pyplot.close(ax.figure)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else HERE.parent / "docs" / "images")
