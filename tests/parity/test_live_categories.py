"""The ports of irr's and psych's kappas have R's fields and labels."""

import pytest

from icc_port import r
from reference import bridge
from reference.catalogue.categories import IRR, PSYCH

pytestmark = pytest.mark.live_r

TABLE = next(data for data in IRR.own_data if data.name == "categories_grades_30x4")
CALLS = {
    'kappa2(x[, 1:2], "equal")': lambda x: r.irr_kappa2(x[:, :2], "equal"),
    "kappa2(x[, 1:2], c(0, 1, 3, 7))": lambda x: r.irr_kappa2(x[:, :2], [0, 1, 3, 7]),
    "kappam.fleiss(x, detail = TRUE)": lambda x: r.irr_kappam_fleiss(x, detail=True),
    "kappam.fleiss(x, exact = TRUE)": lambda x: r.irr_kappam_fleiss(x, exact=True),
    "kappam.light(x)": r.irr_kappam_light,
    "kripp.alpha(t(x))": lambda x: r.irr_kripp_alpha(x.T),
    "kendall(x)": r.irr_kendall,
    "kendall(x, TRUE)": lambda x: r.irr_kendall(x, True),
    "agree(x, 1)": lambda x: r.irr_agree(x, 1),
}


@pytest.mark.parametrize("call", CALLS)
def test_irrs_fields_and_labels(call, require):
    require(IRR)
    found = CALLS[call](TABLE.matrix)
    assert list(found) == bridge.evaluate_text(f"names(irr::{call})", TABLE)
    for field in {"method", "irr.name", "stat.name", "data.level"} & set(found):
        assert [found[field]] == bridge.evaluate_text(f"irr::{call}${field}", TABLE)


@pytest.mark.parametrize("raters", [2, 3])
def test_psychs_fields(raters, require):
    require(PSYCH)
    names = bridge.evaluate_text(f"names(psych::cohen.kappa(unname(x[, 1:{raters}])))", TABLE)
    found = r.psych_cohen_kappa(TABLE.matrix[:, :raters])
    assert list(found) == [name for name in names if name not in ("bad", "Call")]
