"""The standard error of measurement, and the quantities derived from it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icc_port
from tests.support.case_files import KNEES
from tests.support.data import B
from tests.support.shrout_fleiss import AGREEMENT, CONSISTENCY, STUDY, E, R, W
from tests.support.studies import two_way_study
from tests.support.tolerances import FOUR_PLACES

ROUNDING = 1e-11


@pytest.mark.parametrize(
    ("form", "variance", "df"), [("ICC3", E, 15), ("ICC3k", E / 4, 15), ("ICC1", W, 18)]
)
def test_sem_of_one_mean_square_has_chi_square_limits(form, variance, df):
    sem = STUDY[form].sem(0.9)
    expected = np.sqrt(variance * df / np.array([df, *stats.chi2.ppf([0.95, 0.05], df)]))
    assert_allclose([sem, sem.low, sem.high], expected, rtol=ROUNDING)
    assert sem.confidence_level == 0.9


def test_sem_of_agreement_counts_the_raters_and_has_graybill_wang_limits():
    terms, df = np.array([R / 6, 5 * E / 6]), np.array([3, 15])
    below, above = (np.hypot(*terms * (df / stats.chi2.ppf(p, df) - 1)) for p in (0.975, 0.025))
    expected = np.sqrt(terms.sum() + np.array([0, -below, above]))
    sem = AGREEMENT.sem()
    assert_allclose([sem, sem.low, sem.high], expected, rtol=ROUNDING)


def test_sem_from_components_has_satterthwaite_limits():
    model = icc_port.from_components({"subject": 9, "residual": 4}, np.diag([3, 2 * 4**2 / 20]))
    sem = model.icc("subject").sem()
    expected = 2 * np.sqrt(20 / np.array([20, *stats.chi2.ppf([0.975, 0.025], 20)]))
    assert_allclose([sem, sem.low, sem.high], expected, rtol=ROUNDING)


@pytest.mark.parametrize(("interval_level", "tail"), [(None, 0.05), (0.99, 0.005)])
def test_minimal_detectable_change(interval_level, tail):
    change = CONSISTENCY.minimal_detectable_change(0.9, interval_level=interval_level)
    variances = E * 15 / np.array([15, *stats.chi2.ppf([1 - tail, tail], 15)])
    expected = stats.norm.ppf(0.95) * np.sqrt(2 * variances)
    assert_allclose([change, change.low, change.high], expected, rtol=ROUNDING)


def test_consistency_has_a_standard_error_of_measurement():
    assert icc_port.icc(B)["ICC(C,1)"].sem() == pytest.approx(0.8266, abs=FOUR_PLACES)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_sem_and_its_limits_scale_with_the_scores(scale):
    found = two_way_study(4 * scale, scale, rater=5 * scale)["ICC(C,k)"].sem(0.9)
    variances = [1, *(22 / stats.chi2.ppf([0.95, 0.05], 22))]
    expected = [(scale * variance / 3) ** 0.5 for variance in variances]
    assert [found, found.low, found.high] == pytest.approx(expected, rel=1e-10, abs=0)


def test_a_measure_prints_as_its_number():
    sem = icc_port.icc(B)["ICC(A,1)"].sem()
    assert float(str(sem)) == sem.estimate


def test_a_models_cv_is_the_studys():
    frame = icc_port.read_ratings(KNEES)
    model = icc_port.fit("degrees ~ (1|patient) + (1|therapist)", frame).icc("patient").cv()
    study = icc_port.icc(frame)["ICC(A,1)"].cv()
    assert [model, model.low, model.high] == pytest.approx([study, study.low, study.high], 1e-5)
