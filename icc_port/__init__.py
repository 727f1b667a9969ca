"""Intraclass correlation with intervals, proved against R and the papers.

Start with `icc` for subjects by raters, or `fit` for any other design. `icc_many` takes many
features at once, `sample_size` plans a study, and `icc_port.r` ports R scripts.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import datasets, r
from ._api.compare import compare
from ._api.each import icc_each
from ._api.formula_models import fit, from_components
from ._api.images import icc_images
from ._api.kappa_each import agreement_each
from ._api.kappas import agreement
from ._api.many import icc_many
from ._api.planning import (
    demonstration_probability,
    design_effect,
    expected_width,
    power,
    sample_size,
)
from ._api.simulate import simulate_coverage
from ._api.studies import choose_form, from_mean_squares, gwet, icc
from ._fit.reml.newton import OptimizerRecord
from ._io.reader import read_ratings
from ._results.coefficient import Coefficient
from ._results.comparison import Comparison
from ._results.kappa import AgreementCoefficient
from ._results.kappa_study import CategoryAgreement
from ._results.limits_of_agreement import LimitsOfAgreement
from ._results.maps import ImageMaps
from ._results.model import Model, VarianceComponents
from ._results.study import Study
from ._results.values import FTest, Interval, LatentScale, Measure
from ._util.errors import Doubt, IccError, IccWarning
from ._version import __version__

__all__ = [
    "AgreementCoefficient",
    "CategoryAgreement",
    "Coefficient",
    "Comparison",
    "Doubt",
    "FTest",
    "IccError",
    "IccWarning",
    "ImageMaps",
    "Interval",
    "LatentScale",
    "LimitsOfAgreement",
    "Measure",
    "Model",
    "OptimizerRecord",
    "Study",
    "VarianceComponents",
    "__version__",
    "agreement",
    "agreement_each",
    "choose_form",
    "compare",
    "datasets",
    "demonstration_probability",
    "design_effect",
    "expected_width",
    "fit",
    "from_components",
    "from_mean_squares",
    "gwet",
    "icc",
    "icc_each",
    "icc_images",
    "icc_many",
    "power",
    "r",
    "read_ratings",
    "sample_size",
    "simulate_coverage",
]

if _TYPE_CHECKING:
    from . import plot as plot
else:

    def __getattr__(name: str) -> object:
        # matplotlib is optional and slow to import, so `plot` loads on first use.
        if name == "plot":
            return _import_module(".plot", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
