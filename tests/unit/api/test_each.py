"""icc_each gives one row for each group and score."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest

import icc_port
from icc_port import IccError, IccWarning
from icc_port._api.each import icc_each
from icc_port._cli import main
from tests.support.data import B_WITH_GAP, SHROUT_FLEISS, B, long_form

ROLES = {"subject": "subject", "rater": "rater"}
# From psych and lme4, to half a unit in the last place.
TABLES = {"six": (SHROUT_FLEISS, 0.2898), "five": (B, 0.8120), "gap": (B_WITH_GAP, 0.8154)}
EXPECTED = pytest.approx([value for _, value in TABLES.values()], abs=5e-5)
LONG = pd.concat([long_form(t).assign(site=name) for name, (t, _) in TABLES.items()])


def test_each_group_is_analysed_alone():
    each = icc_each(LONG.sample(frac=1, random_state=0), by="site", **ROLES, scores="y")
    each = each.set_index("site").loc[list(TABLES)]
    assert list(each["estimate"]) == EXPECTED
    assert list(each["status"]) == ["ok", "ok", "incomplete"]
    assert list(each["n_ratings"]) == [24, 15, 14]


def test_options_reach_every_row():
    options = {"confidence_level": 0.8, "method": "mls"}
    each = icc_each(LONG, ["icc3", "ICC2k"], by="site", **ROLES, null=0.3, **options)
    assert list(each["form"]) == ["ICC(C,1)", "ICC(A,k)"] * 3
    for row in each.itertuples():
        alone = icc_port.icc(LONG[LONG["site"] == row.site], **ROLES, score="y")[row.form]
        assert (row.low, row.high) == tuple(alone.confidence_interval(**options))
        assert (row.robust_low, row.robust_high) == tuple(alone.confidence_interval(0.8, "robust"))
        assert row.pvalue == alone.test(0.3).pvalue


def test_a_status_for_what_cannot_be_estimated():
    long = long_form(B)
    first = long["y"].where(long["subject"] == 0)
    long = long.assign(flat=1, blank=np.nan, huge=np.inf, words="a", one=first)
    each = icc_each(long, **ROLES)
    assert list(each["status"]) == [
        *("ok", "constant", "empty", "infinite", "not_numeric", "not_estimable")
    ]
    assert list(each["estimate"].isna()) == [False, *[True] * 5]
    assert "at least two subjects" in each["notes"].iloc[-1]
    gappy = icc_each(LONG, by="site", **ROLES, method="arteaga").iloc[-1]
    assert (gappy["status"], np.isnan(gappy["low"])) == ("no_interval", True)


def test_wide_tables_and_a_group_named_like_a_result():
    wide = LONG.pivot(index=["site", "subject"], columns="rater", values="y").reset_index()
    each = icc_each(wide.rename(columns={"site": "method"}), by="method", subject="subject")
    assert list(each.set_index("by_method")["estimate"][list(TABLES)]) == EXPECTED


def test_without_raters_the_form_is_one_way():
    each = icc_each(long_form(SHROUT_FLEISS).drop(columns="rater"), subject="subject", scores="y")
    assert each["estimate"].item() == pytest.approx(0.1657, abs=5e-5)


def test_dimensions_as_groups():
    xarray = pytest.importorskip("xarray")
    array = xarray.DataArray([B, B_WITH_GAP], dims=("scan", "subject", "rater"))
    each = icc_each(array, by="scan", **ROLES)
    assert list(each["estimate"]) == pytest.approx([0.8120, 0.8154], abs=5e-5)
    with pytest.raises(IccError, match="Dimension 'scan' has no role"):
        icc_each(array, **ROLES)


def test_a_doubt_about_the_labels_is_voiced_once():
    long = long_form(B).assign(z=lambda t: t["y"] ** 2, rater=["Ann", "ann", "Bob"] * 5)
    with pytest.warns(IccWarning, match="'Ann' and 'ann'") as caught:
        each = icc_each(long, **ROLES)
    assert len(caught) == 1
    assert each["doubts"].str.contains("'Ann' and 'ann'").all()
    with pytest.raises(IccError, match="'Ann' and 'ann'"):
        icc_each(long, **ROLES, strict=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "clinic"}, "no column 'clinic'"),
        ({"by": "rater"}, "twice"),
        ({"subject": None}, "need subject="),
        ({"form": "ICC9"}, "no form"),
        ({"form": "ICC2", "rater": None, "scores": "y"}, "needs raters"),
        ({"method": "guess"}, "Unknown method"),
        ({"psi": 1}, "no effect"),
        ({"missing": "raise"}, "1 rating missing in 'gap', 'y'"),
    ],
)
def test_mistakes_are_errors(options, message):
    with pytest.raises(IccError, match=message):
        icc_each(LONG, **{"by": "site", **ROLES, **options})


@pytest.fixture
def path(tmp_path):
    LONG.assign(flat=3).to_csv(tmp_path / "sites.csv", index=False)
    return str(tmp_path / "sites.csv")


def test_a_file_brings_its_roles(path):
    frame = icc_port.read_ratings(path, **ROLES, score="y", by="site")
    assert list(icc_each(frame)["estimate"]) == EXPECTED
    with pytest.raises(IccError, match="icc_each"):
        icc_port.icc(frame)


def test_the_command(path, capsys):
    def run(*more, status=0):
        roles = ["--subject", "subject", "--rater", "rater", "--by", "site"]
        assert main([path, *roles, "--score", "y", "flat", *more]) == status
        return capsys.readouterr().out

    rows = list(csv.DictReader(io.StringIO(run("--format", "csv"))))
    assert [float(row["estimate"]) for row in rows[::2]] == EXPECTED
    assert [(row["status"], row["estimate"]) for row in rows[1::2]] == [("constant", "")] * 3
    document = json.loads(run("--format", "json"))
    assert [row["estimate"] for row in document["analyses"][::2]] == EXPECTED
    assert document["analyses"][-1]["by"] == {"site": "gap"}
    assert str(document["format_version"]) == rows[0]["format_version"] == "1"
    lines = run("--sem").splitlines()
    assert any(line.split()[:4] == ["six,", "y", "6", "0.290"] for line in lines)
    assert max(map(len, lines)) <= 80
    assert run("--report", status=2) == ""
