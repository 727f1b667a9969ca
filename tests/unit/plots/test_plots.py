"""The plots draw the right numbers, and leave matplotlib's settings as they were."""

import io
import runpy
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import icc_port
from icc_port import IccError, plot
from icc_port._cli import main
from icc_port._plots.canvas import INK
from tests.support.data import B_WITH_GAP, SHROUT_FLEISS, long_form

STUDY = icc_port.icc(SHROUT_FLEISS)
AGREEMENT = STUDY["ICC(A,1)"]
NEGATIVE = [[1, 5], [5, 2], [2, 4], [4, 3], [3, 3]]
# From R's aov: the mean squares of subjects, raters and error. From psych: ICC2 and its limits.
MS_S, MS_R, MS_E = 1349 / 120, 2339 / 72, 367 / 360
ESTIMATE, LOW, HIGH = 0.289763779528, 0.0187865133747, 0.761084369649
# Mondal's ci.MLSG, to eight places. On this table the robust interval is the same.
MLS = 0.02861984, 0.75477614
MODEL = icc_port.fit("y ~ (1|subject) + (1|rater)", long_form(SHROUT_FLEISS))
DESIGNS = MODEL.decision_study("subject", {"rater": [4, 1, 2]})
EACH = icc_port.icc_each(
    pd.DataFrame([*SHROUT_FLEISS, [1] * 4, [1] * 4]).assign(site=[*"aaaaaabb"]), by="site"
)
PLOTS = {
    plot.sensitivity: AGREEMENT,
    plot.intervals: AGREEMENT,
    plot.raters: AGREEMENT,
    plot.components: STUDY,
    plot.ratings: STUDY,
    plot.bias: STUDY,
    plot.influence: STUDY,
    plot.bland_altman: STUDY.limits_of_agreement(0, 1),
    plot.decision_study: DESIGNS,
    plot.forest: EACH,
}


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture
def headless():
    with matplotlib.rc_context():
        pyplot.switch_backend("agg")
        yield
        pyplot.close("all")


def drawn(ax):
    return {line.get_gid(): line.get_xydata().T for line in ax.lines}


def texts(artists):
    return [artist.get_text() for artist in artists]


def subject_to_error(tail):
    """A(α) in section 4 of Rousson et al."""
    return (stats.f.ppf(tail, 15, 5) * MS_S - MS_E) / (4 * MS_E)


def test_sensitivity_follows_roussons_equations(ax):
    lines = drawn(plot.sensitivity(AGREEMENT, threshold=0.2, confidence_level=0.9, ax=ax))
    for name, tail in (("low", 0.05), ("high", 0.95)):
        psi, limit = lines[name]
        assert_allclose(limit, subject_to_error(tail) / (subject_to_error(tail) + psi + 1))
    assert_allclose(lines["estimate"][1], ESTIMATE)
    assert_allclose(lines["threshold"][1], 0.2)
    assert_allclose(lines["psi"][0], (MS_R - MS_E) / (6 * MS_E))
    assert_allclose(lines["largest_psi"].ravel(), [4 * subject_to_error(0.05) - 1, 0.2])
    limits = np.array([lines["psi_low"][0, 0], lines["psi_high"][0, 0]])
    # The limits come from a root finder.
    assert_allclose(stats.ncf.cdf(MS_R / MS_E, 3, 15, 18 * limits), [0.95, 0.05], atol=1e-8)
    assert ax.get_xlim()[1] > limits[1]


def test_sensitivity_with_missing_ratings_has_no_limits_for_psi(ax):
    coefficient = icc_port.icc(B_WITH_GAP)["ICC(A,1)"]
    lines = drawn(plot.sensitivity(coefficient, threshold=None, max_psi=2, ax=ax))
    assert set(lines) == {"low", "high", "estimate", "psi"}
    assert list(lines["low"][0, [0, -1]]) == [0, 2]


def test_intervals(ax):
    plot.intervals(AGREEMENT, threshold=0.6, psi=(0, 2), ax=ax)
    segments = ax.collections[0].get_segments()
    assert [segment[0, 1] for segment in segments] == list(ax.get_yticks())
    limits = dict(zip(texts(ax.get_yticklabels()), np.array(segments)[:, :, 0], strict=True))
    assert_allclose(limits["Satterthwaite"], [LOW, HIGH])
    low, high = subject_to_error(0.025), subject_to_error(0.975)
    assert_allclose(limits["Rousson trained-raters, ψ 0–2"], [low / (low + 3), high / (high + 1)])
    assert_allclose(limits["Robust"], MLS, atol=1e-8)
    assert texts(ax.texts)[0] == "0.02 to 0.76"
    assert_allclose(drawn(ax)["estimate"][0], ESTIMATE)
    assert_allclose(drawn(ax)["threshold"][0], 0.6)


@pytest.mark.parametrize("form", ["ICC(A,1)", "ICC(A,k)"])
def test_raters_follows_spearman_brown(ax, form):
    lines, k = drawn(plot.raters(STUDY[form], max_raters=7, ax=ax)), np.arange(1, 8)
    for name, single in (("estimate", ESTIMATE), ("low", LOW), ("high", HIGH)):
        assert_allclose(lines[name], [k, k * single / (1 + (k - 1) * single)])
    dashes = [lines[f"recommended_{end}"][1, 0] for end in ("low", "high")]
    assert_allclose(dashes, [*STUDY["ICC2"].confidence_interval(method="robust_fixed")])


def dyads():
    return icc_port.icc(icc_port.read_ratings("tests/cases/dyads.csv"))


def test_intervals_keeps_the_sign_of_a_clearly_negative_icc(ax):
    plot.intervals(dyads()["ICC1"], ax=ax)
    at = texts(ax.get_yticklabels()).index("Exact F")
    assert texts(ax.texts)[at] == "-0.62 to -0.09"  # psych
    assert list(spans(ax, "intervals")[at, :, 0].round(2)) == [-0.62, -0.09]
    assert tuple(ax.collections[0].get_colors()[at]) == matplotlib.colors.to_rgba(INK)
    assert "0.00 to 0.00" not in texts(ax.texts)
    assert "estimate -0.39" in ax.get_xlabel()
    assert ax.get_xlim()[0] < -0.62


def test_a_limit_of_minus_infinity_is_drawn_at_the_end_of_the_axis(ax):
    plot.intervals(dyads()["ICC1"].averaged(3), ax=ax)
    assert "-inf to -0.35" in texts(ax.texts)
    assert ax.get_xlim()[0] < spans(ax, "intervals")[:, 0, 0].min() <= -5.32


@pytest.mark.parametrize("method", [None, "recommended"])
def test_raters_keeps_the_sign_of_a_clearly_negative_icc(ax, method):
    lines = drawn(plot.raters(dyads()["ICC1"], method=method, ax=ax))
    single = {name: round(line[1, 0], 2) for name, line in lines.items()}
    assert single == {"estimate": -0.39, "low": -0.62, "high": -0.09}  # psych
    assert lines["estimate"][1, -1] < ax.get_ylim()[0] < -0.62


def test_forest_and_influence_say_what_is_clipped(ax):
    plot.forest(icc_port.icc_each(icc_port.read_ratings("tests/cases/dyads.csv"), "ICC1"), ax=ax)
    assert list(spans(ax, "recommended")[0, :, 0].round(2)) == [-0.62, -0.09]
    assert "bar: exact, clipped at 0" in ax.get_xlabel()
    ax = plot.influence(dyads(), ax=Figure().add_subplot())
    assert texts(ax.get_legend().get_texts()) == ["With all: 0 or below"]
    assert ax.get_ylabel().endswith("clipped at 0")


def spans(ax, name):
    """The two ends of each line in a collection, as (lines, ends, x and y)."""
    (collection,) = [found for found in ax.collections if found.get_gid() == name]
    return np.array([segment for segment in collection.get_segments() if len(segment) == 2])


@pytest.mark.parametrize("log", [False, True])
def test_bland_altman(ax, log):
    forward, back = (np.log, np.exp) if log else (np.asarray, np.asarray)
    a, b = forward(SHROUT_FLEISS).T[[3, 0]]
    lines = drawn(plot.bland_altman(STUDY, 3, 0, log=log, ax=ax))
    assert_allclose(lines["points"], back([(a + b) / 2, a - b]))
    expected = stats.norm.ppf([0.025, 0.5, 0.975], (a - b).mean(), (a - b).std(ddof=1))
    assert_allclose([lines[name][1, 0] for name in ("lower", "bias", "upper")], back(expected))
    assert ax.get_yscale() == ("log" if log else "linear")


def test_bias_shows_the_offsets(ax):
    estimates, rows = drawn(plot.bias(STUDY, ax=ax))["bias"]
    assert_allclose(estimates, np.array([46, 40, 26, 15]) / 6 - 127 / 24)  # The judges' totals.
    limits = STUDY.raters().loc[[0, 3, 2, 1], ["offset_low", "offset_high"]]
    assert_allclose(spans(ax, "intervals")[..., 0], limits)
    assert dict(zip(rows, texts(ax.get_yticklabels()), strict=True)) == dict(enumerate("0321"))


def test_many_raters_are_ranked_and_not_named(ax):
    table = np.random.default_rng(0).normal(size=(5, 70)) + np.arange(70)
    estimates, rows = drawn(plot.bias(icc_port.icc(table), ax=ax))["bias"]
    assert_array_equal(rows, stats.rankdata(-estimates))
    assert not ax.texts


def test_influence_is_psys_icc_without_each(ax):
    lines = drawn(plot.influence(STUDY, "raters", ax=ax))
    expected = [np.mean(SHROUT_FLEISS, axis=0), [0.3448, 0.4013, 0.2403, 0.2235]]
    assert_allclose(lines["without"], expected, atol=5e-5)  # Given to four places.
    assert texts(ax.get_legend().get_texts())[:2] == ["With all: 0.290", "Without 1: 0.401"]


def test_decision_study_follows_spearman_brown(ax):
    k = np.array([1, 2, 4])
    lines = drawn(plot.decision_study(DESIGNS, threshold=0.5, ax=ax))
    assert_allclose(lines["estimate_0"], [k, k * ESTIMATE / (1 + (k - 1) * ESTIMATE)])
    assert_allclose(spans(ax, "intervals_0")[0, :, 1], MLS, atol=1e-8)


def test_decision_study_has_a_line_for_each_count_of_the_other_facets(ax):
    table = pd.concat([DESIGNS.assign(task=2), DESIGNS.assign(task=3, g=0.5)])
    lines = drawn(plot.decision_study(table, "g", ax=ax))
    assert texts(ax.get_legend().get_texts()) == ["task: 2", "task: 3"]
    assert_allclose(lines["estimate_1"][1], 0.5)


def test_forest_draws_a_table_saved_without_the_recommended_columns(ax):
    plot.forest(EACH.loc[:, :"notes"], ax=ax)
    assert_allclose(spans(ax, "recommended")[0, :, 0], EACH[["robust_low", "robust_high"]].iloc[0])
    assert "line: robust" in ax.get_xlabel()


def test_forest_keeps_a_negative_icc_in_sight(ax):
    plot.forest(icc_port.icc_each(icc_port.read_ratings("tests/cases/dyads.csv"), "ICC1"), ax=ax)
    assert texts(ax.texts) == ["-0.39 (doubt)"]  # psych: -0.39, from -0.62 to -0.09.
    assert ax.get_xlim()[0] < -0.62


def test_sensitivity_draws_the_robust_curve_with_gaps(ax):
    c = icc_port.icc(icc_port.read_ratings("examples/simulated_knee_flexion.csv"))["ICC2"]
    psi, low = drawn(plot.sensitivity(c, method="robust_trained", ax=ax))["low"][:, 100]
    assert low == pytest.approx(c.confidence_interval(method="robust_trained", psi=psi).low)
    assert any("robust interval" in label for label in texts(ax.get_legend().get_texts()))


def test_forest_shows_both_intervals_and_why_a_row_has_none(ax):
    assert_allclose(drawn(plot.forest(EACH, ax=ax))["estimate"][0], [ESTIMATE, np.nan])
    assert_allclose(spans(ax, "intervals")[0, :, 0], [LOW, HIGH])
    for gid, method in ("recommended", "robust_fixed"), ("general", "robust"):
        assert_allclose(spans(ax, gid)[0, :, 0], [*STUDY["ICC2"].confidence_interval(0.95, method)])
    assert_allclose(spans(ax, "general")[0, :, 0], MLS, atol=1e-8)
    assert texts(ax.get_yticklabels()) == ["a", "b"]
    assert texts(ax.texts) == ["0.29", "constant"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "label"),
    [
        ("examples/simulated_knee_flexion.csv --plot-kind bias", "Raters' offsets"),
        ("examples/simulated_knee_flexion.csv --plot-kind influence", "Without P20"),
        ("tests/cases/opposed.csv --plot-kind bland-altman", "a − b"),
        ("tests/cases/long_criteria.csv --by criterion", "fluency"),
    ],
)
def test_the_command_draws_the_explaining_plots(tmp_path, flags, label):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert main([*flags.split(), "--plot", str(tmp_path / "a.svg")]) == 0
    assert label in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_components_of_a_model(ax):
    plot.components(MODEL, ax=ax)
    expected = [(MS_S - MS_E) / 4, (MS_R - MS_E) / 6, MS_E]
    assert_allclose([bar.get_width() for bar in ax.patches], expected)
    assert texts(ax.get_yticklabels()) == ["subject", "rater", "residual"]
    assert texts(ax.texts)[0] == "2.556 (29.0%)"


def test_negative_components_are_drawn_as_they_are(ax):
    plot.components(icc_port.icc(NEGATIVE), ax=ax)
    # The mean squares are 0.15, 0.4 and 3.65.
    assert_allclose([bar.get_width() for bar in ax.patches], [-1.75, -0.65, 3.65])
    assert "%" not in "".join(texts(ax.texts))


def test_ratings_puts_each_score_over_its_subject(ax):
    table = pd.DataFrame(B_WITH_GAP, index=list("abcde"), columns=["x", "y", "z"])
    lines = drawn(plot.ratings(icc_port.icc(table), ax=ax))
    subjects = np.array(texts(ax.get_xticklabels()))
    assert list(subjects) == list("eadbc")
    assert texts(ax.get_legend().get_texts()) == list(table)
    for number, rater in enumerate(table):
        position, scores = lines[f"scores_{number}"]
        shown = dict(zip(subjects[position.round().astype(int) - 1], scores, strict=True))
        assert shown == table[rater].dropna().to_dict()


@pytest.mark.parametrize("rater", ["rater", None])
def test_ratings_of_a_large_replicated_study_are_all_drawn(ax, rater):
    data = long_form(np.random.default_rng(0).normal(size=(500, 9, 2)))
    plot.ratings(icc_port.icc(data, subject="subject", rater=rater, score="y"), ax=ax)
    position, scores = drawn(ax)["scores_0"]
    assert_array_equal(scores, data["y"])
    assert_array_equal(position, data.groupby("subject")["y"].mean().rank()[data["subject"]])
    assert ax.get_legend() is None


def test_labels_stay_text(ax):
    table = pd.DataFrame(NEGATIVE, index=["$a^$", *"bcd", "e\a"], columns=["$x_$", "_y"])
    plot.ratings(icc_port.icc(table), ax=ax)
    data = long_form(SHROUT_FLEISS).rename(columns={"subject": "$s^$"})
    model = icc_port.fit("y ~ (1|`$s^$`)", data)
    plot.components(model, ax=ax.figure.add_subplot())
    plot.intervals(model.icc("$s^$"), ax=ax.figure.add_subplot())
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(picture := io.StringIO(), format="svg")
    for label in ("$a^$<", r"e\x07<", "$x_$<", "_y<", "$s^$<", "ICC: $s^$ over"):
        assert f">{label}" in picture.getvalue()


@pytest.mark.parametrize(
    ("table", "estimate"),
    [
        (NEGATIVE, 0),
        ([[1, 1], [4, 4], [9, 9]], 1),
        ([[1, 4], [3, 6], [4, 7], [6, 9], [8, 11]], 0.6186),
    ],
)
def test_degenerate_studies(ax, table, estimate):
    lines = drawn(plot.sensitivity(icc_port.icc(table)["ICC(A,1)"], ax=ax))
    assert_allclose(lines["estimate"][1], estimate, atol=5e-5)  # Given to four places.
    assert np.isfinite([lines["low"], lines["high"]]).all()
    assert ax.get_ylim()[0] < estimate < ax.get_ylim()[1]


@pytest.mark.usefixtures("headless")
@pytest.mark.parametrize("draw", PLOTS)
def test_axes_are_returned_and_no_setting_changes(ax, draw):
    settings = dict(matplotlib.rcParams)
    assert draw(PLOTS[draw], ax=ax) is ax
    assert pyplot.get_fignums() == []
    assert draw(PLOTS[draw]).figure.number == pyplot.get_fignums()[0]
    assert dict(matplotlib.rcParams) == settings


@pytest.mark.usefixtures("headless")
@pytest.mark.parametrize(
    ("draw", "result", "options", "message"),
    [
        (plot.sensitivity, STUDY, {}, r'study\["ICC\(A,1\)"\]'),
        (plot.sensitivity, STUDY["ICC(C,1)"], {}, "needs agreement"),
        (plot.sensitivity, AGREEMENT, {"max_psi": 0}, "max_psi"),
        (plot.intervals, AGREEMENT, {"threshold": 75}, "threshold"),
        (plot.raters, AGREEMENT, {"max_raters": 1}, "max_raters"),
        (plot.components, AGREEMENT, {}, "a study or a model"),
        (plot.ratings, SHROUT_FLEISS, {}, "result of icc"),
        (plot.bland_altman, STUDY, {}, "Name two of"),
        (plot.bland_altman, PLOTS[plot.bland_altman], {"log": True}, "already worked out"),
        (plot.bias, AGREEMENT, {}, "result of icc"),
        (plot.influence, icc_port.icc(NEGATIVE), {"of": "raters"}, "too little is left"),
        (plot.decision_study, MODEL, {}, "table that Model.decision_study"),
        (plot.decision_study, DESIGNS, {"along": "task"}, "Unknown facet"),
        (plot.forest, DESIGNS, {}, "table that icc_each"),
        (plot.ratings, STUDY, {"ax": [1, 2]}, "one matplotlib Axes"),
    ],
)
def test_a_mistake_leaves_no_empty_figure(draw, result, options, message):
    with pytest.raises(IccError, match=message):
        draw(result, **options)
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize("draw", PLOTS)
def test_without_matplotlib(draw, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(IccError, match=r"pip install matplotlib"):
        draw(PLOTS[draw])


@pytest.mark.slow
@pytest.mark.usefixtures("headless")
def test_the_example_draws_the_pictures_of_the_docs(tmp_path):
    runpy.run_path("examples/draw_plots.py")["main"](tmp_path)
    for name in plot.__all__:
        picture, committed = (
            pyplot.imread(folder / f"{name}.png") for folder in (tmp_path, Path("docs/images"))
        )
        assert picture.shape == committed.shape
        assert picture.std() > 0.05


def test_ratios_near_one_are_told_apart_and_unlinked_raters_are_said():
    table = np.array([[1000, 1001, np.nan], [2000, 2004, np.nan], [3000, 3009, np.nan]])
    study = icc_port.icc([*table, [np.nan, np.nan, 1500], [np.nan, np.nan, 2500]])
    ax = plot.bland_altman(study, 1, 0, log=True, ax=Figure().add_subplot())
    assert ax.get_legend().get_texts()[1].get_text().startswith("Mean ratio\n1.002")
    assert "within 2 sets" in plot.bias(study, ax=Figure().add_subplot()).get_title("left")
