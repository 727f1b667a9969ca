"""icc_each says of each table in a stack what icc says of it alone."""

import warnings

import numpy as np
import pandas as pd
import pytest

import icc_port
from icc_port._api import each

ROLES = {"subject": "subject", "rater": "rater"}
# Closed forms differ by rounding. REML is iterated, and held to the tolerance of its parity tests.
CLOSED_FORM, AFTER_REML = 1e-10, 1e-5


def features(raters, replicates=1, gaps=0.0, subjects=30, seed=0):
    """By name, (subjects, raters, replicates) tables: ordinary ones, and one with each fault."""
    rng, shape = np.random.default_rng(seed), (subjects, raters, replicates)
    first = (np.arange(raters) == 0)[:, None]

    def noise(*sizes):
        return rng.normal(size=sizes or shape)

    def ordinary(signal=2.0):
        return signal * noise(subjects, 1, 1) + 0.3 * noise(raters, 1) + noise()

    def grades():
        return np.clip(ordinary() / 2 + 3, 1, 5).round()

    def spoilt(table, at, value):
        table[at] = value
        return table

    same = grades()[:, :1, :1] + np.zeros(shape)
    copied, within = ordinary(), noise()
    tables = {
        **{f"normal {at}": ordinary() for at in range(4)},
        **{f"grades {at}": grades() for at in range(3)},
        **{f"noise {at}": ordinary(0) for at in range(3)},
        "skewed": np.exp(1.5 * noise(subjects, 1, 1)) + 0.3 * noise(),
        "outlier": spoilt(ordinary(), (3, 0), 25.0),
        "code": spoilt(grades(), (3, 0), 999.0),
        "backwards": ordinary(4) * np.where(first, -1, 1),
        "copy": spoilt(copied, (slice(None), 0), copied[:, 1]),
        "units": (ordinary(5) + 50) * np.where(first, 2.54, 1),
        "growing": np.geomspace(1, 100, subjects)[:, None, None] * np.exp(0.1 * noise()),
        "opposed": within - 0.9 * within.mean(axis=(1, 2), keepdims=True),
        "repeats": ordinary() + 4 * noise(subjects, 1, replicates),
        "near perfect": spoilt(same.copy(), (slice(2), 0), same[:2, 0] + 1),
        "perfect": same,
        "huge": 1e100 * ordinary(),
    }
    for table in tables.values():
        # Every subject keeps a score, so that the tables keep one shape.
        table[(rng.random(shape) < gaps) & (np.arange(raters) < raters - 1)[:, None]] = np.nan
    return tables


def as_columns(tables):
    subject, rater, _ = np.indices(next(iter(tables.values())).shape).reshape(3, -1)
    scores = {name: table.ravel() for name, table in tables.items()}
    return pd.DataFrame({"subject": subject, "rater": rater, **scores})


def as_groups(tables):
    """Shuffled, with subjects of their own in each group, and no row for a missing score."""
    long = as_columns(tables).melt(["subject", "rater"], var_name="table", value_name="y").dropna()
    long["subject"] = long["table"] + " no. " + long["subject"].astype(str)
    return long.sample(frac=1, random_state=0)


def quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", icc_port.IccWarning)
        return function(*args, **options)


@pytest.fixture
def alone(monkeypatch):
    """The studies that were not analysed in a stack."""
    seen, analyse = [], each._analyse_alone
    monkeypatch.setattr(each, "_analyse_alone", lambda *a: seen.append(a[0]) or analyse(*a))
    return seen


def assert_row_is(row, study, tolerance):
    c = study[row.form]
    interval, test = c.confidence_interval(), c.test()
    expected = {
        **{"estimate": c.estimate, "low": interval.low, "high": interval.high, "sem": c.sem()},
        **dict(
            zip(("robust_low", "robust_high"), c.confidence_interval(method="robust"), strict=True)
        ),
        **{name: getattr(test, name) for name in ("statistic", "df1", "df2", "pvalue")},
    }
    found = {name: getattr(row, name) for name in expected}
    assert found == pytest.approx(expected, rel=tolerance, abs=tolerance)
    assert (row.method, row.estimator) == (interval.method, study.estimator)
    assert (row.n_subjects, row.n_ratings) == (study.n_subjects, study.n_ratings)
    assert row.n_missing == study.n_missing
    assert row.doubts == " ".join(c.doubts)
    assert row.notes == " ".join(note for note in c.notes if note not in c.doubts)


EVERY_DESIGN = {"not_normal", "one_subject", "missing_code", "error_grows", "other_units"}


@pytest.mark.parametrize(
    ("design", "kinds"),
    [
        ((2,), {"model_contradicted", "no_error"}),
        ((3,), {"backwards_rater", "copied_rater"}),
        ((3, 1, 0.15), {"backwards_rater", "copied_rater"}),
        ((3, 2), {"model_contradicted"}),
    ],
)
@pytest.mark.parametrize("by", [pytest.param(None, marks=pytest.mark.slow), "table"])
def test_every_row_is_that_of_icc(design, kinds, by, alone):
    tables = features(*design)
    data = as_groups(tables) if by else as_columns(tables)
    found, doubted = quietly(icc_port.icc_each, data, by=by, **ROLES), set()
    for row in found.itertuples():
        own = data[data[by] == row.table] if by else data
        study = quietly(icc_port.icc, own[[*ROLES, row.score]], **ROLES, score=row.score)
        assert_row_is(row, study, AFTER_REML if study.estimator == "reml" else CLOSED_FORM)
        doubted |= {doubt.kind for doubt in study.doubts}
    assert doubted >= kinds | EVERY_DESIGN
    assert len(alone) < len(tables) / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "options"),
    [
        ((2,), {"method": "recommended", "null": 0.4, "form": ["ICC2k", "ICC3"]}),
        ((2,), {"method": "fixed_raters", "null": 0.4, "confidence_level": 0.8}),
        ((3,), {"method": "robust_trained", "psi": (0.5, 2), "form": ["ICC2", "ICC1k"]}),
        ((3,), {"method": "beta", "estimator": "reml"}),
        ((6,), {"method": "asymptotic"}),
        ((3, 1, 0.1), {"missing": "drop_subjects"}),
        ((3, 1, 0.3), {"method": "robust", "form": ["ICC1k", "ICC2k"]}),
        ((4, 1, 0.2), {"method": "recommended"}),
        ((2, 2, 0.2), {"method": "recommended"}),
        ((3,), {"rater": None}),
        ((8, 1, 0.6), {"rater": None, "method": "robust", "form": "ICC1k"}),
    ],
    ids=str,
)
def test_options_mean_the_same_in_a_stack(design, options, alone, monkeypatch):
    tables = features(*design, seed=1)
    data, options = as_columns(tables), {**ROLES, "scores": list(tables), **options}
    stacked = quietly(icc_port.icc_each, data, **options)
    assert len(alone) < len(tables)
    monkeypatch.setattr(each, "_SMALLEST_STACK", np.inf)
    singly = quietly(icc_port.icc_each, data, **options)
    tolerance = AFTER_REML if (singly["estimator"] == "reml").any() else CLOSED_FORM
    pd.testing.assert_frame_equal(stacked, singly, rtol=tolerance, atol=tolerance)


def test_rounds_keep_the_order_of_the_rows(monkeypatch):
    data = as_columns(features(2))
    whole = quietly(icc_port.icc_each, data, **ROLES)
    monkeypatch.setattr(each, "_SCORES_PER_ROUND", 11 * len(data))
    in_rounds = quietly(icc_port.icc_each, data, **ROLES)
    pd.testing.assert_frame_equal(in_rounds, whole, rtol=CLOSED_FORM, atol=CLOSED_FORM)


@pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")
def test_many_score_columns_raise_no_performance_warning():
    data = as_columns({"y": features(2)["normal 0"]})
    shifted = pd.concat([data, *(data["y"].rename(at) + at for at in range(150))], axis=1)
    found = quietly(icc_port.icc_each, shifted, **ROLES)
    assert found["estimate"].to_numpy() == pytest.approx(found["estimate"][0], abs=CLOSED_FORM)


@pytest.mark.parametrize("kind", ["twin_labels", "repeats"])
def test_a_doubt_about_labels_stays_with_its_group(kind):
    data = as_groups({f"site {at}": features(3, seed=at)["normal 0"] for at in range(5)})
    data = data.assign(rater=data["rater"].map(dict(enumerate(["Ann", "Bo", "Cy"]))), side="left")
    odd = data["table"] == "site 2"
    if kind == "twin_labels":
        data.loc[odd & (data["rater"] == "Bo"), "rater"] = "ann"
    else:
        data = pd.concat([data, data[odd].assign(side="right", y=-data["y"][odd])])
    for row in quietly(icc_port.icc_each, data, by="table", **ROLES, scores="y").itertuples():
        own = data[data["table"] == row.table].drop(columns="table")
        study = quietly(icc_port.icc, own, **ROLES, score="y")
        assert_row_is(row, study, CLOSED_FORM)
        assert (kind in {doubt.kind for doubt in study.doubts}) == (row.table == "site 2")
