"""Plots that explain a result: scores, bias, Bland-Altman and influence."""

from collections.abc import Hashable
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._agreement.raters import offset_table
from .._data.cells import count_rater_sets
from .._results.limits_of_agreement import LimitsOfAgreement
from .._results.study import Study
from .._results.text import LITERAL, NumberFormat, clipped_icc, icc_text, percent, shortened
from .._util.docstrings import with_shared_text
from .._util.errors import IccError
from .._util.options import alpha_of, check_choice
from . import canvas
from .canvas import BLUE, COLOURS, INK, RED, draw_intervals, height_for, name_rows, positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED_SUBJECTS = 40
_MOST_JOINED_SUBJECTS = 200
_CHARACTERS_ACROSS = 70  # Labels that need more are turned upright.
_MOST_INFLUENTIAL = 3


@with_shared_text
def ratings(study: Study, *, ax: "Axes | None" = None) -> "Axes":
    """Plot every score used, replicates included, with the subjects in order of their mean.

    Up to 8 raters get a colour and a marker each, and up to 40 subjects are named.

    Parameters
    ----------
    study : Study
        From `icc` or `gwet`.
    $ax

    $returns_axes

    See Also
    --------
    icc_port.Study.ratings : The scores as a table.

    Examples
    --------
    >>> from icc_port import datasets, icc, plot
    >>> ax = plot.ratings(icc(datasets.load("knee_flexion")))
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
    shifts = canvas.dodge(len(names), 0.1, 0.5)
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


@with_shared_text
def bias(study: Study, *, confidence_level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """Plot each rater's offset from these raters' mean, with its interval, from the highest down.

    A rater who shares no subject with another has no offset, and is left out. More than 60 raters
    are ranked, and not named.

    Parameters
    ----------
    study : Study
        From `icc` or `gwet`, with raters.
    $confidence_level $ax

    $returns_axes

    Raises
    ------
    IccError
        If the study has no raters, or none who gave more than one rating.

    See Also
    --------
    icc_port.Study.raters : Has these figures as its ``offset`` columns.

    Examples
    --------
    >>> from icc_port import datasets, icc, plot
    >>> ax = plot.bias(icc(datasets.load("knee_flexion")))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['Chi', 'Ben', 'Ana']
    """
    study = canvas.one_study(study)
    ratings = study._quantities("The plot of raters' offsets")
    found = offset_table(ratings, alpha_of(confidence_level)).dropna(subset="offset")
    found = found.sort_values("offset", ascending=False, kind="stable")
    estimates, low, high = found.to_numpy().T
    at = positions(estimates)

    ax = canvas.axes(ax, height_for(len(found)))
    ax.axvline(0, color=INK, linewidth=0.8)
    draw_intervals(ax, at, low, high, 2, color=BLUE, alpha=0.6, gid="intervals")
    canvas.points(ax, estimates, at, color=BLUE, gid="bias")
    ax.set_xlabel(f"Offset from these raters' mean, with {percent(confidence_level)} interval")
    name_rows(ax, list(found.index), list(map(canvas.rounded, estimates)), "raters")
    title = "Raters' offsets"
    if (sets := count_rater_sets(ratings)) > 1:
        title += f"; comparable only within {sets:,} sets who share subjects"
    canvas.title(ax, title)
    return ax


@with_shared_text
def bland_altman(
    result: Study | LimitsOfAgreement,
    a: Hashable | None = None,
    b: Hashable | None = None,
    *,
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """Plot each subject's difference against its mean, with the bias and the limits of agreement.

    Bands show the lines' confidence intervals. With replicates a point is a difference of means,
    while the limits are for single scores, so the points lie well inside them.

    Parameters
    ----------
    result : Study or LimitsOfAgreement
    a, b : rater labels
        For a study of more than two raters. The difference is a's score less b's.
    $ax
    **options
        For a study: ``confidence_level``; ``proportion``, the share of differences that the limits
        enclose; and ``log=True``, which shows ratios on logarithmic axes.

    $returns_axes

    Raises
    ------
    IccError
        If the raters share under three subjects, or ``log=True`` meets a score of zero or less.

    See Also
    --------
    icc_port.Study.limits_of_agreement : The figures, and doubts about them.

    References
    ----------
    Bland, J. M. and Altman, D. G. (1999). Measuring agreement in method comparison studies.
    *Statistical Methods in Medical Research* 8, 135–160.

    Examples
    --------
    >>> from icc_port import datasets, icc, plot
    >>> plot.bland_altman(icc(datasets.load("knee_flexion")), "Ana", "Ben").get_ylabel()
    'Ana − Ben'
    """
    if not isinstance(result, LimitsOfAgreement):
        result = canvas.one_study(result).limits_of_agreement(a, b, **options)
    elif options or (a, b) != (None, None):
        raise IccError("These limits are already worked out. Pass the study to choose others.")
    means, differences = result.points.to_numpy().T
    first, second = (
        shortened(f"rater {rater}" if isinstance(rater, Real) else rater, 16)
        for rater in result.raters
    )

    # Ratios lie close to 1, where three digits may not tell them apart.
    written = NumberFormat(result.sd) if result.log else canvas.rounded

    ax = canvas.axes(ax)
    ax.axhline(1 if result.log else 0, color=INK, linewidth=0.6)
    entries = []
    for name, label, colour, style in (
        ("upper", "Upper limit", RED, "--"),
        ("bias", "Mean ratio" if result.log else "Bias", BLUE, "-"),
        ("lower", "Lower limit", RED, "--"),
    ):
        value = getattr(result, name)
        ax.axhspan(value.low, value.high, color=colour, alpha=0.1, linewidth=0, gid=f"{name}_band")
        line = ax.axhline(value, color=colour, linestyle=style, linewidth=1.2, gid=name)
        entries.append((f"{label}\n{written(value)}", line))
    canvas.points(ax, means, differences, color=INK, gid="points")
    if result.log:
        canvas.log_scales(ax)
    elif not (result.bias or result.sd):
        ax.set_ylim(-1, 1)
    ax.set_xlabel(f"{'Geometric mean' if result.log else 'Mean'} of the two raters")
    ax.set_ylabel(f"{first} {'/' if result.log else '−'} {second}", **LITERAL)
    level = percent(result.bias.confidence_level)
    canvas.title(ax, f"{percent(result.proportion)} limits of agreement, with {level} intervals")
    canvas.legend(ax, entries)
    return ax


@with_shared_text
def influence(
    study: Study, of: str = "subjects", *, form: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Plot the ICC without each subject, or each rater, against their mean score.

    The three who move it most are named. The ICCs are clipped at 0. The axis spans only the
    changes, so read its scale.

    Parameters
    ----------
    study : Study
        From `icc` or `gwet`.
    of : {"subjects", "raters"}
    form : str, optional
        By default ICC(A,1), or the first of a study without it.
    $ax

    $returns_axes

    Raises
    ------
    IccError
        If leaving any one out leaves too little for the ICC, as with one of two raters.

    See Also
    --------
    icc_port.Study.subjects, icc_port.Study.raters : Have these figures as ``icc_without``.

    Examples
    --------
    >>> from icc_port import icc, plot
    >>> ax = plot.influence(icc([[3, 5], [4, 3], [5, 4], [4, 4], [30, 31]]))
    >>> ax.get_legend().get_texts()[1].get_text()
    'Without 4: 0.000'
    """
    check_choice("of", of, ("subjects", "raters"))
    found: pd.DataFrame = getattr(canvas.one_study(study), of)(form)
    role, name, estimate = of[:-1], found.attrs["form"], found.attrs["estimate"]
    means, without = found[["mean", "icc_without"]].to_numpy().T
    if np.isnan(without).all():
        raise IccError(f"Without a {role}, too little is left to estimate {name}. Add more {of}.")
    moves = np.abs(without - estimate)
    largest = np.argsort(-moves, kind="stable")[:_MOST_INFLUENTIAL]

    ax = canvas.axes(ax)
    line = ax.axhline(estimate, color=INK, linestyle=":", gid="estimate")
    canvas.points(ax, means, without, color=BLUE, gid="without")
    entries = [(f"With all: {clipped_icc(estimate)}", line)]
    for row, marker in zip(largest[moves[largest] > 0], "sD^", strict=False):
        (point,) = ax.plot(means[row], without[row], marker, color=RED, markersize=7)
        label = f"Without {shortened(found.index[row], 14)}: {icc_text(without[row])}"
        entries.append((label, point))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_xlabel(f"The {role}'s mean score")
    clipped = ", clipped at 0" if estimate == 0 or (without == 0).any() else ""
    ax.set_ylabel(f"{name} without the {role}{clipped}", **LITERAL)
    approximate = " (approximate)" if found["approximate"].any() else ""
    canvas.title(ax, f"Influence of each {role}{approximate}")
    canvas.legend(ax, entries)
    return ax
