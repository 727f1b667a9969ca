"""Studies for hypothesis to draw, and the ANOVA written from its definition."""

from dataclasses import dataclass

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import icc_port
from tests.support.data import COLUMNS, long_form

SIX_FORMS = ("ICC(1,1)", "ICC(A,1)", "ICC(C,1)", "ICC(1,k)", "ICC(A,k)", "ICC(C,k)")
LAYOUTS = ("complete", "incomplete", "replicated", "replicated with gaps")


def fewer(divisor):
    """A share of the profile's examples, for a costly or much parametrised property."""
    return settings(max_examples=max(settings().max_examples // divisor, 1))


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


seeds = st.integers(0, 2**32 - 1)
usual_levels = st.sampled_from([0.8, 0.9, 0.95, 0.99]) | st.floats(0.8, 0.999)
any_level = usual_levels | st.floats(1e-6, 1 - 1e-12)
psis = st.just(0.0) | powers_of_ten(-3, 6)


@dataclass(frozen=True)
class Anova:
    """A two-way table in the notation of Rousson et al.: n subjects, d raters."""

    n: int
    d: int
    s: float
    r: float
    e: float

    @classmethod
    def of(cls, table):
        n, d = table.shape
        rows, columns = table.mean(axis=1, keepdims=True), table.mean(axis=0)
        error = ((table - rows - columns + table.mean()) ** 2).sum() / ((n - 1) * (d - 1))
        return cls(n, d, d * rows.var(ddof=1), n * columns.var(ddof=1), error)

    @property
    def df(self):
        return np.array([self.n - 1, self.d - 1, (self.n - 1) * (self.d - 1)])

    @property
    def icc(self):
        rater = self.d / self.n * (self.r - self.e)
        return (self.s - self.e) / (self.s + (self.d - 1) * self.e + rater)

    @property
    def within(self):
        return (self.r + (self.n - 1) * self.e) / self.n

    def study(self):
        return icc_port.from_mean_squares(
            subject=self.s, rater=self.r, residual=self.e, n_subjects=self.n, n_raters=self.d
        )

    def agreement(self):
        return self.study()["ICC(A,1)"]


@st.composite
def anovas(draw):
    """Either component may be negative."""
    n, d = draw(st.integers(2, 300)), draw(st.integers(2, 12))
    return Anova(n, d, draw(powers_of_ten(-1, 3)), draw(powers_of_ten(-2, 3)), 1.0)


@st.composite
def extreme_anovas(draw):
    n, d = round(draw(powers_of_ten(0.31, 6))), round(draw(powers_of_ten(0.31, 3)))
    mean_square = st.sampled_from([0.0, 1.0]) | powers_of_ten(-15, 15)
    return Anova(n, d, *draw(st.tuples(mean_square, mean_square, mean_square).filter(any)))


def _with_gaps(table, rng):
    """The first row and column and one more cell stay, so every component can be estimated."""
    gaps = rng.random(table.shape) < 0.25
    gaps[0], gaps[:, 0], gaps[1, 1] = False, False, False
    gaps.flat[-1] = True
    return np.where(gaps, np.nan, table)


@st.composite
def tables(draw, layout="complete", subjects=(4, 12)):
    """Normal scores by subject and rater, with a third axis for replicates."""
    rng = np.random.default_rng(draw(seeds))
    n, d = draw(st.integers(*subjects)), draw(st.integers(2, 5))
    m = draw(st.integers(2, 3)) if "replicated" in layout else 1
    table = rng.standard_normal((n, d, m))
    for shape in [(n, 1, 1), (1, d, 1), (n, d, 1)][: 3 if m > 1 else 2]:
        table += draw(st.sampled_from([2, 1, 5, 0.3, 0])) * rng.standard_normal(shape)
    if layout in ("incomplete", "replicated with gaps"):
        table = _with_gaps(table, rng)
    return table if m > 1 else table[..., 0]


@st.composite
def degenerate_tables(draw, layout="complete"):
    """Scores with few values, from 2 by 2 up, in which any source of variation may be absent."""
    gaps = layout in ("incomplete", "replicated with gaps")
    n, d = draw(st.integers(2 + gaps, 5)), draw(st.integers(2, 4))
    m = 2 if "replicated" in layout else 1
    table = np.zeros((n, d, m))
    for shape in ((n, 1, 1), (1, d, 1), (n, d, 1), (n, d, m)):
        if draw(st.booleans()):
            table += draw(arrays(int, shape, elements=st.integers(0, 3)))
    if gaps:
        table = _with_gaps(table, np.random.default_rng(draw(seeds)))
    if np.nanmin(table) == np.nanmax(table):  # Equal scores have no ICC, and are refused.
        table[0] += 1
    return table if m > 1 else table[..., 0]


def skewed_tables(layout):
    return tables(layout, subjects=(6, 14)).map(lambda table: np.exp(table / 4))


@st.composite
def coarse_tables(draw, layout="complete", fewest=0):
    """Near-perfect grades: up to half the subjects have a rating that is off by a step or two."""
    rng = np.random.default_rng(draw(seeds))
    n, d = draw(st.sampled_from([20, 8, 40, 70])), draw(st.integers(2, 4))
    m, grades = 2 if "replicated" in layout else 1, draw(st.sampled_from([5, 2, 11]))
    table = np.zeros((n, d, m)) + rng.permutation(np.arange(n) % grades)[:, None, None]
    off = draw(st.sampled_from([1, fewest, 3]) | st.integers(fewest, n // 2))
    table[np.arange(off), rng.integers(d, size=off), 0] += rng.choice([-2, -1, -1, 1, 1, 2], off)
    if layout in ("incomplete", "replicated with gaps"):
        table = _with_gaps(table, rng)
    return table if m > 1 else table[..., 0]


def awkward_tables(layout):
    return skewed_tables(layout) | coarse_tables(layout) | degenerate_tables(layout)


def study_of(table, **options):
    return icc_port.icc(long_form(table), **COLUMNS, **options)


def single_forms(study):
    return [coefficient for coefficient in study.values() if coefficient.k == 1]
