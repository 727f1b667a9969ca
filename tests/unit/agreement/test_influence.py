"""The ICC without each rater or subject, by refitting or by approximation."""

import pytest

import icc_port
from icc_port import IccError
from icc_port._agreement import influence
from tests.support.data import COLUMNS, SHROUT_FLEISS, long_form
from tests.support.studies import normal_table


@pytest.mark.parametrize(
    ("role", "form", "replicates"),
    [("raters", "ICC2", 1), ("raters", "ICC1k", 1), ("subjects", "ICC2", 1)]
    + [pytest.param(role, "ICC2", 2, marks=pytest.mark.slow) for role in ("raters", "subjects")],
)
def test_approximations_are_marked_and_follow_the_refits(monkeypatch, role, form, replicates):
    monkeypatch.setattr(influence, "_BUDGET", 0)
    shape = (400, 12) if role == "raters" else (40, 5)
    table = normal_table(*shape, missing=0.4, replicates=replicates)
    ask = getattr(icc_port.icc(long_form(table), **COLUMNS), role)
    quick, exact = ask(form), ask(form, exact=True)
    change = (exact["icc_without"] - exact.attrs["estimate"]).abs()
    error = (quick["icc_without"] - exact["icc_without"]).abs()
    assert quick["approximate"].sum() == len(quick) - 2
    assert "approximation" in quick.attrs["notes"][-1]
    assert not exact["approximate"].any()
    assert error[change.idxmax()] == 0
    # A first-order step misses a part of each change that is of second order.
    assert error.max() < 0.15 * change.max()


def test_a_gross_outlier_leaves_no_rounding_in_the_icc_without_it():
    found = icc_port.icc([*SHROUT_FLEISS, [1e9, 2e9, 1e9, 3e9]]).subjects()
    assert found["icc_without"].iloc[-1] == pytest.approx(0.2898, abs=5e-5)


@pytest.mark.parametrize("model", ["1B", "3"])
def test_a_large_study_with_no_approximation_asks_before_refitting(monkeypatch, model):
    monkeypatch.setattr(influence, "_BUDGET", 0)
    with pytest.raises(IccError, match="Pass exact=True"):
        icc_port.gwet(normal_table(20, 3, missing=0.1), model).subjects()


def test_subjects_need_no_rater_column():
    frame = long_form(SHROUT_FLEISS)
    found = icc_port.icc(frame, subject="subject", score="y").subjects()
    assert found.attrs["form"] == "ICC(1,1)"
    expected = icc_port.icc(SHROUT_FLEISS[1:])["ICC(1,1)"].estimate
    assert found["icc_without"].iloc[0] == pytest.approx(expected)
