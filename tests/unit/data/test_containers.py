"""Ratings given as lists, arrays and other libraries' tables keep their labels and gaps."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import icc_port
from icc_port import IccError, IccWarning
from icc_port._data.ratings import as_ratings
from tests.support.data import B_WITH_GAP, COLUMNS, SHROUT_FLEISS, B, long_form
from tests.support.tolerances import SIX_PLACES

# psych's ICC2 for Shrout and Fleiss's table, to half a unit in its last place.
A1 = pytest.approx(0.2898, abs=5e-5)
TABLE = np.array(SHROUT_FLEISS, float)
WIDE = {"subject_id": [31, 17, 52, 8, 40, 23], **dict(zip("wxyz", TABLE.T.tolist(), strict=True))}
LONG = long_form(SHROUT_FLEISS).to_dict("list")
TRIALS = np.stack([TABLE, TABLE[::-1] / 4 + TABLE], axis=-1)
WORDS = ["none", "mild", "moderate", "marked", "severe"]


def a1(data, **options):
    return icc_port.icc(data, **options)["ICC2"].estimate


def cells(data, *roles, **options):
    return sorted(as_ratings(data, *roles, **options).to_frame().itertuples(index=False, name=None))


@pytest.fixture(params=["polars", "lazy polars", "arrow", "arrow batch", "dict", "records"])
def table_of(request):
    def records(columns):
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    if "polars" in request.param:
        polars = pytest.importorskip("polars")
        return polars.LazyFrame if "lazy" in request.param else polars.DataFrame
    if "arrow" in request.param:
        arrow = pytest.importorskip("pyarrow")
        return arrow.RecordBatch.from_pydict if "batch" in request.param else arrow.table
    return dict if request.param == "dict" else records


def test_tables_keep_their_names_and_get_the_checks(table_of):
    assert a1(table_of(WIDE), subject="subject_id") == A1
    assert a1(table_of(LONG), **COLUMNS) == A1
    model = icc_port.fit("y ~ (1|subject) + (1|rater)", table_of(LONG))
    assert model.icc("subject").estimate == A1
    with pytest.warns(IccWarning, match="subject_id"):
        icc_port.icc(table_of(WIDE))


def long_ids():
    ids = [110101199003070000 + 11 * int(subject) for subject in LONG["subject"]]
    return {"subject": [*ids, None], "rater": [*LONG["rater"], None], "y": [*LONG["y"], None]}


def test_long_ids_with_a_gap_stay_apart(table_of):
    assert a1(table_of(long_ids()), **COLUMNS) == A1


@pytest.mark.parametrize("dtype", ["Int64", "UInt64", "int64[pyarrow]", "category", object])
def test_long_ids_in_pandas(dtype):
    if "pyarrow" in str(dtype):
        pytest.importorskip("pyarrow")
    frame = pd.DataFrame(long_ids())
    frame["subject"] = pd.Series(long_ids()["subject"], dtype="Int64").astype(dtype)
    if dtype is object:
        frame["subject"] = pd.Series(long_ids()["subject"], dtype=object)
    assert a1(frame, **COLUMNS) == A1
    assert icc_port.fit("y ~ (1|subject) + (1|rater)", frame).n_levels["subject"] == 6


def test_ids_that_floats_have_rounded_are_doubted_once():
    frame = pd.DataFrame(long_ids())
    with pytest.warns(IccWarning) as caught:
        ratings = as_ratings(frame, *COLUMNS.values())
    assert "rounded_labels" in [doubt.kind for doubt in ratings.doubts]
    assert [str(warning.message) for warning in caught] == list(ratings.doubts)
    with pytest.raises(IccError, match="lose their last digits"):
        as_ratings(frame, *COLUMNS.values(), strict=True)


def test_masked_rows():
    masked = np.ma.masked_array(B, np.isnan(B_WITH_GAP))
    for rows in (list(masked), [list(row) for row in masked]):
        assert cells(rows) == cells(B_WITH_GAP)


def test_rows_as_series_are_matched_by_rater():
    rows = [
        row.iloc[:: (-1) ** at] for at, row in pd.DataFrame(TABLE, columns=[*"wxyz"]).iterrows()
    ]
    assert a1(rows) == A1


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
def test_booleans_are_ones_and_zeros(dtype):
    assert cells(pd.DataFrame(TABLE > 5).astype(dtype)) == cells((TABLE > 5) * 1)


def test_a_subject_of_several_columns():
    long = pd.DataFrame(LONG).assign(patient=lambda t: t.subject // 2, eye=lambda t: t.subject % 2)
    long = long.drop(columns="subject")
    wide = long.pivot(index=["patient", "eye"], columns="rater", values="y")
    assert a1(long, subject=["patient", "eye"], rater="rater", score="y") == A1
    for table in (wide, wide.reset_index()):
        study = icc_port.icc(table, subject=["patient", "eye"])
        assert study["ICC2"].estimate == A1
        assert study.ratings["subject"].iloc[-1] == "2 / 1"
    with pytest.raises(IccError, match="no label in column 'eye'"):
        a1(long.assign(eye=long.eye.shift()), subject=["patient", "eye"], rater="rater", score="y")


def two_level(inner, names=None):
    columns = pd.MultiIndex.from_product([range(4) if names else [*"wxyz"], inner], names=names)
    return pd.DataFrame(TRIALS.reshape(6, 8), columns=columns)


def trial_cells(raters):
    return sorted((i, raters[j], score) for (i, j, _), score in np.ndenumerate(TRIALS))


@pytest.mark.parametrize("swapped", [False, True])
def test_columns_of_rater_by_trial(swapped):
    for frame, raters in (
        (two_level([1, 2]), "wxyz"),
        (two_level(["Trial 1", "Trial 2"]), "wxyz"),
        (two_level([1, 2], ["rater", "trial"]), range(4)),
    ):
        assert cells(frame.swaplevel(axis=1) if swapped else frame) == trial_cells(raters)


def test_column_levels_that_may_be_measures_are_doubted_until_named():
    frame = two_level(["am", "pm"], ["who", "when"])
    with pytest.warns(IccWarning, match="'am', 'pm' as their repeated scores"):
        as_ratings(frame)
    assert cells(frame, None, "who") == trial_cells(range(4))


def test_trials_in_the_index():
    rows = pd.MultiIndex.from_product([range(6), [1, 2]], names=["subject", "trial"])
    frame = pd.DataFrame(TRIALS.swapaxes(1, 2).reshape(12, 4), index=rows)
    with pytest.warns(IccWarning, match="pass subject='subject'"):
        as_ratings(frame)
    assert cells(frame, "subject") == trial_cells(range(4))


def test_an_index_stored_in_an_arrow_table_is_no_rater():
    frame = pd.DataFrame(WIDE).rename(columns={"subject_id": "knee"}).set_index("knee")
    assert a1(pytest.importorskip("pyarrow").table(frame)) == A1


def test_a_constant_column_level_is_no_rater():
    assert a1(pd.DataFrame(LONG).pivot(index="subject", columns="rater", values=["y"])) == A1


def test_dimensions_are_found_by_name():
    xarray = pytest.importorskip("xarray")
    array = xarray.DataArray(TABLE.T, dims=("rater", "subject"))
    unknown = array.rename(rater="a", subject="b")
    stacked = array.stack(rating=("rater", "subject"))
    for data in (array, array.rename(subject="knee"), array.to_dataset(name="y"), stacked):
        assert a1(data) == A1
    assert a1(unknown, subject="b") == A1
    assert a1(unknown.T) == A1
    with pytest.warns(IccWarning, match="Each 'session' was taken as a subject"):
        a1(unknown.rename(a="session"))
    assert a1(array.to_dataset("rater")) == A1
    assert a1(pd.DataFrame(LONG).to_xarray(), **COLUMNS) == A1
    assert icc_port.fit("score ~ (1|subject) + (1|rater)", array).icc("subject").estimate == A1
    both = xarray.Dataset({"y": array, "z": array**2})
    assert a1(both, score="y") == A1
    with pytest.raises(IccError, match="score=, from 'y', 'z'"):
        a1(both)


def test_a_third_dimension_is_of_replicates_only_if_it_says_so():
    xarray = pytest.importorskip("xarray")
    array = xarray.DataArray(TRIALS, dims=("subject", "rater", "trial")).T
    assert cells(array) == trial_cells(range(4))
    with pytest.raises(IccError, match=r"Dimension 'voxel'.*icc_many"):
        a1(array.rename(trial="voxel"))


def test_ordered_words():
    ranks = (TABLE // 2.5).astype(int)
    words = pd.DataFrame(np.array(WORDS)[ranks])
    assert cells(words, levels=WORDS) == cells(ranks + 1)
    assert cells(words.astype(pd.CategoricalDtype(WORDS, ordered=True))) == cells(ranks + 1)
    with pytest.raises(IccError, match="'none' in row 0, which is none of the levels"):
        as_ratings(words, levels=WORDS[1:])
    with pytest.raises(IccError, match="levels="):
        as_ratings(words.astype("category"))


def test_the_order_of_a_polars_enum():
    polars = pytest.importorskip("polars")
    ranks = (TABLE // 2.5).astype(int)
    schema = dict.fromkeys("wxyz", polars.Enum(WORDS))
    frame = polars.DataFrame(np.array(WORDS)[ranks].tolist(), schema, orient="row")
    assert list(as_ratings(frame).scores) == list(ranks.ravel() + 1)


@pytest.mark.parametrize(
    "table",
    [
        tuple(map(tuple, B)),
        np.array(B, np.uint8) * np.uint8(28),  # Sums and differences would wrap round.
        np.array(B, np.float16),
        np.asfortranarray(B),
        [[Decimal(score) for score in row] for row in B],
        dict(zip("xyz", np.transpose(B), strict=True)),
        pd.DataFrame(B, index=list("aabbc"), columns=list("xxy")),
        pd.DataFrame(B).astype("category"),
    ],
    ids=["tuples", "uint8", "float16", "fortran", "decimal", "dict", "same labels", "category"],
)
def test_containers(table):
    assert icc_port.icc(table)["ICC2"].estimate == pytest.approx(0.812010, abs=SIX_PLACES)
