"""icc_many: its inputs, its covariates, and the status of each feature."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

import icc_port
from icc_port import IccError, IccWarning
from tests.properties.strategies import Anova
from tests.support.data import B_WITH_GAP, COLUMNS, B, long_form
from tests.support.tolerances import SIX_PLACES

NUMBERS = ["estimate", "low", "high", "statistic", "df1", "df2", "pvalue"]
SAME_FORMULA = 1e-12  # Sums are taken in another order.


def features(count, subjects=6, raters=3):
    rng = np.random.default_rng(0)
    return rng.normal(size=(count, subjects, raters)) + 2 * rng.normal(size=(count, subjects, 1))


def alone(table, form="ICC(A,1)", **options):
    return icc_port.icc(table).to_frame(**options).loc[form, NUMBERS].to_numpy(float)


def test_each_odd_feature_gets_a_status_and_spoils_nothing():
    one_each = np.where(np.arange(5)[:, None] % 3 == np.arange(3), B, np.nan)
    tables = {
        "ok": B,
        "constant": np.full((5, 3), 7.0),
        "empty": np.full((5, 3), np.nan),
        "incomplete": B_WITH_GAP,
        "infinite": np.where(np.eye(5, 3), np.inf, B),
        "not_estimable": one_each,
    }
    result = icc_port.icc_many(np.array([*tables.values(), B], float))
    assert result["status"].tolist() == [*tables, "ok"]
    # psych and lme4 give these, to the digits shown.
    assert_allclose(result["estimate"][[0, 6]], 0.812010, atol=5e-7)
    assert_allclose(result["estimate"][3], 0.8154, atol=5e-5)
    assert result.loc[[1, 2, 4, 5], NUMBERS].isna().all(axis=None)


@pytest.mark.parametrize("form", ["ICC1", "ICC2", "ICC3", "ICC1k", "ICC2k", "ICC3k"])
def test_an_incomplete_feature_is_estimated_as_icc_does(form):
    row = icc_port.icc_many([B, B_WITH_GAP], form, null=0.2).loc[1, NUMBERS].to_numpy(float)
    name = icc_port.icc(B)[form].name
    assert_allclose(row, alone(B_WITH_GAP, name, null=0.2), rtol=1e-6)  # REML's stopping rule.


def test_a_method_for_complete_tables_leaves_an_incomplete_feature_its_estimate():
    result = icc_port.icc_many([B, B_WITH_GAP], method="arteaga")
    assert result["status"].tolist() == ["ok", "no_interval"]
    assert result["low"].isna().tolist() == [False, True]
    assert result["estimate"].notna().all()


def test_results_do_not_depend_on_where_the_chunks_end():
    stack = features(40_000)
    stack[16_384] = 1
    result = icc_port.icc_many(stack)
    assert (result["status"] != "ok").to_numpy().nonzero()[0].tolist() == [16_384]
    for index in (0, 3_332, 3_333, 16_383, 16_385, 32_768, 39_999):
        found = result.loc[index, NUMBERS].to_numpy(float)
        assert_allclose(found, alone(stack[index]), rtol=SAME_FORMULA)


@pytest.mark.parametrize("dtype", [np.float32, np.float16, np.int16, np.uint8])
def test_narrow_types_are_computed_in_double_precision(dtype):
    stack = (100 + 10 * features(5)).astype(dtype)
    expected = [alone(table.astype(float)) for table in stack]
    assert_allclose(icc_port.icc_many(stack)[NUMBERS], expected, rtol=SAME_FORMULA)


@pytest.mark.parametrize("change", [lambda x: x + 1e9, lambda x: x * 1e-160, lambda x: x * 1e160])
def test_each_feature_may_have_its_own_scale(change):
    result = icc_port.icc_many([B, change(np.array(B, float))])
    assert result["status"].tolist() == ["ok", "ok"]
    assert_allclose(*result[NUMBERS].to_numpy(), rtol=SAME_FORMULA)


def test_a_mapped_file_is_read_in_chunks_and_never_written(tmp_path):
    stack = np.tile(features(1_000, 100, 4).astype(np.float32), (40, 1, 1))
    np.save(tmp_path / "voxels.npy", stack)
    mapped = np.load(tmp_path / "voxels.npy", mmap_mode="r")
    tracemalloc.start()
    result = icc_port.icc_many(mapped, "ICC(C,1)")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < stack.nbytes / 4
    found = result[NUMBERS].to_numpy()[-1]
    assert_allclose(found, alone(stack[-1], "ICC(C,1)"), rtol=SAME_FORMULA)


def test_masked_scores_are_missing():
    masked = np.ma.masked_array([B], np.isnan([B_WITH_GAP]))
    pd.testing.assert_frame_equal(icc_port.icc_many(masked), icc_port.icc_many([B_WITH_GAP]))


@pytest.fixture
def long():
    subject, rater = np.indices((6, 3)).reshape(2, -1)
    columns = dict(zip("xyz", features(3).reshape(3, -1), strict=True))
    frame = pd.DataFrame({"id": subject, "scan": np.array(["a", "b", "c"])[rater], **columns})
    return frame.sample(frac=1, random_state=0)


def test_a_long_frame_has_a_feature_per_column(long):
    before = long.copy()
    result = icc_port.icc_many(long, subject="id", rater="scan")
    assert result.index.tolist() == ["x", "y", "z"]
    assert_allclose(result[NUMBERS], [alone(table) for table in features(3)], rtol=SAME_FORMULA)
    chosen = icc_port.icc_many(long, subject="id", rater="scan", scores=["z"])
    assert_allclose(chosen[NUMBERS], result.loc[["z"], NUMBERS], rtol=SAME_FORMULA)
    pd.testing.assert_frame_equal(long, before)


def test_an_absent_row_is_a_missing_rating(long):
    result = icc_port.icc_many(long[1:], subject="id", rater="scan")
    assert set(result["status"]) == {"incomplete"}


def test_estimates_only():
    result = icc_port.icc_many([B], estimates_only=True)
    assert result.columns.tolist() == ["estimate", "status"]
    assert result["estimate"][0] == pytest.approx(0.812010, abs=5e-7)


def test_no_features_give_an_empty_table():
    assert icc_port.icc_many(np.empty((0, 5, 2))).shape == (0, 8)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (B, {}, "features, subjects, raters"),
        (np.ones((4, 5, 1)), {}, "at least two subjects and two raters"),
        ([[["a", "b"], ["c", "d"]]], {}, "needs numbers"),
        ([B], {"form": "intra-rater"}, "not one of the six"),
        ([B], {"method": "smith"}, "does not apply"),
        ([B], {"confidence_level": 95}, "write 0.95"),
        ([B], {"subject": "id"}, "both subject= and rater="),
        ([B], {"replicate": "run"}, "fourth axis"),
        ([B], {"n_jobs": 0}, "n_jobs"),
        ([B], {"covariates": "age"}, "named only when the data are a long DataFrame"),
        ([B], {"covariates": [1, 2, 3]}, "3 rows for 5 subjects"),
        ([B], {"covariates": [1, 2, np.nan, 4, 5]}, "missing for subject 2"),
        ([B], {"covariates": {"age": [30, 41, "n/a", 52, 28]}}, "holds 'n/a'"),
        ([B], {"covariates": {"id": list("abcde")}}, "an ID is no covariate"),
        ([B], {"covariates": {"born": pd.date_range("2000", periods=5)}}, "number of days"),
        ([B], {"covariates": [1, 2, 3, 5, 8], "method": "arteaga"}, "does not apply"),
    ],
)
def test_bad_arrays_and_options(data, options, message):
    with pytest.raises(IccError, match=message):
        icc_port.icc_many(data, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.assign(site="north"), "'site' holds"),
        (lambda frame: frame.drop(columns="scan"), "no column 'scan'"),
    ],
)
def test_bad_frames(long, change, message):
    with pytest.raises(IccError, match=message):
        icc_port.icc_many(change(long), subject="id", rater="scan")


def test_a_sparse_frame_is_never_made_dense():
    subject = np.repeat(np.arange(6_000), 2)
    rater = (subject + np.tile([0, 1], 6_000) * (1 + subject % 7)) % 300
    scores = np.random.default_rng(0).normal(size=12_000) + subject % 5 + rater % 2
    frame = pd.DataFrame({"id": subject, "scan": rater, 0: scores})
    expected = icc_port.icc(frame, subject="id", rater="scan", score=0)["ICC(A,1)"].estimate
    tracemalloc.start()
    result = icc_port.icc_many(frame, subject="id", rater="scan", scores=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6_000 * 300
    assert result["estimate"][0] == pytest.approx(expected, rel=1e-6)  # REML's stopping rule.


def test_components_are_the_mean_squares_solved():
    n, d = np.shape(B)
    anova = Anova.of(np.array(B, float))
    result = icc_port.icc_many([B, np.multiply(B, 2.0**400)], components=True)
    assert result.columns[7:].tolist() == [
        *("raw_estimate", "moment_estimate", "subject", "rater", "residual", "status")
    ]
    expected = np.array([(anova.s - anova.e) / d, (anova.r - anova.e) / n, anova.e])
    found = result[["subject", "rater", "residual"]]
    assert_allclose(found, [expected, expected * 2.0**800], rtol=SAME_FORMULA)


def test_components_of_a_feature_whose_squares_would_overflow():
    scale = 2.0**480
    result = icc_port.icc_many([B_WITH_GAP, np.multiply(B_WITH_GAP, scale)], components=True)
    plain, large = result[["subject", "rater", "residual"]].to_numpy()
    assert_allclose(large, plain * scale**2, rtol=1e-6)  # REML's stopping rule.


@pytest.mark.parametrize(("missing", "column"), [(0, "raw_estimate"), (0.1, "moment_estimate")])
def test_on_noise_the_estimate_that_is_not_held_averages_zero(missing, column):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(2_000, 20, 2))
    noise[rng.random(noise.shape) < missing] = np.nan
    means = icc_port.icc_many(noise, "ICC(C,1)", components=True)[["estimate", column]].mean()
    assert means["estimate"] > 0.08
    assert abs(means[column]) < 4 * 0.27 / 2_000**0.5  # Four standard errors.


@pytest.mark.parametrize("shape", [(20, 2, 500), (2, 20, 500), (500, 2, 20), (8, 8, 8, 40)])
def test_misplaced_axes_are_doubted(shape):
    with pytest.warns(IccWarning, match=rf"axes look misplaced.*{shape[1]} subjects"):
        icc_port.icc_many(np.random.default_rng(0).normal(size=shape), estimates_only=True)


@pytest.mark.parametrize(
    "shape", [(500, 20, 2), (2, 500, 3), (1, 2, 8), (200, 10, 30), (3, 20, 25, 2)]
)
def test_likely_axes_are_not(shape):
    result = icc_port.icc_many(np.random.default_rng(0).normal(size=shape), estimates_only=True)
    assert len(result) == shape[0]


@pytest.mark.parametrize(("voxels", "anatomy"), [(500, 10), (20_000, 0)])
def test_subjects_before_voxels_are_doubted(voxels, anatomy):
    rng = np.random.default_rng(0)
    scans = features(10, voxels, 2) + anatomy * rng.normal(size=(voxels, 1))
    with pytest.warns(IccWarning, match=r"axes look misplaced.*np\.swapaxes"):
        icc_port.icc_many(scans, estimates_only=True)
    assert len(icc_port.icc_many(scans.swapaxes(0, 1), estimates_only=True)) == voxels


def test_correlated_features_of_many_subjects_are_not():
    shared = 3 * np.random.default_rng(1).normal(size=(500, 1))  # Features correlate by 0.64.
    assert len(icc_port.icc_many(features(10, 500, 2) + shared, estimates_only=True)) == 10


@pytest.mark.parametrize("split", [list, lambda stack: [list(table) for table in stack]])
def test_a_list_of_masked_arrays_keeps_its_masks(split):
    scores = features(3)
    scores[1, 2, 0] = np.nan
    masked = np.ma.masked_equal(np.nan_to_num(scores, nan=-99), -99)
    pd.testing.assert_frame_equal(icc_port.icc_many(split(masked)), icc_port.icc_many(scores))


def test_rows_that_share_a_subject_and_rater_are_replicates():
    table = np.random.default_rng(0).normal(size=(6, 3, 2)) + features(1)[0, ..., None]
    frame = long_form(table).sample(frac=1, random_state=0)
    for rows, status in ((frame, "ok"), (frame[1:], "incomplete")):
        result = icc_port.icc_many(rows, "intra-rater", subject="subject", rater="rater")
        expected = icc_port.icc(rows, **COLUMNS).to_frame().loc["intra-rater", NUMBERS]
        assert_allclose(result.loc["y", NUMBERS].astype(float), expected.astype(float), rtol=1e-6)
        assert result["status"].tolist() == [status]


def test_a_stray_repeated_row_is_doubted(long):
    with pytest.warns(IccWarning, match="only 1 of 18 pairs are repeated"):
        icc_port.icc_many(pd.concat([long, long[:1]]), subject="id", rater="scan")


def test_without_raters_there_is_no_two_way_form(long):
    with pytest.raises(IccError, match=r'rater=, or pass form="ICC\(1,1\)"'):
        icc_port.icc_many(long.drop(columns="scan"), subject="id")


AGES = pd.Series([31.0, 45, 52, 28, 67, 40], name="age")


def test_a_covariate_takes_a_degree_of_freedom_from_the_subjects():
    table = features(1)[0]
    means = table.mean(axis=1)
    left = means - np.polyval(np.polyfit(AGES, means, 1), AGES)
    row = icc_port.icc_many([table], "ICC(C,1)", covariates=AGES).loc[0]
    assert (row["df1"], row["df2"]) == (4, 10)
    expected = 3 * (left @ left) / 4 / Anova.of(table).e
    assert row["statistic"] == pytest.approx(expected, rel=SAME_FORMULA)


def test_numbers_held_as_text_are_doubted_as_a_factor():
    visits = pd.Series(list("123123"))
    with pytest.warns(IccWarning, match="numbers as text.*factor with 3 levels"):
        icc_port.icc_many(features(1), covariates=visits)
    result = icc_port.icc_many(features(1), "ICC3", covariates=visits.astype("category"))
    assert result["df1"][0] == 3


def test_one_column_cannot_be_subject_and_rater(long):
    with pytest.raises(IccError, match="name a column twice"):
        icc_port.icc_many(long, subject="id", rater="id", scores="x")


def test_a_feature_that_is_the_covariate_has_no_icc():
    table = np.tile(AGES.to_numpy()[:, None] / 7, 3)
    with_gap = np.where(np.eye(6, 3), np.nan, table)
    result = icc_port.icc_many([table, with_gap], covariates=AGES)
    assert result["status"].tolist() == ["not_estimable"] * 2


def test_covariates_of_long_data_are_matched_by_subject(long):
    expected = icc_port.icc_many(features(3), covariates=AGES)[NUMBERS]
    aged = long.join(AGES, on="id")
    for frame, covariates in (
        (aged, "age"),
        (aged, aged[["age"]]),
        (long, AGES[::-1]),
        (long, {"id": [9, 5, 4, 3, 2, 1, 0], "age": [99, *AGES[::-1]]}),
    ):
        result = icc_port.icc_many(frame, subject="id", rater="scan", covariates=covariates)
        assert_allclose(result[NUMBERS], expected, rtol=1e-10)  # Another order of subjects.


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (["x"], "'x' varies within subject"),
        (AGES[1:], "no row for subject 0"),
        (AGES.to_numpy(), "name columns, or pass a table indexed by subject"),
    ],
)
def test_bad_covariates_of_long_data(long, covariates, message):
    with pytest.raises(IccError, match=message):
        icc_port.icc_many(long, subject="id", rater="scan", covariates=covariates)


def test_equal_scores_in_a_batch_spoil_only_their_feature():
    found = icc_port.icc_many(np.array([B, np.ones((5, 3)), B]))
    assert found["status"].tolist() == ["ok", "constant", "ok"]
    assert found["estimate"].tolist() == pytest.approx(
        [0.812010, nan, 0.812010], abs=SIX_PLACES, nan_ok=True
    )


def test_features_left_with_one_rater_or_one_subject_are_not_estimable():
    stack = np.array([B, B, B], dtype=float)
    stack[0, :, 1:] = stack[1, 1:] = np.nan
    for form in "ICC(1,1)", "ICC(A,1)":
        assert icc_port.icc_many(stack, form)["status"].tolist() == [*["not_estimable"] * 2, "ok"]
