"""What needs R: real ratings from its packages, the bootstrap intervals of boot, and cocron."""

import io
import itertools
import subprocess

import numpy as np
import pandas as pd

from icc_port._fit.ratios import form_ratio
from icc_port._inference.difference import ComparedIcc, difference_limits
from icc_port._util.arrays import Floats

from .scores import KINDS, NORMAL, Rng, shares_of
from .simulated import FORMS, by_method, fitted, judged, true_icc

# Each is a table with a row per subject, and a column per item or occasion.
REAL = {
    "`psych::bfi`, neuroticism": "psych::bfi[16:20]",
    "`psych::bfi`, agreeableness": "psych::bfi[2:5]",
    "`psych::sat.act`, two SAT scores": "psych::sat.act[5:6]",
    "`psych::lsat7`, right or wrong": '{data("bock", package = "psych"); lsat7}',
    "`psy::ehd`, four depression items": 'get(data("ehd", package = "psy"))[1:4]',
    "`multilevel::lq2002`, hostility": 'get(data("lq2002", package = "multilevel"))[17:21]',
    "`lme4::VerbAgg`, yes or no": 'xtabs(r2 == "Y" ~ id + item, lme4::VerbAgg)[, 1:6]',
    "`MASS::epil`, seizure counts": "xtabs(y ~ subject + period, MASS::epil)",
    "`MASS::Sitka`, tree size": "xtabs(size ~ tree + Time, MASS::Sitka)",
    "`MASS::biopsy`, cell size and shape": "MASS::biopsy[3:4]",
}
_BOOTSTRAP = """
input <- as.matrix(read.csv(file("stdin"), header = FALSE))
n <- {n}; d <- {d}
icc <- function(x, rows) {{
  x <- x[rows, ]
  s <- d * var(.rowMeans(x, n, d)); r <- n * var(.colMeans(x, n, d))
  e <- (var(c(x)) * (n * d - 1) - s * (n - 1) - r * (d - 1)) / ((n - 1) * (d - 1))
  if (s + e > 0) (s - e) / (s + (d - 1) * e + {agreement} * d * (r - e) / n) else 0
}}
set.seed(1)
limits <- apply(input, 1, function(scores) {{
  resampled <- boot::boot(matrix(scores, n, byrow = TRUE), icc, R = 999)
  ends <- function(type) {{
    found <- tryCatch(tail(c(boot::boot.ci(resampled, type = type)[[4]]), 2), error = \\(e) NULL)
    if (length(found)) found else c(NA, NA)
  }}
  capture.output(found <- suppressWarnings(c(ends("perc"), ends("bca"))))
  found
}})
write.table(t(limits), sep = ",", row.names = FALSE, col.names = FALSE)
"""
_COCRON = """
alphas <- as.matrix(read.csv(file("stdin"), header = FALSE))
test <- function(pair) cocron::cocron.two.coefficients(unname(pair), c({n}, {n}))@p.value
cat(apply(alphas, 1, test), sep = "\\n")
"""


def _from_r(code: str, given: str = "") -> Floats:
    done = subprocess.run(
        ["Rscript", "-e", code], input=given, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise SystemExit(f"R failed: {done.stderr}")
    return pd.read_csv(io.StringIO(done.stdout), header=None).to_numpy(dtype=float)


def real_ratings(studies: int, rng: Rng) -> pd.DataFrame:
    """Each data set's complete rows are a population, from which subjects are drawn."""
    rows = []
    for name, table in REAL.items():
        population = _from_r(
            f'write.table(na.omit(unclass(as.matrix({table}))), sep = ",", '
            "row.names = FALSE, col.names = FALSE)"
        )
        (size, d), covariance = population.shape, np.cov(population.T)
        truth = max(covariance[np.triu_indices(d, 1)].mean() / covariance.diagonal().mean(), 0)
        for n in 30, 100:
            tables = population[rng.integers(size, size=(studies, n))]
            setting = {"scores": f"{name} ({size:,}×{d}, {truth:.2f})", "setting": n}
            rows += [setting | row for row in by_method(tables, "consistency", truth)]
    return pd.DataFrame(rows)


def bootstrap(studies: int, rng: Rng) -> pd.DataFrame:
    """boot resamples the subjects of the very tables that our intervals are given."""
    n, d, rows = 30, 5, []
    names = [name for name in KINDS if not name.endswith(("only", "scores", "variances"))]
    for name, form in [*itertools.product(names, ["consistency"]), (NORMAL, "agreement")]:
        shares = shares_of(0.7, 2 * FORMS[form])
        tables, truth = (
            KINDS[name].tables(rng, shares, studies, n, d),
            true_icc(KINDS[name], shares, form),
        )
        given = pd.DataFrame(tables.reshape(studies, -1)).to_csv(header=False, index=False)
        ends = _from_r(_BOOTSTRAP.format(n=n, d=d, agreement=int(form == "agreement")), given).T
        found = list(by_method(tables, form, truth))
        for method, (low, high) in {"percentile": ends[:2], "BCa": ends[2:]}.items():
            found.append({"method": method, **judged((low, high), truth)})
        rows += [{"scores": f"{name}, {form}"} | row for row in found]
    return pd.DataFrame(rows)


def false_differences(studies: int, rng: Rng) -> pd.DataFrame:
    """How often two separate normal studies with one ICC(C,k) are told apart at 5%."""
    n, rows = 100, []
    for d in 2, 3, 6, 20:
        shares = shares_of(0.7, 0)
        pair = [fitted(KINDS[NORMAL].tables(rng, shares, studies, n, d)) for _ in range(2)]
        found = {}
        for method in "exact", "robust":
            one, other = (ComparedIcc(fit, form_ratio("consistency", 3), d, method) for fit in pair)
            low, high = difference_limits(one, other, 0.05)
            found[f"`compare`, `{method}`"] = np.mean((low > 0) | (high < 0))
        alphas = pd.DataFrame([one.estimate, other.estimate]).T.to_csv(header=False, index=False)
        found["cocron"] = np.mean(_from_r(_COCRON.format(n=n), alphas) < 0.05)
        rows += [{"scores": test, "setting": d, "share": share} for test, share in found.items()]
    return pd.DataFrame(rows)
