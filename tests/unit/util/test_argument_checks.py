"""An option, level or null value out of range is refused with its cause and remedy."""

import numpy as np
import pytest

import icc_port
from icc_port import IccError, r
from tests.support.data import B_WITH_GAP, B


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (icc_port.icc, {"estimator": "ml"}, r"estimator 'ml'.*'auto', 'anova', 'reml'"),
        (icc_port.icc, {"estimator": ["reml"]}, r"estimator \['reml'\].*'auto'"),
        (icc_port.gwet, {"model": "4"}, r"model '4'.*'1A', '1B'"),
        (icc_port.gwet, {"model": 1}, r"model 1\..*'1A', '1B'"),
        (r.irr_icc, {"model": "three"}, r"model 'three'.*'oneway', 'twoway'"),
        (r.irr_icc, {"type": "absolute"}, r"type 'absolute'.*'consistency', 'agreement'"),
        (r.irr_icc, {"unit": ""}, r"unit ''.*'single', 'average'"),
        (r.irr_icc, {"r0": 1}, r"r0 must be a number in \[0, 1\), not 1"),
        (r.irr_icc, {"conf_level": 95}, r"conf_level .* not 95.*write 0\.95"),
        (r.psych_icc, {"alpha": 5}, r"alpha must be a number in \(0, 1\), not 5"),
        (r.psych_icc, {"missing": 0.05}, r"True or False, not 0\.05.*alpha= by name"),
        (r.psych_icc, {"lmer": False}, r"1 rating missing.*lmer=True"),
    ],
)
def test_bad_options(call, options, message):
    with pytest.raises(IccError, match=message):
        call(B_WITH_GAP, **options)


@pytest.mark.parametrize("level", [0, 1, 95, -0.5, np.nan, "0.95", None, True])
def test_levels_outside_zero_to_one(level):
    study = icc_port.icc(B)
    c = study["ICC(A,1)"]
    calls = [study.to_frame, study.summary, c.confidence_interval, c.intervals, c.summary]
    calls += [c.report, c.sem, c.minimal_detectable_change, c.psi, c.sensitivity, c.largest_psi]
    for call in [*calls, c.coverage, lambda **given: c.raters_needed(0.9, **given)]:
        with pytest.raises(IccError, match=r"confidence_level .* \(0, 1\).*write 0\.95"):
            call(confidence_level=level)


@pytest.mark.parametrize("null", [-0.1, 1, np.nan, "0"])
def test_nulls_outside_zero_to_one(null):
    with pytest.raises(IccError, match=r"null must be a number in \[0, 1\)"):
        icc_port.icc(B)["ICC(A,1)"].test(null)
