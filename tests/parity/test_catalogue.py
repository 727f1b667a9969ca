"""The catalogue covers what it claims, and its comparisons can fail."""

import math
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from icc_port._inference.methods import METHODS
from reference import data, recording
from reference.cases import cases_of, judge
from reference.catalogue import (
    COMPARISONS,
    KNOWN_DIFFERENCES,
    all_oracles,
    compared_methods,
    selections,
)
from reference.errors import ParityError
from reference.oracles import LME4
from reference.tolerances import CLOSED_FORM, NO_WORSE, REML_VARIANCES


def test_every_interval_method_is_compared_with_r():
    assert compared_methods() == set(METHODS)


@pytest.mark.parametrize("side", [0, 1], ids=["low", "high"])
@pytest.mark.parametrize("name", METHODS)
def test_a_limit_wrong_in_its_last_digit_is_caught(name, side, datasets, recorded, monkeypatch):
    method = METHODS[name]
    error = 2e-3 if method.latent else 1e-8  # A profile's limits are searched for, to 3e-4.

    def spoiled(*arguments):
        limits = list(method.limits(*arguments))
        limits[side] = limits[side] * (1 - error)
        return tuple(limits)

    monkeypatch.setitem(METHODS, name, replace(method, limits=spoiled))
    assert not all(
        comparison.outcome(each, recorded(comparison.oracle).answer).passed
        for comparison in COMPARISONS
        if comparison.method == name
        for each in cases_of(comparison, datasets)
    )


def test_the_stored_data_are_what_the_recipes_give(datasets):
    assert [(d.name, d.digest) for d in datasets] == [
        (d.name, d.digest) for d in data.from_recipes()
    ]


def test_the_data_span_the_hard_cases(datasets, recorded):
    kinds = Counter(each.kind for each in datasets)
    assert kinds["table"] >= 40
    assert kinds["design"] >= 200
    shapes = [each.matrix.shape for each in filter(selections.complete, datasets)]
    assert min(shapes) == (2, 2)
    assert max(shapes)[0] >= 200
    designs = filter(selections.design, datasets)
    fits = [recorded(LME4).answer("fit$variances", each) for each in designs]
    assert sum(0 in fit.values() for fit in fits) >= 30
    assert max(max(fit.values()) / fit["residual"] for fit in fits) > 1e6


@pytest.mark.parametrize("oracle", all_oracles().values(), ids=list(all_oracles()))
def test_the_fixtures_hold_just_what_the_catalogue_asks(oracle, datasets, recorded):
    stored = {(r, name) for r, results in recorded(oracle).results.items() for name in results}
    assert stored == {(r, each.name) for r, each in recording.questions(oracle, datasets)}
    assert list(recorded(oracle).versions) == ["R", *oracle.packages]


def test_the_parity_page_shows_every_case_and_known_difference(datasets):
    page = (Path(__file__).parents[2] / "docs" / "validation" / "parity.md").read_text(
        encoding="utf-8"
    )
    cases = sum(len(cases_of(comparison, datasets)) for comparison in COMPARISONS)
    wanted = [
        f"of {cases:,} cases",
        *(f"| {c.title} | {c.oracle.name} |" for c in COMPARISONS),
        *(c.tolerance.cause for c in COMPARISONS),
        *(f"**{known.title}.** {known.cause}" for known in KNOWN_DIFFERENCES),
    ]
    assert [text for text in wanted if text not in page] == [], "Run python -m reference report"


@pytest.mark.parametrize(
    ("found", "expected", "tolerance", "passes"),
    [
        (0.5 + 5e-11, 0.5, CLOSED_FORM, True),
        (0.5 - 2e-10, 0.5, CLOSED_FORM, False),
        (1e6 + 1e-5, 1e6, CLOSED_FORM, True),
        (math.nan, 0.5, CLOSED_FORM, False),
        (0.5, math.nan, CLOSED_FORM, False),
        (math.nan, math.nan, CLOSED_FORM, True),
        (-math.inf, math.inf, CLOSED_FORM, False),
        (5e-6, 0.0, REML_VARIANCES, True),
        (2e-5, 0.0, REML_VARIANCES, False),
        (99.0, 100.0, NO_WORSE, True),
        (100.00001, 100.0, NO_WORSE, False),
        (math.nan, 100.0, NO_WORSE, False),
    ],
)
def test_the_worst_field_decides(found, expected, tolerance, passes):
    outcome = judge("data", {"a": 1.0, "b": found}, {"a": 1.0, "b": expected}, tolerance)
    assert outcome.passed == passes


@pytest.mark.parametrize("found", [{}, {"b": 1.0}])
def test_a_case_that_compares_nothing_is_refused(found):
    with pytest.raises(ParityError, match="but R gives"):
        judge("data", found, {"a": 1.0}, CLOSED_FORM)


@pytest.mark.parametrize(
    ("theirs", "from_cause", "right", "fault"),
    [(2, 3, 1, "does not follow"), (2, 2, 3, "not the right one"), (1, 1, 1, "has gone")],
)
def test_a_known_difference_that_is_not_as_stated_fails(theirs, from_cause, right, fault, datasets):
    known = replace(KNOWN_DIFFERENCES[0], python=lambda _: 1.0, tolerance=CLOSED_FORM)
    r = {"theirs": theirs, "from_cause": from_cause, "right": right}
    (found,) = known.faults(datasets, lambda *_: r)
    assert fault in found
