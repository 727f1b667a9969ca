"""The REML criterion of a two-way design, from a few small matrices.

F has the raters' columns, then the fixed effects, and last the scores. Subjects and error alone
give the ratings a covariance whose eigenvalue is the error variance within subjects, and that plus
m times the subject variance on the means of m ratings. W is its inverse. So all that is needed of
F is its cross-products in each of these spaces.

Leading axes broadcast: they index the tables of a stack, or the trial variances of one table.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import diagonal, dot
from ..._types import Floats


class Criterion(NamedTuple):
    """The criterion is the sum of the first two, and a constant."""

    log_determinant: Floats  # log |V| + log |X'V⁻¹X|
    squares: Floats  # y'Py
    system: Floats  # The mixed model equations of the raters and fixed effects.


def absorb_subjects(
    products: Floats, dimensions: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """-log |W| and F'WF, from each space's cross-products, dimension and eigenvalue."""
    gram = (1 / variances)[..., None, :] @ products.reshape(*products.shape[:-2], -1)
    return dot(dimensions, np.log(variances)), gram.reshape(*gram.shape[:-2], *products.shape[-2:])


def absorb_raters(log_determinant: Floats, gram: Floats, rater: Floats, levels: int) -> Criterion:
    """Add the variance `rater` along the first `levels` columns of F."""
    on_raters = np.diag(np.arange(gram.shape[-1]) < levels)
    bordered = gram + on_raters / rater[..., None, None]
    pivots = diagonal(np.linalg.cholesky(bordered)) ** 2
    added = np.log(pivots[..., :-1]).sum(axis=-1) + levels * np.log(rater)
    return Criterion(log_determinant + added, pivots[..., -1], bordered[..., :-1, :-1])
