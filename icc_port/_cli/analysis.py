"""Read the file and compute all that the flags ask for, in no particular format."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._api.gwet import gwet
from .._api.models import fit
from .._api.studies import icc
from .._data.formula import parse_formula
from .._doubts import Doubt
from .._errors import IccError
from .._intervals.table import DEFAULT_PSI, PsiRange
from .._options import listing
from .._results.answer import Answer
from .._results.model import Model
from .._results.notes import trained_note
from .._results.row import Row, psi_if_used, rows_of, takes_psi
from .._results.study import Study
from .explaining import Explanation, explain
from .reading import Reading, read_for_model, read_study
from .wording import with_flags

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Analysis:
    reading: Reading
    result: Study | Model
    answer: Answer  # For people.
    rows: Sequence[Row]  # For programs: by --method or else the default, and clipped to [0, 1].
    options: Namespace
    psi: PsiRange | None  # None unless an interval that assumes it is given.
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


def by_every_method(row: Row, options: Namespace) -> list[Row]:
    """Empty without --all-methods."""
    with_psi = replace(row, psi=options.psi or DEFAULT_PSI)
    return [with_psi.by(m) for m in row.coefficient.methods] if options.all_methods else []


def analyse(options: Namespace, frame: pd.DataFrame, reading: Reading) -> Analysis:
    asked = options.level, options.method, options.null, psi_if_used(options.method, options.psi)
    result: Study | Model
    if options.formula is None:
        result = _study(options, frame)
        answer = result._answer(*asked, options.form)
        rows = answer.asked if options.form else answer.asked[: len(result)]
    else:
        result, average_over = fit(options.formula, frame), dict(options.average_over or ())
        c = result.icc(options.numerator, options.denominator, average_over, units=options.units)
        rows = rows_of([c], *asked)
        answer = Answer(rows, options.method)
        reading = replace(reading, notes=reading.notes + _slope_notes(result, frame))
    given = [each for row in rows for each in (row, *by_every_method(row, options))]
    trained = [row for row in given if takes_psi(row.method)]
    if options.psi is not None and not trained:
        raise IccError("--psi has no effect: no form here measures agreement. Leave it out.")
    explanation = explain(result, options)
    notes = [*answer.notes, *(trained_note(r.method, r.psi) for r in trained), *explanation.notes]
    said = tuple(map(with_flags, dict.fromkeys(notes)))
    found = (*reading.doubts, *explanation.merged_with(answer.result.coefficient.doubts))
    doubts = tuple(dict.fromkeys(map(worded, found)))
    psi = trained[0].psi if trained else None
    return Analysis(reading, result, answer, rows, options, psi, said, doubts, explanation)


def worded(doubt: Doubt) -> Doubt:
    return Doubt(doubt.kind, with_flags(doubt.cause), with_flags(doubt.remedy), doubt.about_input)


def _study(options: Namespace, frame: pd.DataFrame) -> Study:
    missing: Any = options.missing or "keep"
    if options.gwet is not None:
        return gwet(frame, options.gwet, missing=missing, interaction=options.interaction)
    estimator: Any = options.estimator or "auto"
    return icc(frame, estimator=estimator, missing=missing)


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
