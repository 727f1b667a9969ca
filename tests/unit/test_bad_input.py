"""Each refusal names its cause and then its remedy."""

import numpy as np
import pandas as pd
import pytest

import icc_port
from icc_port import IccError, r
from tests.support.data import B_WITH_GAP, COLUMNS, B, long_form

LONG = long_form(B)
TABLE = {"subject": 9.0, "rater": 2.0, "residual": 1.0, "n_subjects": 5, "n_raters": 3}
on_any_table = pytest.mark.parametrize(
    "call", [icc_port.icc, icc_port.gwet, r.irr_icc, r.psych_icc]
)
on_any_study = pytest.mark.parametrize("call", [icc_port.icc, icc_port.gwet])


def b_with(value):
    return [*B[:3], [4, value, 5], B[4]]


def test_the_roots_are_standard_exceptions():
    assert issubclass(IccError, ValueError)
    assert issubclass(icc_port.IccWarning, UserWarning)


BAD_TABLES = {
    "one subject": ([[1, 2, 3]], r"two subjects.*not 1\..*add more"),
    "no rows": (np.empty((0, 3)), r"two subjects.*not 0\..*add more"),
    "empty frame": (pd.DataFrame(), r"two subjects.*not 0\..*add more"),
    "one rater": ([[1], [2], [4]], r"two raters.*not 1\..*give each occasion a column"),
    "flat list": ([1, 2, 3], r"row per subject.*shape \(3,\).*same length"),
    "ragged": ([[1, 2], [3]], r"row per subject.*same length, with NaN"),
    "stack": (np.ones((2, 3, 2)), r"shape \(2, 3, 2\).*icc_many"),
    "file name": ("ratings.csv", r"not str.*read_ratings"),
    "none": (None, r"row per subject.*not NoneType"),
    "text": (b_with("six"), r"Column 1 holds 'six' in row 3.*Convert scores to numbers"),
    "number as text": (b_with("6"), r"Column 1 holds '6' in row 3.*Convert scores to numbers"),
    "complex": (b_with(6j), r"6j in row 3.*Convert scores to numbers"),
    "infinite": (b_with(np.inf), r"Column 1 holds inf in row 3.*mark it missing"),
    "infinite array": (np.array(b_with(-np.inf)), r"Column 1 holds -inf in row 3.*mark it missing"),
    "too large": (b_with(1e200), r"1e\+200 in row 3.*Rescale"),
    "too small": (np.array(B) * 1e-200, r"span only 8e-200.*Rescale"),
    "unequal columns": ({"a": [1, 2], "b": [1]}, r"do not form a table.*Check each"),
}


@on_any_table
@pytest.mark.parametrize(("table", "message"), BAD_TABLES.values(), ids=BAD_TABLES)
def test_bad_tables(call, table, message):
    with pytest.raises(IccError, match=message):
        call(table)


def test_integer_past_the_range_of_floats_is_refused():
    with pytest.raises(IccError, match="Rescale"):
        icc_port.icc(b_with(10**400))


BAD_LONG_DATA = {
    "unknown subject": (LONG, {"subject": "id"}, r"no column 'id'.*'subject', 'rater', 'y'"),
    "unknown rater": (LONG, {"rater": "Rater"}, r"no column 'Rater'.*'subject', 'rater', 'y'"),
    "unknown score": (LONG, {"score": "z"}, r"no column 'z'.*'subject', 'rater', 'y'"),
    "no score": (LONG, {"score": None}, r"score= is not given\. Name it"),
    "no subject": (LONG, {"subject": None}, r"subject= is not given\. Name it"),
    "one column twice": (LONG, {"rater": "subject"}, r"a column twice.*its own column"),
    "two of one name": (LONG[["subject", "rater", "y", "y"]], {}, r"named 'y'\. Rename"),
    "array": (LONG.to_numpy(), {}, r"not in ndarray.*Pass a pandas, polars"),
    "one subject": (LONG[:3], {}, r"two subjects.*not 1"),
    "one rater": (LONG.assign(rater="Ann"), {}, r"two raters.*not 1.*omit rater="),
    "no label": (
        LONG.assign(rater=LONG["rater"].mask(LONG.index == 7)),
        {},
        r"Row 7 .* no label in column 'rater'\. Fill in",
    ),
    "text": (LONG.assign(y="high"), {}, r"'y' holds 'high' in row 0.*Convert"),
    "dates": (LONG.assign(y=pd.Timestamp("2020-01-01")), {}, r"'y' holds Timestamp.*Convert"),
    "infinite": (LONG.replace({9.0: np.inf}), {}, r"'y' holds inf in row 8.*mark it missing"),
    "lists as labels": (LONG.assign(rater=[[1]] * 15), {}, r"'rater' holds lists.*Use text"),
    "missing rule": (LONG, {"missing": "drop"}, r"'drop'.*'keep', 'drop_subjects', 'raise'"),
}


@on_any_study
@pytest.mark.parametrize(("data", "options", "message"), BAD_LONG_DATA.values(), ids=BAD_LONG_DATA)
def test_bad_long_data(call, data, options, message):
    with pytest.raises(IccError, match=message):
        call(data, **COLUMNS | options)


def test_raters_nested_in_subjects_with_replicates_point_to_a_formula():
    data = pd.concat([LONG, LONG.assign(y=LONG["y"] + 1)]).assign(rater=[*range(15)] * 2)
    with pytest.raises(IccError, match=r"Each rater goes with one subject.*\(1\|subject/rater\)"):
        icc_port.icc(data, **COLUMNS)


def test_model_1b_needs_raters():
    with pytest.raises(IccError, match=r"Model 1B.*rater="):
        icc_port.gwet(LONG, "1B", subject="subject", score="y")


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (icc_port.icc, {"estimator": "ml"}, r"estimator 'ml'.*'auto', 'anova', 'reml'"),
        (icc_port.icc, {"estimator": ["reml"]}, r"estimator \['reml'\].*'auto'"),
        (icc_port.gwet, {"model": "4"}, r"model '4'.*'1A', '1B'"),
        (icc_port.gwet, {"model": 1}, r"model 1\..*'1A', '1B'"),
        (r.irr_icc, {"model": "three"}, r"model 'three'.*'oneway', 'twoway'"),
        (r.irr_icc, {"type": "absolute"}, r"type 'absolute'.*'consistency', 'agreement'"),
        (r.irr_icc, {"unit": ""}, r"unit ''.*'single', 'average'"),
        (r.irr_icc, {"r0": 1}, r"r0 must be a number in \[0, 1\), not 1"),
        (r.irr_icc, {"conf_level": 95}, r"conf_level .* not 95.*write 0\.95"),
        (r.psych_icc, {"alpha": 5}, r"alpha must be a number in \(0, 1\), not 5"),
        (r.psych_icc, {"missing": 0.05}, r"True or False, not 0\.05.*alpha= by name"),
        (r.psych_icc, {"lmer": False}, r"1 rating missing.*lmer=True"),
    ],
)
def test_bad_options(call, options, message):
    with pytest.raises(IccError, match=message):
        call(B_WITH_GAP, **options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n_subjects": 1}, r"n_subjects must be a whole number of at least 2, not 1"),
        ({"n_subjects": 10**8 + 1}, r"n_subjects must be a number in .*counts subjects"),
        ({"n_raters": 2.5}, r"n_raters must be a whole number of at least 2, not 2\.5"),
        ({"n_raters": "3"}, r"n_raters must be a whole number of at least 2, not '3'"),
        ({"subject": -1}, r"subject mean square must be a number in \[0, .*not -1"),
        ({"rater": np.nan}, r"rater mean square must be a number .*not nan"),
        ({"residual": np.inf}, r"residual mean square must be a number .*not inf"),
        ({"residual": None}, r"residual mean square must be a number .*not None"),
        ({"subject": 0, "rater": 0, "residual": 0}, r"no variation.*Check them"),
        ({"interaction": 1.5}, r"n_replicates=.*Give all three"),
        ({"n_replicates": 2}, r"interaction=.*Give all three"),
    ],
)
def test_bad_mean_squares(changes, message):
    with pytest.raises(IccError, match=message):
        icc_port.from_mean_squares(**TABLE | changes)


@pytest.mark.parametrize("level", [0, 1, 95, -0.5, np.nan, "0.95", None, True])
def test_levels_outside_zero_to_one(level):
    study = icc_port.icc(B)
    c = study["ICC(A,1)"]
    calls = [study.to_frame, study.summary, c.confidence_interval, c.intervals, c.summary]
    calls += [c.report, c.sem, c.minimal_detectable_change, c.psi, c.sensitivity, c.largest_psi]
    for call in [*calls, c.coverage, lambda **given: c.raters_needed(0.9, **given)]:
        with pytest.raises(IccError, match=r"confidence_level .* \(0, 1\).*write 0\.95"):
            call(confidence_level=level)


@pytest.mark.parametrize("null", [-0.1, 1, np.nan, "0"])
def test_nulls_outside_zero_to_one(null):
    with pytest.raises(IccError, match=r"null must be a number in \[0, 1\)"):
        icc_port.icc(B)["ICC(A,1)"].test(null)


@pytest.mark.parametrize(
    ("table", "form", "options", "message"),
    [
        (B, "ICC2", {"method": "bootstrap"}, r"Unknown method 'bootstrap'.*'satterthwaite'"),
        (B, "ICC2", {"method": "exact"}, r"'exact' does not apply.*Use one of 'satterthwaite'"),
        (B, "ICC3", {"method": "trained_raters"}, r"needs agreement.*Use one of 'exact'"),
        (B, "ICC3", {"method": "fisher"}, r"needs a one-way model.*Use one of 'exact'"),
        (B_WITH_GAP, "ICC2", {"method": "arteaga"}, r"complete table.*Use one of .*'mls'"),
        (B, "ICC2", {"psi": 1}, r"psi has no effect.*trained_raters"),
        (B, "ICC2", {"method": "trained_raters", "psi": -1}, r"lower end of psi.*not -1"),
        (B, "ICC2", {"method": "trained_raters", "psi": (2, 1)}, r"upper end of psi.*not 1"),
        (B, "ICC2", {"method": "trained_raters", "psi": (0, 1, 2)}, r"a pair such as \(0, 1\)"),
    ],
)
def test_bad_methods(table, form, options, message):
    study = icc_port.icc(table)
    with pytest.raises(IccError, match=message):
        study[form].confidence_interval(**options)
    with pytest.raises(IccError, match=message):
        study.to_frame(forms=form, **options)


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ("ICC4", "no form 'ICC4'"),
        (2, "no form 2"),
        ("intra-rater", "repeated scores"),
        ("ICC(1A,1)", "another model"),
    ],
)
def test_unknown_forms(form, cause):
    study, message = icc_port.icc(B), rf"{cause}.*This study has 'ICC\(1,1\)'"
    with pytest.raises(IccError, match=message):
        study[form]
    with pytest.raises(IccError, match=message):
        study.to_frame(forms=form)
    assert form not in study
    assert study.get(form) is None
