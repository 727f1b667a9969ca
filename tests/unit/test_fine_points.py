"""Small things that a slip could change without moving any headline number."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import icc_port
from icc_port._estimation.reml.blocks import Blocks
from icc_port._intervals.noncentral import noncentral_f_survival
from tests.support.data import SHROUT_FLEISS


def test_psi_with_replicates_counts_the_interaction_as_error():
    rows = [[10, 16], [12, 16], [20, 22], [18, 25], [15, 14], [15, 17], [30, 38], [27, 36]]
    scores = np.reshape(rows, (4, 2, 2))  # Subject, trial, rater.
    cells = scores.mean(axis=1)
    within = scores.var(axis=1, ddof=1).mean()
    crossed = np.var(cells[:, 0] - cells[:, 1], ddof=1)
    between = 8 * cells.mean(axis=0).var(ddof=1)
    rater, interaction = (between - crossed) / 8, (crossed - within) / 2

    study = icc_port.icc(pd.DataFrame(rows).assign(id=np.arange(8) // 2), subject="id")
    ax = icc_port.plot.sensitivity(study["ICC(A,1)"], ax=Figure().subplots())
    (line,) = (line for line in ax.lines if line.get_gid() == "psi")
    assert line.get_xdata()[0] == pytest.approx(rater / (interaction + within))


@pytest.mark.parametrize("n", [5, 8])
@pytest.mark.parametrize(("form", "spent"), [("ICC(1,k)", 0), ("ICC(C,k)", 1)])
def test_the_planned_width_has_the_degrees_of_freedom_of_its_form(form, spent, n):
    """The limits are 1 - quantile / F, so the median width is the width at the median F."""
    f = stats.f(n - 1, n - spent)
    width = (f.ppf(0.975) - f.ppf(0.025)) * (1 - 0.97) / f.median()
    # The plan takes the median over 4,096 studies, which is good to well under 1%.
    subjects = [icc_port.sample_size(0.97, 2, width=width * by, form=form) for by in (1.01, 0.99)]
    assert subjects == [n, n + 1]


@pytest.mark.parametrize(("n", "noted"), [(12, False), (11, True)])
def test_gwets_divisor_is_noted_from_a_difference_of_five_per_cent(n, noted):
    """The subjects share two raters, but for one whose second rater scores nobody else."""
    subjects, raters = np.repeat(np.arange(n), 2), np.tile([0, 1], n)
    raters[1] = 2
    data = pd.DataFrame({"s": subjects, "r": raters, "y": 3 * subjects + np.arange(2 * n) % 3})
    # Gwet's k0 is the number of raters here, where the unbiased divisor has the group size.
    factor = (2 * n - 2) / (2 * n - 3)
    assert (factor > 1.05) == noted

    notes = icc_port.gwet(data, subject="s", rater="r", score="y").notes
    assert any(f"subject variance is {factor:.2f} times the" in note for note in notes) == noted


def test_a_lower_limit_that_just_reaches_the_threshold_allows_a_psi_of_zero():
    icc = icc_port.icc(SHROUT_FLEISS)["ICC(A,1)"]
    assert icc.largest_psi(icc.sensitivity([0])["low"].item()) == 0


@pytest.mark.parametrize("noncentrality", [0.5, 38, 40, 300, 1998, 2002, 30_000])
def test_the_non_central_f_is_the_whole_series_on_each_side_of_a_change_of_method(noncentrality):
    df1, df2, index = 3, 50_000, np.arange(20_000)
    statistic = (noncentrality + df1 + np.array([[-1], [0], [2]]) * noncentrality**0.5) / df1
    weights = stats.poisson.pmf(index, noncentrality / 2)
    # As betas, since scipy 1.15's F is off by 3e-11 at this df2.
    tails = stats.beta.sf(df1 * statistic / (df2 + df1 * statistic), df1 / 2 + index, df2 / 2)
    found = noncentral_f_survival(statistic[:, 0], df1, df2, noncentrality)
    # scipy's Poisson weights are differences of logarithms near 1e5, good to about 1e-11.
    assert found == pytest.approx(tails @ weights / weights.sum(), abs=1e-11)


def test_a_design_that_is_too_large_gives_its_need_and_the_limit_in_gigabytes():
    rows = np.arange(14_000)
    data = pd.DataFrame({"a": rows // 2, "b": (rows + 1) // 2 % 7_000, "y": rows % 5})
    with pytest.raises(icc_port.IccError, match="7,000 levels") as refusal:
        icc_port.fit("y ~ (1|a) + (1|b)", data)
    need, limit = map(
        float, re.search(r"about (\S+) GB \(limit (\S+)\)", str(refusal.value)).groups()
    )
    one_matrix = 8 * 7_000**2 / 1e9
    assert one_matrix < need < 20 * one_matrix
    assert 1 <= limit <= 24


@pytest.mark.parametrize(("model", "method"), [("1A", "gwet"), ("1B", "gwet"), ("2", "mls")])
def test_the_default_interval_of_gwets_models_with_a_gap(model, method):
    table = np.array(SHROUT_FLEISS, dtype=float)
    table[0, 1] = np.nan
    assert icc_port.gwet(table, model)[f"ICC({model},1)"].confidence_interval().method == method


def test_no_limit_of_a_variance_is_negative():
    scores = [1, 5, 5, 2, 2, 4, 4, 3, 3, 3]  # The subjects' means differ less than chance allows.
    data = pd.DataFrame({"s": np.arange(10) // 2, "y": scores})
    assert icc_port.fit("y ~ (1|s)", data).component_intervals()["low"]["s"] == 0


@pytest.mark.parametrize("size", [1, 2, 3])
def test_blocks_of_each_small_size_are_inverted_as_matrices(size):
    roots = np.random.default_rng(0).normal(size=(4, size, size))
    stack = roots @ roots.swapaxes(1, 2)
    inverse, log_determinant = Blocks([stack]).shifted_inverse()
    shifted = stack + np.eye(size)
    assert inverse.stacks[0] @ shifted == pytest.approx(np.tile(np.eye(size), (4, 1, 1)), abs=1e-12)
    assert log_determinant == pytest.approx(np.log(np.linalg.det(shifted)).sum(), rel=1e-12)


@pytest.mark.parametrize("version", ["Nifti1Image", "Nifti2Image"])
def test_maps_keep_the_nifti_version_of_the_scans(version, tmp_path):
    kind, rng = getattr(pytest.importorskip("nibabel"), version), np.random.default_rng(0)
    rows = [(i, j, str(tmp_path / f"{i}_{j}.nii")) for i, j in np.ndindex(5, 2)]
    for subject, _, path in rows:
        kind(subject + rng.normal(size=(2, 3, 2)), np.eye(4)).to_filename(path)
    table = pd.DataFrame(rows, columns=["id", "session", "path"])
    maps = icc_port.icc_images(table, subject="id", rater="session", image="path")
    assert type(maps["estimate"]) is kind
