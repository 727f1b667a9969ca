"""Decision studies: which variance counts as error, and which requests are refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import icc_port
from icc_port import IccError
from tests.support.data import B, formula_of, long_form, simulate

ROUNDING = 1e-10
SEARCH = 1e-5  # Two fits of one model agree as closely as REML converges.
TERMS = ["person", "task", "task:rater", "person:task"]
DATA = simulate({"person": 8, "task": 3, "rater": 4}, TERMS, seed=1)
GRID = {"task": [2, 3], "rater": [1, 4]}


@pytest.fixture(scope="module")
def model():
    return icc_port.fit(formula_of(TERMS), DATA)


@pytest.mark.parametrize(("fixed", "printed"), [([], [0.55, 0.46]), (["task"], [0.77, 0.72])])
def test_brennans_raters_within_tasks(fixed, printed):
    # The components of his synthetic data set 4, and his coefficients to two places.
    components = pd.Series([0.4731, 0.3252, 0.6475, 0.5596, 2.3802], [*TERMS, "Residual"])
    imported = icc_port.from_components(components, np.eye(5) / 10)
    found = imported.decision_study("person", {"task": 3, "rater": 4}, fixed)
    assert_allclose(found[["g", "phi"]], [printed], atol=0.005)


def test_the_table_has_a_row_for_each_design(model):
    table = model.decision_study("person", {"rater": range(1, 3)}, confidence_level=0.8)
    assert table[["rater", "task"]].to_numpy().tolist() == [[1, 1], [2, 1]]
    phi = model.icc("person", average_over={"rater": 2})
    expected = [phi.estimate, *phi.confidence_interval(0.8), phi.sem()]
    found = table.loc[1, ["phi", "phi_low", "phi_high", "absolute_sem"]]
    assert_allclose(found, expected, rtol=ROUNDING)


def test_nesting_that_only_the_labels_show_is_kept(model):
    unique = DATA.assign(rater=10 * DATA["task"] + DATA["rater"])
    by_labels = icc_port.fit("y ~ (1|person) + (1|task) + (1|rater) + (1|person:task)", unique)
    found, expected = (m.decision_study("person", GRID, "task") for m in (by_labels, model))
    assert_allclose(found, expected, atol=SEARCH)


def test_the_groups_that_hold_the_objects_are_error_unless_fixed():
    terms = ["school", "school:person", "item", "school:item"]
    data = simulate({"school": 6, "person": 3, "item": 4}, terms, seed=2)
    model = icc_port.fit("y ~ (1|school/person) + (1|item) + (1|school:item)", data)
    school, person, _, school_item, residual = model.components
    persons = model.decision_study("person", {"item": 2}, fixed="school")
    by_chance = model.decision_study("school:person", {"item": 2})
    schools = model.decision_study("school", {"item": 2, "person": 5})
    expected = [school + person, (school_item + residual) / 2]
    expected += [person, school + (school_item + residual) / 2]
    expected += [school, person / 5 + school_item / 2 + residual / 10]
    found = [
        [t["universe_variance"][0], t["relative_sem"][0] ** 2]
        for t in (persons, by_chance, schools)
    ]
    assert_allclose(np.ravel(found), expected, rtol=ROUNDING)


def test_a_rater_who_has_their_own_persons_is_error():
    data = simulate({"rater": 6, "person": 3, "item": 4}, ["rater", "rater:person"], seed=3)
    data["person"] += 10 * data["rater"]
    model = icc_port.fit("y ~ (1|person) + (1|rater)", data)
    person, rater, residual = model.components
    table = model.decision_study("person", {"residual": 2})
    assert rater > 0
    assert_allclose(table[["g", "phi"]], person / (person + rater + residual / 2), rtol=ROUNDING)


def test_a_fixed_effect_is_a_facet_only_if_it_is_called_fixed():
    model = icc_port.fit("y ~ factor(task) + (1|person) + (1|person:task)", DATA)
    with pytest.raises(IccError, match=r"'task' is a fixed effect.*fixed=\['task'\].*\(1\|task\)"):
        model.decision_study("person", {"task": 3})
    person, person_task, residual = model.components
    table = model.decision_study("person", {"task": 3, "residual": 2}, "task")
    universe = person + person_task / 3
    assert_allclose(table[["g", "phi"]], universe / (universe + residual / 6), rtol=ROUNDING)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objects": "pupil"}, r"'pupil', is no random term\. Use one of 'person'"),
        ({"objects": ["person"]}, r"is no random term"),
        ({"counts": [2, 3]}, r"counts must map each facet"),
        ({"counts": {"day": 2}}, r"names 'day', which is no facet\. Use 'task', 'rater'"),
        ({"counts": {"person": 20}}, r"'person' is or holds the object of measurement"),
        ({"counts": {"task": [2, 0]}}, r"count of 'task' must be a number in \[1, "),
        ({"counts": {"task": []}}, r"count of 'task' must be a number"),
        ({"counts": {"task": range(1, 200), "rater": range(1, 200)}}, r"limit is 10,000"),
        ({"fixed": "person"}, r"fixed names 'person', which is no facet"),
        ({"nested": ["rater"]}, r"nested must map a facet"),
        ({"nested": {"rater": "day"}}, r"nested\['rater'\] names 'day'"),
        ({"nested": {"rater": "task", "task": "rater"}}, r"inside itself"),
        ({"nested": {"rater": "task"}, "fixed": "rater"}, r"nested in 'task', which is random"),
        ({"method": "arteaga"}, r"'arteaga' does not apply"),
        ({"units": "day"}, r"units names 'day'"),
        ({"confidence_level": 95}, r"write 0\.95"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(IccError, match=message):
        model.decision_study(**{"objects": "person", "counts": GRID} | options)


def test_imported_components_must_end_with_the_residual():
    imported = icc_port.from_components({"person": 4.0, "error": 1.0}, np.eye(2))
    with pytest.raises(IccError, match=r"must know the residual.*'error'.*give it last"):
        imported.decision_study("person", {})


def test_a_facet_may_not_take_the_name_of_a_result():
    model = icc_port.fit(formula_of(["subject", "g"]), long_form(B).rename(columns={"rater": "g"}))
    with pytest.raises(IccError, match="A facet cannot be named 'g'"):
        model.decision_study("subject", {"g": [2]})


def test_repeats_cannot_be_planned_from_data_without_any():
    model = icc_port.fit("y ~ (1|subject) + (1|rater)", long_form(B))
    with pytest.raises(IccError, match="no score here was repeated"):
        model.decision_study("subject", {"rater": 2, "residual": [1, 10]})
