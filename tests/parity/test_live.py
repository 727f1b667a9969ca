"""The library, and the fixtures, against a running R."""

import pytest

import icc_port
from reference import bridge, recording
from reference.catalogue import COMPARISONS, KNOWN_DIFFERENCES
from reference.catalogue.irr import ARGUMENTS
from reference.data.dataset import Dataset
from reference.oracles import IRR, LME4, ORACLES, PSYCH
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


@pytest.mark.parametrize("oracle", ORACLES.values(), ids=list(ORACLES))
def test_r_has_not_drifted_from_the_fixtures(oracle, datasets, recorded, require):
    require(oracle)
    assert list(recording.drift(recorded(oracle), datasets)) == []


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
    require(ORACLES["own_r"])
    data = Dataset.table("gap", [[1, None], [2, 3]])
    counts = bridge.evaluate("c(na = sum(is.na(x)), nan = sum(is.nan(x)))", data)
    assert counts == {"na": 1, "nan": 0}
