"""The formulas compared with lme4 use all that a formula can."""

from icc_port._formula.syntax import FUNCTIONS, SPELLINGS, tokenise
from reference.catalogue.formulas import FORMULAS

TOKENS = [token for data in FORMULAS.own_data for token in tokenise(data.formula)]


def written(kind):
    return {token.text for token in TOKENS if token.kind == kind}


def test_every_function_and_option_has_a_case():
    assert written("function") == set(SPELLINGS)
    assert written("keyword") == {name for each in FUNCTIONS.values() for name in each.options}


def test_the_cases_are_many_and_span_the_types_of_column():
    assert len({data.formula for data in FORMULAS.own_data}) >= 60
    frame = FORMULAS.own_data[0].frame[sorted(written("column"))]
    assert {"b", "M", "f", "O"} <= {dtype.kind for dtype in frame.dtypes}
    assert any(getattr(dtype, "ordered", False) for dtype in frame.dtypes)
