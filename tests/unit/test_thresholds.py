"""Notes and doubts begin where they are said to, shown on mean squares made to order."""

import pytest
from scipy import stats

import icc_port


def two_way(subject, residual=1.0, *, n=12, d=3, rater=5.0, **replicates):
    return icc_port.from_mean_squares(
        subject=subject, rater=rater, residual=residual, n_subjects=n, n_raters=d, **replicates
    )


def contradictions(study):
    return [str(doubt) for doubt in study.doubts if doubt.kind == "model_contradicted"]


@pytest.mark.parametrize(("chance", "doubted"), [(0.0249, True), (0.0251, False)])
def test_raters_are_called_opposed_once_the_whole_interval_is_negative(chance, doubted):
    f = stats.f.ppf(chance, 11, 22)
    found = contradictions(two_way(f))
    assert [f"ICC(C,1) is {(f - 1) / (f + 2):.3f}" in doubt for doubt in found] == [True] * doubted


@pytest.mark.parametrize(
    ("chance", "share", "doubted"),
    [(0.0049, 0.051, True), (0.0051, 0.051, False), (0.0049, 0.049, False)],
)
def test_a_negative_interaction_is_doubted_if_it_is_both_rare_and_large(chance, share, doubted):
    crossed = stats.f.ppf(chance, 22, 36)
    interaction = (crossed - 1) / 2
    # The other components are 1 for the error, 1 for the raters, and the rest for the subjects.
    subject = -interaction / share - 2
    study = two_way(crossed + 6 * subject, rater=crossed + 24, interaction=crossed, n_replicates=2)
    wanted = f"negative subject:rater variance ({interaction:.3g})"
    assert [wanted in doubt for doubt in contradictions(study)] == [True] * doubted


@pytest.mark.parametrize(
    ("subject", "barely", "negative"), [(1.01, False, False), (1, True, False), (0.7, True, True)]
)
def test_notes_on_a_subject_variance_at_and_around_zero(subject, barely, negative):
    icc = two_way(subject)["ICC(C,1)"]
    notes = " ".join(icc.notes)
    assert ("The subjects barely differ" in notes) == barely
    assert ("subject variance is estimated as negative (-0.1)" in notes) == negative
    assert ("ICC(C,1) is -0.111 before it is held at 0" in notes) == negative
    assert ("before it is held" in notes) == ("before it was held" in icc.report()) == negative
    assert ("; -0.11 before it was held at 0" in icc.report()) == negative
    assert "before it was held" not in icc.averaged(2).report()


def test_an_ordinary_interval_is_not_called_widened_or_outside():
    for subject in 0.1, 1, 9:
        for icc in two_way(subject).values():
            assert [note for note in icc.notes if "widened" in note or "outside" in note] == []


@pytest.mark.parametrize(("target", "raters"), [(0.1, 1), (0.75, 3), (0.7500001, 4)])
def test_a_target_met_exactly_needs_no_further_rater(target, raters):
    assert two_way(4)["ICC(C,1)"].raters_needed(target) == raters  # One rating has 0.5.


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_sem_and_its_limits_scale_with_the_scores(scale):
    found = two_way(4 * scale, scale, rater=5 * scale)["ICC(C,k)"].sem(0.9)
    variances = [1, *(22 / stats.chi2.ppf([0.95, 0.05], 22))]
    expected = [(scale * variance / 3) ** 0.5 for variance in variances]
    assert [found, found.low, found.high] == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("rater", [1e12, 1e15])
def test_where_raters_dwarf_the_error_only_the_error_leaves_psi_uncertain(rater):
    psi = two_way(4, rater=rater)["ICC(A,1)"].psi()
    expected = rater / 12 * stats.chi2.ppf([0.025, 0.975], 22) / 22
    # The raters' own mean square varies by about 2 / √(2 rater) of itself, which adds in squares.
    assert [psi.low, psi.high] == pytest.approx(expected, rel=1e-9)


def test_an_icc_none_of_whose_components_varies_is_called_zero_over_zero():
    notes = " ".join(two_way(0, 0)["ICC(C,1)"].notes)
    assert "ICC(C,1) is 0/0" in notes
    assert "barely differ" not in notes
