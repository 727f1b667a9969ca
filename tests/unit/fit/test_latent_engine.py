"""The latent engine against brute-force integration, defining equations and degenerate tables."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import icc_port
from icc_port import IccError
from icc_port._data.design import Design, Term, crossing, fixed_part, random_design
from icc_port._fit.latent import quadrature
from icc_port._fit.latent.families import LINKS, Binomial, NegativeBinomial, Ordinal, Poisson
from icc_port._fit.latent.glmm import fit_latent
from icc_port._fit.latent.profile_likelihood import overdispersion, profile_of
from icc_port._fit.ratios import form_ratio
from icc_port._fit.strata import Ratio

LOGIT, PROBIT = LINKS["logit"], LINKS["probit"]
FAMILIES = [Binomial(LOGIT), Binomial(PROBIT), Ordinal(LOGIT), Ordinal(PROBIT)]
FAMILIES += [Poisson(), NegativeBinomial()]
each_family = pytest.mark.parametrize(
    "family", FAMILIES, ids=lambda f: f"{f.name}-{f.link and f.link.name}"
)
AGREEMENT, CONSISTENCY = form_ratio("agreement", 3), form_ratio("consistency", 3)
ONE_WAY = form_ratio("one-way", 2)
CRITICAL = stats.chi2.isf(0.05, 1)
# The trapezoid rule is off by about 1e-6 for each subject.
QUADRATURE_ERROR = 1e-4


def crossed(subjects, raters, replicates=1):
    subject, rater, _ = np.indices((subjects, raters, replicates)).reshape(3, -1)
    return Term(("subject",), subject), Term(("rater",), rater)


def drawn(family, terms, seed=0):
    """Scores and their trials, with effects of SD 1 for the first term and 0.6 for the others."""
    rng = np.random.default_rng(seed)
    eta = sum(rng.normal(0, 0.6 if k else 1, t.levels)[t.codes] for k, t in enumerate(terms))
    if isinstance(family, Binomial):
        trials = rng.integers(1, 4 if family.link is LOGIT else 2, len(eta))
        return rng.binomial(trials, special.ndtr(eta)).astype(float), trials.astype(float)
    if isinstance(family, Ordinal):
        return np.digitize(eta + rng.normal(size=len(eta)), [-1, 0, 1]).astype(float), None
    return rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, len(eta))).astype(float), None


def log_density(fit, eta, shape):
    """By scipy.stats. The last axis of η is the ratings."""
    family, (values, trials) = fit.problem.family, fit.problem.scores
    if family.link is None:
        if not len(shape):
            return stats.poisson.logpmf(values, np.exp(eta))
        return stats.nbinom.logpmf(values, 1 / shape[0], 1 / (1 + shape[0] * np.exp(eta)))
    cdf = special.expit if family.link is LOGIT else special.ndtr
    if isinstance(family, Binomial):
        return stats.binom.logpmf(values, trials, cdf(eta))
    cuts, grades = np.r_[-np.inf, 0, shape.cumsum(), np.inf], values.astype(int)
    return np.log(cdf(cuts[grades + 1] - eta) - cdf(cuts[grades] - eta) + 1e-300)


def normal_rule(count):
    nodes, weights = special.roots_hermitenorm(count)
    return nodes, weights / weights.sum()


def integrated(fit, eta, sd, shape):
    """The log likelihood with the subjects integrated, for each row of η."""
    nodes, weights = normal_rule(120)
    subject = fit.problem.design.terms[0]
    logs = log_density(fit, eta[..., None, :] + sd * nodes[:, None], shape)
    by_subject = logs.reshape(*logs.shape[:-1], subject.levels, -1).sum(axis=-1)
    return np.log(weights @ np.exp(by_subject)).sum(axis=-1)


def pairs(no_no, no_yes, yes_no, yes_yes):
    return np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], [no_no, no_yes, yes_no, yes_yes], axis=0)


def fit_table(table, family=FAMILIES[1], **options):
    return fit_latent(random_design(*crossed(*np.shape(table))), family, np.ravel(table), **options)


@each_family
def test_quadrature_of_one_term_maximises_the_exact_likelihood(family):
    subject, _ = crossed(14, 3)
    x, offset = np.random.default_rng(1).normal(0, 0.4, (2, 42))
    matrix = np.column_stack([np.ones(42), x])
    design = Design((subject,), fixed_part(matrix, ["Intercept", "x"]))
    fit = fit_latent(design, family, *drawn(family, [subject]), offset, approximation="quadrature")

    def exact(p):
        return integrated(fit, offset + matrix @ p[:2], p[2], p[3:])

    best = np.r_[fit.coefficients, np.sqrt(fit.components[0]), fit.shape]
    assert fit.log_likelihood == pytest.approx(exact(best), abs=QUADRATURE_ERROR)
    steps = 0.01 * np.vstack([np.eye(len(best)), -np.eye(len(best))])
    assert max(exact(best + step) for step in steps) < exact(best)


@pytest.mark.parametrize("family", FAMILIES[::2], ids=lambda family: family.name)
def test_two_nested_terms_are_integrated_exactly(family):
    subject, rater = crossed(10, 2, 3)
    terms = subject, crossing(subject, rater)
    fit = fit_latent(
        random_design(*terms), family, *drawn(family, terms, 1), approximation="quadrature"
    )
    assert fit.by_quadrature == (0, 1)
    assert fit.components.min() > 0.05
    nodes, weights = normal_rule(200)
    outer, inner = np.sqrt(fit.components[:2])
    eta = fit.coefficients + outer * nodes[:, None, None] + inner * nodes[:, None]
    cells = np.exp(log_density(fit, eta, fit.shape).reshape(200, 200, 20, 3).sum(axis=-1))
    subjects = weights @ (weights @ cells).reshape(200, 10, 2).prod(axis=-1)
    assert fit.log_likelihood == pytest.approx(np.log(subjects).sum(), abs=QUADRATURE_ERROR)


@pytest.mark.parametrize(("family", "seed"), [(FAMILIES[1], 4), (FAMILIES[3], 4), (FAMILIES[5], 1)])
def test_the_default_is_near_the_exact_restricted_likelihood(family, seed):
    terms = crossed(30, 2)
    fit = fit_latent(random_design(*terms), family, *drawn(family, terms, seed))
    subject, rater, error = fit.components
    assert fit.by_quadrature == (0,)
    assert min(subject, rater) > 0.05
    # The location and the raters' effects enter only as the two raters' own levels.
    grid, spacing = np.linspace(-3, 3, 21, retstep=True)
    levels = fit.coefficients + np.stack(np.meshgrid(grid, grid), axis=-1)
    likelihood = np.exp(integrated(fit, levels[..., terms[1].codes], subject**0.5, fit.shape))
    prior = stats.norm.pdf(levels[..., 0] - levels[..., 1], scale=np.sqrt(2 * rater))
    scale = np.sqrt(1 + subject / error) if family.link else 1
    exact = np.log((likelihood * prior).sum() * spacing**2 / scale)
    # Laplace's method errs by about one over the ratings of a rater.
    assert fit.log_likelihood == pytest.approx(exact, abs=1 / 30)


def test_a_unanimous_subject_is_integrated_exactly_at_a_high_icc():
    """With one probit threshold at the centre, pairs agree with probability 1 - arccos(ICC)/π."""
    design = random_design(crossed(200, 2)[0])
    fit = fit_latent(
        design, Binomial(PROBIT), pairs(94, 6, 6, 94).ravel(), approximation="quadrature"
    )
    assert ONE_WAY.of(fit.components) == pytest.approx(np.cos(0.06 * np.pi), abs=1e-5)


def designs():
    subject, rater = crossed(8, 3, 2)
    many, _ = crossed(300, 2)
    pool = Term(("rater",), np.random.default_rng(0).permutation(600) % 150)
    return {"replicates": (subject, rater, crossing(subject, rater)), "sparse": (many, pool)}


@each_family
def test_laplace_is_its_dense_definition(family):
    terms = designs()["replicates"]
    fit = fit_latent(random_design(*terms), family, *drawn(family, terms), approximation="laplace")
    sds = np.sqrt(fit.components)
    z = np.hstack([np.eye(term.levels)[term.codes] * sds[k] for k, term in enumerate(terms)])
    effects, h = np.zeros(z.shape[1]), 1e-3
    for _ in range(20):
        below, at, above = log_density(
            fit, fit.coefficients + z @ effects + np.c_[[-h, 0, h]], fit.shape
        )
        hessian = np.eye(len(effects)) + (z.T * (2 * at - below - above) / h**2) @ z
        effects += np.linalg.solve(hessian, z.T @ (above - below) / (2 * h) - effects)
    expected = at.sum() - effects @ effects / 2 - np.linalg.slogdet(hessian)[1] / 2
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-4)  # The finite differences' error.


@pytest.mark.parametrize("approximation", ["auto", "laplace"])
@pytest.mark.parametrize(
    ("design", "family"),
    [("sparse", FAMILIES[0]), ("replicates", FAMILIES[3]), ("replicates", FAMILIES[5])],
)
def test_the_gradient_is_that_of_the_deviance(design, family, approximation):
    terms = designs()[design]
    deviance = fit_latent(
        random_design(*terms), family, *drawn(family, terms), approximation=approximation
    ).deviance
    point, h = deviance.start + 0.2, 1e-3
    slopes = [deviance(point + s)[0] - deviance(point - s)[0] for s in h * np.eye(len(point))]
    # The mode is found to 1e-4 standard errors, and the gradient is linear in that error.
    assert deviance(point)[1] == pytest.approx(np.array(slopes) / (2 * h), abs=1e-3)


def test_batches_change_nothing(monkeypatch):
    terms = crossed(40, 3)
    grades, _ = drawn(FAMILIES[2], terms)
    keep = np.arange(120) % 7 > 0
    arguments = random_design(*terms).rows(keep), FAMILIES[2], grades[keep]
    whole = fit_latent(*arguments)
    for name, value in {"_BATCH": 30, "_KEPT": 0, "_SMALL_MATRIX": 0, "_SPARSE_LEVELS": 0}.items():
        monkeypatch.setattr(quadrature, name, value)
    assert fit_latent(*arguments).components == pytest.approx(whole.components, rel=1e-6)


def test_an_outlier_beyond_the_usual_grid_is_integrated():
    counts = np.r_[np.random.default_rng(0).poisson(1, 400), 200, 180]
    design = random_design(crossed(201, 2)[0])
    fit = fit_latent(design, Poisson(), counts, approximation="quadrature")
    z, spacing = np.linspace(-8, 14, 1500, retstep=True)
    logs = log_density(fit, fit.coefficients + fit.components[0] ** 0.5 * z[:, None], fit.shape)
    exact = np.log(spacing * stats.norm.pdf(z) @ np.exp(logs.reshape(-1, 201, 2).sum(axis=-1)))
    assert fit.log_likelihood == pytest.approx(exact.sum(), abs=QUADRATURE_ERROR)


def test_limits_and_test_are_those_of_the_exact_profile():
    design = random_design(crossed(40, 2)[0])
    fit = fit_latent(
        design, Binomial(LOGIT), pairs(19, 4, 5, 12).ravel(), approximation="quadrature"
    )

    def rise(icc):
        sd = np.sqrt(LOGIT.variance * icc / (1 - icc))
        least = optimize.minimize_scalar(
            lambda b: -integrated(fit, np.full(80, b), sd, fit.shape), (-1, 0)
        )
        return 2 * (least.fun + fit.log_likelihood)

    profile = profile_of(fit, ONE_WAY)
    # The search ends within 1e-3 of the signed root, which is 4e-3 of its square.
    assert [rise(limit) for limit in profile.limits(0.05)] == pytest.approx(
        [CRITICAL] * 2, abs=5e-3
    )
    for null in (0, 0.4):
        expected = rise(null), stats.chi2.sf(rise(null), 1) / 2
        assert profile.test(null) == pytest.approx(expected, rel=1e-3)
    assert profile.test(0.95).pvalue > 0.5
    assert profile.converged


@pytest.mark.parametrize(
    ("signal", "noise"),
    [([1, 1, 1, 0], [0, 0, 0, 1]), ([1, 0, 0, 0], [0, 0, 1, 0]), ([0, 0, 0, 1], [1, 0, 1, 0])],
    ids=["intra-rater", "without the error", "the error's share"],
)
def test_any_ratio_has_the_limits_of_its_profile(signal, noise):
    subject, rater = crossed(30, 3, 3)
    terms, ratio = (
        (subject, rater, crossing(subject, rater)),
        Ratio(*np.array([signal, noise], float)),
    )
    fit = fit_latent(
        random_design(*terms), FAMILIES[0], *drawn(FAMILIES[0], terms), approximation="laplace"
    )
    deviance, start = fit.deviance, fit.minimum.point
    low, high = profile_of(fit, ratio).limits(0.2)
    assert 0 < low < ratio.of(fit.components) < high < 1
    # By definition, the upper limit is the largest ratio within the likelihood region.
    room = fit.minimum.deviance + stats.chi2.isf(0.2, 1)
    largest = optimize.minimize(
        lambda point: -ratio.of(deviance.components(point)),
        start + 0.1,
        method="SLSQP",
        bounds=optimize.Bounds(deviance.lowest, deviance.highest),
        constraints={
            "type": "ineq",
            "fun": lambda p: room - deviance(p)[0],
            "jac": lambda p: -deviance(p)[1],
        },
    )
    assert high == pytest.approx(-largest.fun, abs=1e-3)


def test_the_limits_for_counts_allow_for_the_error_in_their_mean():
    """Counts this large show the log means. So the log odds of the ICC are log v + location + v/2,
    and a constant, whose profile is that of a normal sample's mean and variance."""
    n, rng = 30, np.random.default_rng(0)
    counts = rng.poisson(150 * np.exp(rng.normal(0, 0.5, (n, 1))), (n, 20))
    fit = fit_latent(random_design(crossed(n, 20)[0]), Poisson(), counts.ravel())
    (best, error), null = fit.components, 0.96

    def rise(v):
        location = special.logit(null) - np.log(v / error) - (v - best) / 2
        return (n - 1) * (np.log(v / best) + best / v - 1) + n * location**2 / best

    expected = optimize.minimize_scalar(rise, bounds=(0.01, 2)).fun
    # The counts' own error, and ln(1 + 1/m) for 1/m, each change it by under 1%.
    assert profile_of(fit, ONE_WAY).test(null).statistic == pytest.approx(expected, rel=0.02)


def test_one_term_without_variance_has_a_lower_limit_of_zero():
    fit = fit_latent(random_design(crossed(40, 2)[0]), FAMILIES[0], pairs(11, 9, 9, 11).ravel())
    profile = profile_of(fit, ONE_WAY)
    assert profile.limits(0.05)[0] == 0
    assert 0.05 < profile.test().pvalue < 0.5
    assert profile.converged


def test_the_lower_limit_finds_the_minimum_with_a_large_rater_variance():
    fit = fit_table(pairs(50, 8, 8, 54))
    assert fit.components[1] == 0
    low, _ = profile_of(fit, AGREEMENT).limits(0.05)
    deviance = fit.deviance
    least = min(
        deviance(deviance.with_variances(deviance.start, np.array([low / (1 - low) * (1 + r), r])))[
            0
        ]
        for r in np.geomspace(1e-6, 100, 80)
    )
    assert least + 2 * fit.log_likelihood == pytest.approx(CRITICAL, abs=0.05)  # The grid's step.


def test_these_raters_get_nearly_the_profile_with_raters_as_fixed_effects():
    table = pairs(70, 45, 10, 75)
    fit = fit_table(table)

    def deviance(icc, mean, difference):
        sd = np.sqrt(icc / (1 - icc) * (1 + difference**2 / 2))
        return -2 * integrated(fit, np.tile([mean, mean + difference], 200), sd, fit.shape)

    def least(icc):
        return optimize.minimize(lambda p: deviance(icc, *p), [0, 1], tol=1e-2).fun

    low, high = profile_of(fit, AGREEMENT, fixed_raters=1).limits(0.05)
    lowest = optimize.minimize(
        lambda p: deviance(special.expit(p[0]), *p[1:]), [0, 0, 1], tol=1e-2
    ).fun
    # The two agree to first order, so their signed roots differ by about 1/√subjects.
    roots = np.sqrt([least(low) - lowest, least(high) - lowest])
    assert roots == pytest.approx([CRITICAL**0.5] * 2, abs=2 / 200**0.5)
    assert profile_of(fit, AGREEMENT).limits(0.05)[0] < low / 5


@pytest.mark.parametrize("family", [Binomial(LOGIT), Ordinal(PROBIT)], ids=["binary", "grades"])
def test_perfect_agreement_ends_at_the_boundary(family):
    scores = np.arange(30) % (2 if family.name == "binomial" else 4)
    fit = fit_table(np.c_[scores, scores], family)
    assert fit.one_grade(0).all()
    assert fit.at_ceiling.tolist() == [True, False]
    low, high = profile_of(fit, CONSISTENCY).limits(0.05)
    assert 0.9 < low < high == 1


def test_disagreement_in_one_direction_only_is_flagged():
    fit = fit_table(pairs(30, 6, 0, 20))
    assert fit.at_ceiling[0]
    assert fit.one_grade(0).sum() == 50


def test_opposed_raters_give_components_of_zero():
    fit = fit_table(pairs(2, 20, 20, 2))
    profile = profile_of(fit, AGREEMENT)
    assert fit.components.tolist() == [0, 0, 1]
    assert profile.limits(0.05)[0] == 0
    assert profile.test().pvalue == pytest.approx(0.5, abs=0.005)  # The root of the tolerance.


def test_an_ordinary_table_raises_no_flag():
    fit = fit_table(pairs(20, 6, 4, 20))
    flags = fit.separated, *fit.one_grade(1), *fit.at_ceiling, *fit.unused_grades
    assert not any(flags)
    assert fit.minimum.converged


def test_a_rater_with_one_grade_and_unused_grades_are_named():
    grades = drawn(FAMILIES[2], crossed(20, 3))[0].reshape(20, 3)
    grades[:, 1] = 2
    fit = fit_table(np.where(grades > 1, grades + 1, grades), FAMILIES[2])
    assert fit.one_grade(1).tolist() == [False, True, False]
    assert fit.unused_grades.tolist() == [2]
    assert fit.log_likelihood == pytest.approx(fit_table(grades, FAMILIES[2]).log_likelihood)


@pytest.mark.parametrize("approximation", ["auto", "laplace"])
@pytest.mark.parametrize("family", FAMILIES[::2], ids=lambda family: family.name)
def test_separation_is_flagged(family, approximation):
    subject, rater = crossed(20, 3)
    values, trials = drawn(family, [subject])
    part = fixed_part(np.column_stack([np.ones(60), rater.codes == 0]), ["Intercept", "first"])
    for scores, separated in (values, False), (np.where(rater.codes == 0, 0, values), True):
        fit = fit_latent(
            Design((subject,), part), family, scores, trials, approximation=approximation
        )
        assert fit.separated == separated


def test_overdispersion_is_found_where_it_is():
    subject, _ = crossed(50, 4)
    rng = np.random.default_rng(0)
    means = np.exp(1 + rng.normal(size=50))[subject.codes]
    plain, spread = (
        overdispersion(fit_latent(random_design(subject), Poisson(), rng.poisson(means * extra)))
        for extra in (1, rng.gamma(2, 0.5, 200))
    )
    assert plain.pvalue > 0.05
    assert spread.pvalue < 1e-6


def moments_of_one_score(fit, eta):
    """The mean and variance of one count or trial, given η."""
    family = fit.problem.family
    if family.link is None:
        return np.exp(eta), np.exp(eta) + fit.shape.sum() * np.exp(2 * eta)
    p = (special.expit if family.link is LOGIT else special.ndtr)(eta)
    return p, p * (1 - p)


@pytest.mark.parametrize("family", [f for f in FAMILIES if not isinstance(f, Ordinal)])
@pytest.mark.parametrize(("rater_weight", "raters"), [(1, 1), (0, 1), (1, 3)])
def test_the_observed_icc_is_the_correlation_of_a_subjects_scores(family, rater_weight, raters):
    """For agreement, for consistency, and for the mean of three raters by Spearman and Brown."""
    terms = crossed(30, 6)
    fit = fit_latent(random_design(*terms), family, *drawn(family, terms))
    nodes, weights = normal_rule(60)
    by_subject, by_rater = np.sqrt(fit.components[:2] * [1, rater_weight])[:, None] * nodes

    def moments(centre):
        return moments_of_one_score(fit, centre + by_subject[:, None] + by_rater)

    mean = fit.problem.mean
    centre = optimize.brentq(lambda c: weights @ moments(c)[0] @ weights - mean, -9, 9)
    means, variances = moments(centre)
    total = weights @ (variances + (means - mean) ** 2) @ weights
    single = weights @ (means @ weights - mean) ** 2 / total
    ratio = Ratio(np.array([1.0, 0, 0]), np.array([0, rater_weight, 1]) / raters)
    expected = raters * single / (1 + (raters - 1) * single)
    assert fit.observed_icc(ratio) == pytest.approx(expected, abs=QUADRATURE_ERROR)


@pytest.mark.parametrize("table", [pairs(40, 10, 10, 40), pairs(98, 2, 2, 98)])
def test_the_observed_icc_of_binary_scores_stays_exact_at_a_high_icc(table):
    """Sheppard's formula, for two normal scores that are each cut at their median."""
    fit = fit_table(table)
    latent = CONSISTENCY.of(fit.components)
    assert fit.observed_icc(CONSISTENCY) == pytest.approx(2 / np.pi * np.arcsin(latent), abs=1e-6)


@pytest.mark.parametrize("size", [1e8, 1e11])
def test_the_dispersion_of_huge_counts_does_not_depend_on_their_size(size):
    """Counts of a million are already gamma variables, to a thousandth."""
    rng = np.random.default_rng(0)
    means = np.exp(rng.normal(size=(30, 1))) * rng.gamma(2, 0.5, (30, 3))
    small, large = (fit_table((means * each).round(), NegativeBinomial()) for each in (1e6, size))
    assert large.minimum.converged
    assert large.shape == pytest.approx(small.shape, rel=1e-3)
    assert large.components == pytest.approx(small.components, abs=1e-3)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_fall_back_to_laplace_for_one_large_subject_raises_a_doubt(family):
    rng = np.random.default_rng(0)
    subject = np.append(np.repeat(np.arange(60), 2), np.full(5001, 60))
    scores = rng.normal(0, 2, 61)[subject] * (subject < 60) + rng.logistic(size=len(subject)) > 0
    model = icc_port.fit("y ~ (1|s)", {"s": subject, "y": 1 * scores}, family=family)
    assert model.scale.approximation == "laplace"
    assert "rough_approximation" in [doubt.kind for doubt in model.doubts]


def test_large_counts_fall_back_to_laplace_and_report_progress():
    rng, calls = np.random.default_rng(0), []
    table = rng.poisson(1e4 * np.exp(rng.normal(size=(20, 1))), (20, 3))
    fit = fit_table(table, Poisson(), progress=lambda: calls.append(1))
    assert fit.by_quadrature == ()
    assert calls
    # Such counts show each subject's log mean to about 0.01.
    assert fit.components[0] == pytest.approx(np.log(table.mean(axis=1)).var(ddof=1), rel=0.01)
    with pytest.raises(IccError, match="too large for quadrature"):
        fit_table(table, Poisson(), approximation="quadrature")


@pytest.mark.parametrize(
    ("family", "table", "message"),
    [
        (Binomial(LOGIT), [[0, 1], [2, 1]], "Rating 3 is 2, but each binomial score"),
        (Poisson(), [[0, 1.5], [2, 1]], "Rating 2 is 1.5"),
        (Ordinal(LOGIT), [[-1, 1], [2, 1]], "Rating 1 is -1"),
        (Poisson(), [[0, 0], [0, 0]], "Every score is the same"),
        (Binomial(LOGIT), [[0], [1], [1]], "Each level of 'subject' has one rating"),
    ],
)
def test_scores_that_give_no_fit_are_an_error(family, table, message):
    with pytest.raises(IccError, match=message):
        fit_table(table, family)


def test_grades_need_an_intercept():
    design = Design(crossed(3, 2), fixed_part(np.arange(6.0)[:, None], ["x"]))
    with pytest.raises(IccError, match="needs an intercept"):
        fit_latent(design, Ordinal(LOGIT), np.arange(6) % 3)
