"""Read the file and compute all that the flags ask for, in no particular format."""

from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._api.gwet import gwet
from .._api.models import fit
from .._api.studies import icc
from .._data.formula import parse_formula
from .._doubts import Doubt
from .._errors import IccError
from .._intervals.table import DEFAULT_PSI
from .._options import listing
from .._results.coefficient import Coefficient
from .._results.model import Model
from .._results.notes import trained_note
from .._results.study import Study
from .._results.values import FTest, Interval, Measure
from .explaining import Explanation, explain
from .reading import Reading, read_for_model, read_study
from .wording import with_flags

FORMAT_VERSION = 1
Methods = dict[Coefficient, str | None]


@dataclass(frozen=True)
class Finding:
    """One ICC. The last three fields are filled only if their flags are given."""

    coefficient: Coefficient
    interval: Interval
    robust: Interval
    test: FTest
    all_intervals: tuple[Interval, ...]
    sem: Measure | None
    report: str | None


@dataclass(frozen=True)
class Analysis:
    reading: Reading
    result: Study | Model
    findings: tuple[Finding, ...]
    level: float
    null: float
    method: str | None
    psi: tuple[float, float] | None  # None unless a trained_raters interval is shown
    forms: list[str] | None
    numerator: list[str] | None
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]
    explanation: Explanation

    @property
    def estimator(self) -> str:
        return self.result.estimator if isinstance(self.result, Study) else "reml"

    @property
    def counts(self) -> dict[str, int | None]:
        """A model formula does not say which factors are subjects and raters."""
        result = self.result
        return {
            "n_subjects": result.n_subjects if isinstance(result, Study) else None,
            "n_raters": result.n_raters if isinstance(result, Study) else None,
            "n_ratings": result.n_ratings,
            "n_missing": result.n_missing,
        }


def psi_if_used(method: str | None, psi: tuple[float, float] | None) -> tuple[float, float] | None:
    return psi if method == "trained_raters" else None


def analyse(options: Namespace, frame: pd.DataFrame, reading: Reading) -> Analysis:
    result: Study | Model
    if options.formula is None:
        result, methods = _study(options, frame)
    else:
        result, methods = _model(options, frame)
        reading = replace(reading, notes=reading.notes + _slope_notes(result, frame))
    findings = tuple(_finding(c, method, options) for c, method in methods.items())
    notes = [note for c, method in methods.items() for note in c._notes_at(options.level, method)]
    shown = {i.method for f in findings for i in (f.interval, *f.all_intervals)}
    psi = (options.psi or DEFAULT_PSI) if "trained_raters" in shown else None
    if psi is not None:
        notes.append(trained_note(psi))
    elif options.psi is not None:
        raise IccError("--psi has no effect: no form here measures agreement. Leave it out.")
    explanation = explain(result, options)
    said = tuple(map(with_flags, dict.fromkeys([*notes, *explanation.notes])))
    found = (*reading.doubts, *explanation.merged_with(findings[0].coefficient.doubts))
    doubts = tuple(dict.fromkeys(map(worded, found)))
    asked = options.level, options.null, options.method, psi, options.form, options.numerator
    return Analysis(reading, result, findings, *asked, said, doubts, explanation)


def worded(doubt: Doubt) -> Doubt:
    return Doubt(doubt.kind, with_flags(doubt.cause), with_flags(doubt.remedy), doubt.about_input)


def _finding(coefficient: Coefficient, method: str | None, options: Namespace) -> Finding:
    level, psi = options.level, psi_if_used(method, options.psi)
    return Finding(
        coefficient,
        coefficient.confidence_interval(level, method, psi=psi),
        coefficient.confidence_interval(level, "robust"),
        coefficient.test(options.null),
        tuple(
            coefficient.confidence_interval(level, other, psi=psi_if_used(other, options.psi))
            for other in (coefficient.methods if options.all_methods else ())
        ),
        coefficient.sem(level, method=method if method == "robust" else None)
        if options.sem
        else None,
        coefficient.report(level, method, psi=psi) if options.report else None,
    )


def _study(options: Namespace, frame: pd.DataFrame) -> tuple[Study, Methods]:
    missing: Any = options.missing or "keep"
    if options.gwet is None:
        estimator: Any = options.estimator or "auto"
        study = icc(frame, estimator=estimator, missing=missing)
    else:
        study = gwet(frame, options.gwet, missing=missing, interaction=options.interaction)
    methods = study.to_frame(method=options.method, forms=options.form)["method"]
    return study, {study[str(form)]: method for form, method in methods.items()}


def _model(options: Namespace, frame: pd.DataFrame) -> tuple[Model, Methods]:
    model, average_over = fit(options.formula, frame), dict(options.average_over or ())
    ratio = model.icc(options.numerator, options.denominator, average_over, units=options.units)
    return model, {ratio: options.method}


def _slope_notes(model: Model, frame: pd.DataFrame) -> tuple[str, ...]:
    return tuple(
        f"{name!r} holds numbers, so it has one slope. Write factor({name}) if they are labels."
        for name in model.fixed_effects.index
        if name in frame
        and frame[name].dtype.kind in "iuf"
        and (frame[name].dropna() % 1 == 0).all()
        and 2 < frame[name].nunique() < 13
    )


def read(options: Namespace) -> tuple[pd.DataFrame, Reading]:
    if options.formula is None:
        return read_study(options)
    formula = parse_formula(options.formula)
    if options.numerator is None:
        terms = listing(":".join(factors) for factors in formula.random)
        raise IccError(f"--formula needs the ICC's terms. Give --numerator some of {terms}.")
    return read_for_model(options, formula)
