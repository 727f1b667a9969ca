"""The scores themselves."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._results.study import Study
from . import canvas
from .canvas import COLOURS
from .labels import LITERAL, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED_SUBJECTS = 40
_MOST_JOINED_SUBJECTS = 200
_CHARACTERS_ACROSS = 70


def ratings(study: Study, *, ax: "Axes | None" = None) -> "Axes":
    """Every score used, with the subjects in order of their mean.

    Up to 8 raters get a colour and a marker each, and up to 40 subjects are named.

    Parameters
    ----------
    study : Study
        From `icc` or `gwet`.
    ax : Axes, optional
        Where to draw; by default a new pyplot figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import icc_port
    >>> from matplotlib.figure import Figure
    >>> study = icc_port.icc(icc_port.read_ratings("examples/shrout_fleiss.csv"))
    >>> ax = icc_port.plot.ratings(study, ax=Figure().add_subplot())
    """
    data = canvas.one_study(study).ratings
    scores = data["score"].to_numpy()
    codes, subjects = pd.factorize(data["subject"], use_na_sentinel=False)
    by_subject = data["score"].groupby(codes).agg(["mean", "min", "max"])
    by_subject = by_subject.sort_values("mean", kind="stable")
    order, ranks = by_subject.index.to_numpy(), np.arange(1, len(subjects) + 1)
    position = ranks[np.argsort(order)][codes]
    groups, names = _rater_groups(data)

    ax = canvas.axes(ax)
    if len(subjects) <= _MOST_JOINED_SUBJECTS:
        ax.vlines(ranks, by_subject["min"], by_subject["max"], color="#BBBBBB", linewidth=0.8)
    # Raters stand a little apart, so that equal scores do not hide each other.
    shifts = (np.arange(len(names)) - (len(names) - 1) / 2) * min(0.1, 0.5 / len(names))
    entries = []
    for number, name in enumerate(names):
        (points,) = ax.plot(
            position[groups == number] + shifts[number],
            scores[groups == number],
            canvas.MARKERS[number],
            color=COLOURS[number],
            gid=f"scores_{number}",
            **canvas.point_style(len(scores)),
        )
        entries.append((shortened(name), points))
    if len(subjects) <= _MOST_NAMED_SUBJECTS:
        labels = [shortened(subject, 20) for subject in subjects[order]]
        fits = (max(map(len, labels)) + 1) * len(labels) <= _CHARACTERS_ACROSS
        ax.set_xticks(ranks, labels, rotation=0 if fits else 90, fontsize="small", **LITERAL)
        ax.set_xlabel("Subject, in order of mean score")
    else:
        ax.set_xlabel("Rank of the subject's mean score")
        ax.locator_params(axis="x", nbins=5)
    ax.set_ylabel("Score")
    canvas.title(ax, str(study._sample))
    if len(entries) > 1:
        key = canvas.legend(ax, entries, heading="Rater")
        for sample in key.get_lines():
            sample.set(markersize=6, alpha=1)
    return ax


def _rater_groups(data: pd.DataFrame) -> tuple[Any, list[Any]]:
    """Each score's rater and the raters' names; one group if colours cannot tell them apart."""
    if "rater" in data:
        codes, names = pd.factorize(data["rater"], use_na_sentinel=False)
        if len(names) <= len(COLOURS):
            return codes, list(names)
    return np.zeros(len(data), dtype=int), ["all"]
