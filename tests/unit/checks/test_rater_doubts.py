"""Doubts about a copied rater, a rater in other units, and an error that grows."""

import numpy as np
import pytest

import icc_port
from tests.support.data import COLUMNS, SHROUT_FLEISS, long_form

RATER_DOUBTS = {"copied_rater", "other_units"}


def doubts(data, **options):
    return {doubt.kind: doubt for doubt in icc_port.icc(data, **options).doubts}


def case(name):
    return icc_port.read_ratings(f"tests/cases/{name}.csv")


def measurements(n, d, mean=170.0, missing=0.0):
    rng = np.random.default_rng(0)
    table = rng.normal(mean, 10, (n, 1)) + rng.normal(0, 4, (n, d))
    return np.where(rng.random((n, d)) < missing, np.nan, table.round(1))


def grades(n, d, count=5, centre=0.5):
    """From 0 to `count` - 1. With a `centre` near 0, most lie on the floor."""
    rng = np.random.default_rng(1)
    latent = rng.normal(centre, 0.3, (n, 1)) + rng.normal(0, 0.12, (n, d))
    return np.clip(np.round(latent * (count - 1)), 0, count - 1)


@pytest.mark.parametrize(
    ("name", "kind", "words"),
    [
        ("copied", "copied_rater", "'Ann' and 'Cy' gave exactly the same score to all 30"),
        ("inches", "other_units", "'Cy' has a mean of 66.77"),
    ],
)
def test_the_rater_is_named_and_a_strict_run_goes_on(name, kind, words):
    found = doubts(case(name), strict=True)
    assert words in found[kind]
    assert not found[kind].about_input
    assert RATER_DOUBTS & set(found) == {kind}


def test_copies_are_found_in_long_data_with_gaps():
    table = measurements(80, 5)
    table[:, [2, 4]] = table[:, [0]]
    frame = long_form(table).sample(frac=0.7, random_state=0)
    assert "likewise for 2 other pairs" in doubts(frame, **COLUMNS)["copied_rater"]


def test_a_copy_is_found_among_many_raters_who_share_few_subjects():
    table = measurements(600, 100, missing=0.97)
    table[:, 7] = table[:, 3]
    assert "Raters 3 and 7 " in doubts(table)["copied_rater"]


def test_a_copy_of_the_only_other_rater_is_said_once():
    table = measurements(20, 2)
    assert set(doubts(table[:, [0, 0]])) & {"no_error", "copied_rater"} == {"no_error"}
    assert "copied_rater" in doubts(long_form(np.stack([table, table], axis=1)), **COLUMNS)


def test_a_copy_of_grades_takes_many_subjects_to_show():
    table = grades(400, 3)[:, [0, 0, 1]]
    assert "copied_rater" in doubts(table)
    assert "copied_rater" not in doubts(table[:20])
    assert "copied_rater" not in doubts(table[:, :2])


def test_near_perfect_agreement_is_no_copy():
    frame = case("one_disagreement")
    assert not RATER_DOUBTS & set(doubts(frame))
    assert not RATER_DOUBTS & set(doubts(frame.to_numpy()[:, [0, 0, 1]]))


@pytest.mark.parametrize("mean", [170, 0])
@pytest.mark.parametrize("factor", [1000, 2.54, 1 / 2.54, 0.001])
def test_only_the_rater_in_other_units_is_blamed(mean, factor):
    frame = long_form(measurements(80, 4, mean, missing=0.2) * [1, 1, factor, 1])
    found = doubts(frame, **COLUMNS)
    assert found["other_units"].startswith("One rater seems")
    assert "subjects, 2 has" in found["other_units"]
    assert "error_grows" not in found


def test_of_two_raters_neither_is_blamed_and_of_five_two_can_be():
    assert doubts(measurements(20, 2) * [1, 10])["other_units"].startswith("The two raters")
    assert "Raters 1, 3 seem" in doubts(measurements(20, 5) * [1, 10, 1, 10, 1])["other_units"]


def test_a_rater_who_is_biased_noisy_constant_or_backwards_uses_the_same_units():
    table = measurements(300, 3)
    first, noise = table[:, 0], np.random.default_rng(2).normal(0, 30, 300)
    for odd in first + 200, first + noise, np.full(300, 170), 340 - first:
        assert "other_units" not in doubts(np.column_stack([odd, table[:, 1:]]))
    assert "other_units" not in doubts(SHROUT_FLEISS)


def test_a_floor_on_a_five_point_scale_gets_no_advice_to_take_logarithms():
    study = icc_port.icc(case("likert_floor"))
    assert "logarithm" not in study.summary().lower()
    assert "error_grows" not in [d.kind for d in study.limits_of_agreement("Ann", "Bob").doubts]


@pytest.mark.parametrize(
    ("count", "lowest", "step"),
    [(3, 1, 1), (5, 0, 1), (7, -3, 1), (11, 0, 10), (9, 1, 0.5), (20, 1, 1), (21, 0, 5)],
)
def test_nor_does_a_floor_on_any_short_scale(count, lowest, step):
    assert "error_grows" not in doubts(lowest + step * grades(300, 3, count, centre=0.1))


def test_counts_titres_and_rounded_measurements_still_do():
    rng = np.random.default_rng(3)
    level = rng.lognormal(0, 0.6, (150, 1))
    assert "error_grows" in doubts(rng.poisson(3 * level, (150, 4)))
    for scores in (
        rng.poisson(60 * level, (150, 3)),
        2 ** (1 + grades(150, 3, count=8)),
        np.ceil(10 * level * rng.lognormal(0, 0.2, (150, 3))),
    ):
        assert doubts(scores)["error_grows"].remedy.startswith("Analyse the scores' logarithms")
