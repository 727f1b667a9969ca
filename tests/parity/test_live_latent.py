"""Latent fits to the data sets of lme4 and ordinal. Neither they nor results on them are stored."""

from dataclasses import replace

import pytest

from reference import bridge, recording
from reference.catalogue import COMPARISONS
from reference.catalogue.latent import GLMER, GLMMTMB, ORDINAL

pytestmark = pytest.mark.live_r

TICKS = "TICKS ~ YEAR + (1|BROOD) + (1|LOCATION)"
HERDS = "cbind(incidence, size - incidence) ~ period + (1|herd)"
# The oracle, the data, and the design in the catalogue whose comparisons they take.
CASES = [
    (GLMER, "lme4::VerbAgg", "r2 ~ (1|item) + (1|id)", "binary_crossed"),
    (GLMER, "lme4::grouseticks", TICKS, "counts_nested"),
    (GLMER, "lme4::cbpp", HERDS, "trials_covariate"),
    (GLMMTMB, "lme4::grouseticks", TICKS, "overdispersed_nested"),
    (ORDINAL, "ordinal::wine", "rating ~ (1|judge) + (1|bottle)", "grades_replicated"),
    (ORDINAL, "ordinal::wine", "rating ~ temp + contact + (1|judge)", "grades_covariate"),
]


@pytest.mark.parametrize(
    ("oracle", "source", "formula", "like"), CASES, ids=[f"{c[1]}-{c[3]}" for c in CASES]
)
def test_agrees_on_the_data_of_r(oracle, source, formula, like, require):
    require(oracle)
    data = replace(bridge.package_data(*source.split("::"), formula), name=like, kind="latent")
    if "r2" in data.columns:  # The codes of a factor start at 1.
        data.columns["r2"] -= 1
    outcomes = [
        c.outcome(data, recording.live) for c in COMPARISONS if c.oracle == oracle and c.on(data)
    ]
    assert outcomes
    assert [str(outcome) for outcome in outcomes if not outcome.passed] == []
