"""`arteaga` and `mls` against Dipro Mondal's R code, which is a script and not a package.

The values are those of `ci.MLSA` and `ci.MLSG` in sample_size_procs.R, at commit 5a15456 of
github.com/DiproMondal/sample-size-ICCagreement-2wayANOVA, on R 4.2.2.
"""

import pytest

from reference.catalogue.calls import study

PRINTED = 1e-10  # Ten decimals were kept.
LIMITS = [
    # Data set, level, then the lower and upper limit of ci.MLSA and of ci.MLSG.
    ("shrout_fleiss", 0.95, 0.0244309257, 0.7674805575, 0.0286198448, 0.7547761364),
    ("shrout_fleiss", 0.8, 0.0710111810, 0.6065972935, 0.0770273810, 0.5964693132),
    ("five_by_three", 0.95, 0.1466056676, 0.9768548848, 0.1614079267, 0.9739908649),
    ("plain_10x3", 0.95, 0.6432330865, 0.9741861782, 0.6739386717, 0.9752270077),
    ("plain_30x2", 0.95, 0.0030162919, 0.8856370616, 0.0031477857, 0.8643187147),
    ("plain_30x2", 0.8, 0.0469158580, 0.8338749425, 0.0481842759, 0.8185297729),
    ("plain_25x5", 0.95, 0.2376012818, 0.7965443709, 0.2540401629, 0.7785161134),
    ("plain_12x20", 0.95, 0.3705441125, 0.8175785834, 0.3831519621, 0.8118057107),
    ("plain_400x2", 0.95, 0.2375612096, 0.7824433942, 0.2444547307, 0.7911876845),
    ("plain_400x2", 0.8, 0.6502945104, 0.7722729544, 0.6630358169, 0.7781506205),
    ("biased_raters_30x3", 0.95, 0.0131105825, 0.6536422712, 0.0136288942, 0.6311159429),
    ("ties_200x3", 0.95, 0.1283605213, 0.6810772607, 0.1342752314, 0.6659616274),
]


def agreement(name, datasets):
    (data,) = (each for each in datasets if each.name == name)
    return study(data)["ICC(A,1)"]


@pytest.mark.parametrize("row", LIMITS, ids=lambda row: f"{row[0]}-{row[1]}")
def test_the_limits_are_mondals(row, datasets):
    name, level, *limits = row
    icc = agreement(name, datasets)
    found = [*icc.confidence_interval(level, "arteaga"), *icc.confidence_interval(level, "mls")]
    assert found == pytest.approx(limits, abs=PRINTED)


def test_the_lower_limit_is_zero_where_subjects_do_not_differ_significantly(datasets):
    """There ci.MLSG gives 0.0007463468, a root of its quadratic, though 0 is not rejected."""
    icc = agreement("no_subject_effect_15x3", datasets)
    assert icc.test().pvalue > 0.025
    found = icc.confidence_interval(method="mls")
    assert list(found) == pytest.approx([0, 0.3248019845], abs=PRINTED)
