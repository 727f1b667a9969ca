"""Print the bias and coverage of latent-scale ICCs, on settings that no constant was tuned on."""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from icc_port._data.design import Design, Term, crossing, random_design
from icc_port._fit.latent.families import (
    LINKS,
    Binomial,
    Family,
    NegativeBinomial,
    Ordinal,
    Poisson,
)
from icc_port._fit.latent.glmm import fit_latent
from icc_port._fit.latent.profile_likelihood import profile_of
from icc_port._fit.ratios import form_ratio
from icc_port._util.arrays import Floats

ALPHA = 0.05
# Coverage needs only the test of the true value. Limits cost more, so only these studies get them.
STUDIES_WITH_LIMITS = 25
# The interaction's variance in a design with replicates, over the error's.
INTERACTION = 0.4
SUBJECTS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.exponential(size=n) - 1,
    "heavy-tailed": lambda rng, n: rng.standard_t(5, size=n) / np.sqrt(5 / 3),
}


@dataclass(frozen=True)
class Setting:
    subjects: int
    raters: int
    grades: int
    prevalence: float  # About the share of ratings above the lowest grade. Those share it equally.
    icc: float  # Of agreement.
    psi: float  # The raters' variance over the error's.
    link: str
    replicates: int = 1
    shape: str = "normal"

    @property
    def family(self) -> Family:
        return (Binomial if self.grades == 2 else Ordinal)(LINKS[self.link])

    @property
    def design(self) -> Design:
        subject, rater, _ = np.indices((self.subjects, self.raters, self.replicates)).reshape(3, -1)
        terms = [Term(("subject",), subject), Term(("rater",), rater)]
        return random_design(*terms, *([crossing(*terms)] if self.replicates > 1 else []))

    @property
    def components(self) -> Floats:
        noise = [self.psi, INTERACTION, 1] if self.replicates > 1 else [self.psi, 1]
        return np.multiply(
            LINKS[self.link].variance, [sum(noise) * self.icc / (1 - self.icc), *noise]
        )

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The grades of one study, and the components for its own raters."""
        terms, sds = self.design.terms, np.sqrt(self.components)
        effects = [sds[0] * SUBJECTS[self.shape](rng, self.subjects)]
        effects += [rng.normal(0, sd, t.levels) for t, sd in zip(terms[1:], sds[1:-1], strict=True)]
        latent = LINKS[self.link].quantile(rng.uniform(size=len(terms[0].codes)))
        latent += sum(effect[term.codes] for effect, term in zip(effects, terms, strict=True))
        above = self.prevalence * np.arange(self.grades - 1, 0, -1) / (self.grades - 1)
        thresholds = -special.ndtri(above) * np.linalg.norm(sds)
        own = self.components
        own[1] = effects[1].var(ddof=1)
        return np.digitize(latent, thresholds).astype(float), own


@dataclass(frozen=True)
class CountSetting:
    subjects: int
    raters: int
    mean: float  # Of the counts, over all subjects and raters.
    dispersion: float  # 1/θ, which is 0 for the Poisson.
    icc: float
    psi: float

    @property
    def family(self) -> Family:
        return NegativeBinomial() if self.dispersion else Poisson()

    @property
    def design(self) -> Design:
        subject, rater = np.indices((self.subjects, self.raters)).reshape(2, -1)
        return random_design(Term(("subject",), subject), Term(("rater",), rater))

    @property
    def components(self) -> Floats:
        error = np.log1p(1 / self.mean + self.dispersion)
        return np.multiply(error, [(self.psi + 1) * self.icc / (1 - self.icc), self.psi, 1])

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The counts of one study, and the components for its own raters and their mean count."""
        variances = self.components[:2]
        subjects = rng.normal(0, np.sqrt(variances[0]), (self.subjects, 1))
        raters = rng.normal(0, np.sqrt(variances[1]), self.raters)
        means = self.mean * np.exp(subjects + raters - variances.sum() / 2).ravel()
        if self.dispersion:
            means *= rng.gamma(1 / self.dispersion, self.dispersion, len(means))
        own_mean = self.mean * np.exp(raters - variances[1] / 2).mean()
        own = variances[0], raters.var(ddof=1), np.log1p(1 / own_mean + self.dispersion)
        return rng.poisson(means).astype(float), np.array(own)


SETTINGS: list[Setting | CountSetting] = [
    Setting(50, 2, 6, 0.8, 0.9, 0.3, "probit"),
    Setting(60, 3, 3, 0.5, 0.75, 1.0, "logit"),
    Setting(50, 10, 7, 0.85, 0.5, 0.5, "logit"),
    Setting(50, 8, 2, 0.1, 0.5, 0.25, "probit"),
    Setting(180, 2, 4, 0.6, 0.7, 0.4, "logit"),
    Setting(50, 2, 2, 0.4, 0.6, 0.2, "probit"),
    Setting(60, 2, 2, 0.1, 0.4, 0.1, "logit"),
    Setting(120, 2, 2, 0.1, 0.85, 0.3, "probit"),
    Setting(80, 3, 2, 0.1, 0.2, 0.3, "probit"),
    Setting(70, 4, 5, 0.7, 0.1, 0.1, "probit"),
    Setting(50, 5, 2, 0.25, 0.9, 0.5, "logit"),
    Setting(50, 2, 2, 0.4, 0.6, 0.2, "logit", replicates=2),
    Setting(100, 3, 2, 0.15, 0.6, 0.2, "probit", shape="skewed"),
    Setting(100, 3, 5, 0.8, 0.6, 0.2, "probit", shape="skewed"),
    Setting(100, 3, 5, 0.8, 0.6, 0.2, "probit", shape="heavy-tailed"),
    CountSetting(50, 2, 4, 0, 0.7, 0.2),
    CountSetting(60, 3, 0.5, 0, 0.4, 0.1),
    CountSetting(50, 4, 20, 0, 0.9, 0.5),
    CountSetting(50, 3, 3, 0.5, 0.5, 0.2),
    CountSetting(80, 2, 1, 0.3, 0.2, 0.1),
]


def _study(
    setting: Setting | CountSetting, rng: np.random.Generator, with_limits: bool
) -> dict[str, float]:
    """The errors of the estimates, and whether each interval covers. Both intervals of agreement
    are around one estimate, but that for these raters aims at their own variance."""
    grades, own = setting.draw(rng)
    while np.ptp(grades) == 0:
        grades, own = setting.draw(rng)
    design, components = setting.design, setting.components
    fit = fit_latent(design, setting.family, grades)
    laplace = fit_latent(design, setting.family, grades, approximation="laplace")
    agreement, consistency = (form_ratio(k, len(components)) for k in ("agreement", "consistency"))
    found = {"failures": 0.0}
    for name, model, ratio, fixed_raters, true_components in (
        ("Laplace", laplace, agreement, None, components),
        ("general", fit, agreement, None, components),
        ("these raters", fit, agreement, 1, own),
        ("consistency", fit, consistency, None, own),
    ):
        profile, truth = profile_of(model, ratio, fixed_raters), float(ratio.of(true_components))
        found[f"bias, {name}"] = float(ratio.of(model.components)) - truth
        found[f"covers, {name}"] = abs(profile.test(truth).pvalue - 0.5) < (1 - ALPHA) / 2
        found[f"width, {name}"] = float(np.ptp(profile.limits(ALPHA))) if with_limits else np.nan
        found["failures"] = max(found["failures"], not profile.converged)
    return found


def simulate(number: int, studies: int) -> dict[Any, object]:
    """Median errors and widths, and the shares of studies that cover and that fail to converge."""
    setting, rng = SETTINGS[number], np.random.default_rng([2, number])
    found = pd.DataFrame([_study(setting, rng, i < STUDIES_WITH_LIMITS) for i in range(studies)])
    summary = found.median().where(found.columns.str.match("bias|width"), found.mean())
    return vars(setting) | {name: f"{value:.3f}" for name, value in summary.items()}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.coverage.latent", description=__doc__)
    parser.add_argument("--studies", type=int, default=1_000, help="for each setting")
    parser.add_argument("settings", type=int, nargs="*", help="their numbers, from 0")
    options = parser.parse_args()
    columns: list[Any] = []
    for number in options.settings or range(len(SETTINGS)):
        row = simulate(number, options.studies)
        if columns != list(row):
            columns = list(row)
            print("|", " | ".join(row), "|\n" + "|---" * len(row) + "|")
        print("|", " | ".join(map(str, row.values())), "|", flush=True)


if __name__ == "__main__":
    main()
