"""The library, and the fixtures, against a running R."""

import pandas as pd
import pytest

import icc_port
from reference import bridge, recording
from reference.catalogue import COMPARISONS, KNOWN_DIFFERENCES, all_oracles
from reference.catalogue.irr import ARGUMENTS
from reference.data.dataset import Dataset
from reference.oracles import IRR, LME4, OWN, PSYCH
from tests.support.data import SHROUT_FLEISS

pytestmark = pytest.mark.live_r

TABLE = Dataset.table("shrout_fleiss", SHROUT_FLEISS)
# These belong to lme4, so neither they nor results on them are stored.
LME4_DATA = [
    ("Dyestuff", "Yield ~ (1|Batch)"),
    ("Dyestuff2", "Yield ~ (1|Batch)"),
    ("Penicillin", "diameter ~ (1|plate) + (1|sample)"),
    ("Pastes", "strength ~ (1|batch/cask)"),
    ("sleepstudy", "Reaction ~ Days + (1|Subject)"),
    ("cake", "angle ~ recipe + temp + (1|replicate) + (1|recipe:replicate)"),
    ("Arabidopsis", "status ~ nutrient + (1|popu) + (1|gen) + (1|rack)"),
    ("grouseticks", "TICKS ~ cHEIGHT + (1|BROOD) + (1|LOCATION)"),
]


@pytest.mark.parametrize("comparison", COMPARISONS, ids=str)
def test_agrees_with_live_r(comparison, datasets, require):
    require(comparison.oracle)
    outcomes = comparison.outcomes(datasets, recording.live)
    assert outcomes
    assert [str(outcome) for outcome in outcomes if not outcome.passed] == []


@pytest.mark.parametrize("known", KNOWN_DIFFERENCES, ids=str)
def test_differs_from_live_r_as_stated(known, datasets, require):
    require(known.oracle)
    assert known.faults(datasets, recording.live) == []


@pytest.mark.parametrize("oracle", all_oracles().values(), ids=list(all_oracles()))
def test_r_has_not_drifted_from_the_fixtures(oracle, datasets, recorded, require):
    require(oracle)
    assert recording.audit(recorded(oracle), datasets) == recording.Audit()


@pytest.mark.parametrize(("name", "formula"), LME4_DATA)
def test_agrees_on_the_data_of_lme4(name, formula, require):
    require(LME4)
    data = bridge.package_data("lme4", name, formula)
    outcomes = [
        c.outcome(data, recording.live) for c in COMPARISONS if c.oracle == LME4 and c.on(data)
    ]
    assert outcomes
    assert [str(outcome) for outcome in outcomes if not outcome.passed] == []


@pytest.mark.parametrize("arguments", ARGUMENTS.values(), ids=list(ARGUMENTS))
def test_irr_icc_has_the_fields_and_labels_of_r(arguments, require):
    require(IRR)
    found, call = (
        icc_port.r.irr_icc(SHROUT_FLEISS, *arguments),
        f"irr::icc(x, {repr(arguments)[1:-1]})",
    )
    assert list(found) == bridge.evaluate_text(f"names({call})", TABLE)
    labels = [value for value in found.values() if isinstance(value, str)]
    assert labels == bridge.evaluate_text(f"Filter(is.character, unclass({call}))", TABLE)


def test_psych_icc_has_the_fields_and_labels_of_r(require):
    require(PSYCH)

    def in_r(expression):
        return bridge.evaluate_text(
            expression.replace("found", "psych::ICC(x, lmer = FALSE)"), TABLE
        )

    found = icc_port.r.psych_icc(SHROUT_FLEISS, lmer=False)
    assert list(found) == in_r('setdiff(names(found), "Call")')
    assert [*found.results.index, *found.results] == in_r("dimnames(found$results)")
    assert [*found.stats.index, *found.stats] == in_r("dimnames(found$stats)")
    assert [*found.summary.index, *found.summary] == in_r(
        "lapply(dimnames(found$summary[[1]]), trimws)"
    )


def test_a_missing_score_reaches_r_as_na(require):
    require(OWN)
    data = Dataset.table("gap", [[1, None], [2, 3]])
    counts = bridge.evaluate("c(na = sum(is.na(x)), nan = sum(is.nan(x)))", data)
    assert counts == {"na": 1, "nan": 0}


@pytest.mark.parametrize(
    ("column", "in_r"),
    [
        ([True, False, True], "c(TRUE, FALSE, TRUE)"),
        ([True, None, False], "c(TRUE, NA, FALSE)"),
        (["b", None, "a"], 'c("b", NA, "a")'),
        (pd.Categorical(["a", None, "b"], ["b", "a"]), 'factor(c("a", NA, "b"), c("b", "a"))'),
        (pd.Categorical([2, 10, 2], ordered=True), "ordered(c(2, 10, 2))"),
        (pd.to_datetime(["2020-03-01", None]), 'as.Date(c("2020-03-01", NA))'),
        (pd.to_datetime(["2020-03-01 12:30"]), 'as.POSIXct("2020-03-01 12:30", "UTC")'),
    ],
)
def test_a_column_keeps_its_type_in_r(column, in_r, require, monkeypatch):
    require(OWN)
    monkeypatch.setattr(Dataset, "frame", pd.DataFrame({"a": column}))
    data = Dataset.table("typed", [[1, 2]])
    assert bridge.evaluate_text(f"identical(d$a, {in_r})", data) == ["TRUE"]
