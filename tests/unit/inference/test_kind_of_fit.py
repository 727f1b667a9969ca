"""The kind of a fit, the advice that reads it, and what one entry in the table of methods gives."""

import json

import numpy as np
import pytest

import icc_port
from icc_port._cli import main
from icc_port._fit.batch import fit_complete
from icc_port._fit.fit import TWO_WAY, FitKind
from icc_port._fit.rater_models import table_kind
from icc_port._fit.ratios import form_ratio
from icc_port._inference import methods
from icc_port._inference.advice import conventional_method, recommended_methods
from icc_port._inference.methods import METHODS, Method, applicable_methods

TABLE = np.random.default_rng(0).normal(size=(12, 3)) + np.arange(12)[:, None]


def advice_on(kind, form):
    ratio = form_ratio(form, len(kind.names))
    asked = applicable_methods, conventional_method, recommended_methods
    return kind.names, *(ask(kind, ratio) for ask in asked)


@pytest.mark.parametrize("form", ["one-way", "agreement", "consistency"])
@pytest.mark.parametrize(("raters", "replicates"), [(2, 1), (4, 2), (5, 1)])
@pytest.mark.parametrize("covariates", [False, True])
def test_a_kind_stated_without_scores_gets_the_advice_of_a_fit(
    form, raters, replicates, covariates
):
    tables = np.random.default_rng(1).normal(size=(1, 9, raters, replicates))
    basis = np.linalg.qr(np.vander(np.arange(9.0), 2))[0] if covariates else None
    _, fit = fit_complete(tables, one_way=form == "one-way", basis=basis)
    stated = table_kind(raters, replicates, one_way=form == "one-way", covariates=covariates)
    assert advice_on(stated, form) == advice_on(fit.kind, form)


@pytest.mark.parametrize(("raters", "method"), [(4, "robust_fixed"), (5, "robust")])
@pytest.mark.parametrize("terms", ["(1|s) + (1|r) + (1|s:r)", "(1|s:r) + (1|r) + (1|s)"])
def test_the_raters_of_a_formula_are_counted_whatever_their_name_and_place(terms, raters, method):
    s, r, _ = np.indices((3, raters, 2)).reshape(3, -1)
    scores = s + np.random.default_rng(2).normal(size=len(s))
    model = icc_port.fit(f"y ~ {terms}", {"y": scores, "s": s, "r": r})
    assert model.icc("s").confidence_interval(method="recommended").method == method


def test_an_estimator_without_strata_is_offered_no_method_that_needs_them():
    kind = FitKind(TWO_WAY, "laplace", False, 3, layout=None, has_strata=False, units=None)
    assert applicable_methods(kind, form_ratio("agreement", 3)) == ["reml_f", "beta"]
    assert not any([kind.limits_from_reml, kind.henderson, kind.truncates_at_zero])


@pytest.fixture(params=["strata", "ratings"])
def halved(request, monkeypatch):
    """A new method, whose limits are half the estimate and 1."""

    def limits(fit, ratio, alpha, psi):
        strata = fit.strata if request.param == "strata" else fit.units.left_out.strata
        estimate = ratio.of(strata.components)
        return estimate / 2, np.ones_like(estimate)

    method = Method(limits, methods.AGREEMENT, "halved", reads=request.param)
    monkeypatch.setitem(METHODS, "halved", method)


def test_one_entry_puts_a_method_in_every_function(halved):
    agreement = icc_port.icc(TABLE)["ICC(A,1)"]
    expected = pytest.approx([agreement.estimate / 2, 1])
    assert list(agreement.confidence_interval(method="halved")) == expected
    assert list(agreement.intervals().loc["halved", ["low", "high"]]) == expected
    assert list(icc_port.icc_many(TABLE[None], method="halved").loc[0, ["low", "high"]]) == expected
    simulated = agreement.coverage(methods="halved", n_simulations=20).loc["halved"]
    assert (simulated["median_high"], simulated["failed"]) == (1, 0)


def test_one_entry_puts_a_method_in_the_command(halved, tmp_path, capsys):
    path = tmp_path / "scores.csv"
    np.savetxt(path, TABLE, delimiter=",", header="Ann,Bob,Cy", comments="")
    assert main([str(path), "--form", "ICC2", "--method", "halved", "--format", "json"]) == 0
    (found,) = json.loads(capsys.readouterr().out)["coefficients"]
    assert (found["low"], found["high"]) == pytest.approx((found["estimate"] / 2, 1))


def test_one_entry_puts_a_method_in_the_plot(halved):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    axes = icc_port.plot.intervals(icc_port.icc(TABLE)["ICC(A,1)"], ax=figure.subplots())
    assert "Halved" in [label.get_text() for label in axes.get_yticklabels()]
