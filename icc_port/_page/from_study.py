"""The page as `Study.to_html` asks for it."""

from typing import Any

from .._diagnostics.cells import labelled
from .._errors import IccError
from .._options import as_list, listing
from .._results.agreement import LimitsOfAgreement
from .._results.captioned import label_in_prose
from .._results.coefficient import Psi
from .._results.study import Study
from . import Report, render
from .saving import checked_path, save

_MOST_RATERS_NAMED = 30


def _reading(study: Study) -> list[str]:
    ratings, lines = study._data, [f"{study._sample.understood()}."]
    columns = [
        f"{role} {name!r}"
        for role in ("subject", "rater", "score")
        if (name := ratings.facts.get(role))
    ]
    lines += [f"Columns: {'; '.join(columns)}."] * bool(columns)
    if ratings.rater is not None:
        labels = labelled(ratings.rater_labels, "rater")
        lines.append(f"Raters: {listing(labels, _MOST_RATERS_NAMED, label_in_prose)}.")
    return [*lines, *ratings.notes]


def _keywords(options: dict[str, Any]) -> list[str]:
    return [f"{name}={value!r}" for name, value in options.items() if value is not None]


def _commands(study: Study, arguments: dict[str, Any]) -> list[tuple[str, str]]:
    function, options = study._call
    analysis, page = ", ".join(["data", *_keywords(options)]), ", ".join(_keywords(arguments))
    commands = [
        ("The study was analysed in Python:", f"study = icc_port.{function}({analysis})"),
        ("The page was then made by:", f"study.to_html({page})"),
    ]
    if command := study._data.facts.get("command"):
        note = "The file was read as by this command, which lacks whatever was done in Python:"
        commands.append((note, command))
    return commands


def _limits(study: Study, pair: Any, level: float, log: bool) -> LimitsOfAgreement | None:
    if pair is None and not log:
        return None
    raters = [None, None] if pair is None else as_list(pair)
    if len(raters) != 2:
        raise IccError(f"pair takes two raters, as in ('Ann', 'Bob'), not {pair!r}. Name two.")
    return study.limits_of_agreement(raters[0], raters[1], level, log=log)


def page_of(
    study: Any,
    path: Any,
    level: float,
    form: Any,
    method: str | None,
    null: float,
    psi: Psi,
    pair: Any,
    log: bool,
    title: str,
) -> str:
    target, reading = None if path is None else checked_path(path), _reading(study)
    answer, limits = study._answer(level, method, null, psi, form), _limits(study, pair, level, log)
    arguments = {"confidence_level": level, "form": form, "method": method, "null": null or None}
    commands = _commands(study, {**arguments, "psi": psi, "pair": pair, "log": log or None})
    report = Report(study, str(title), answer, limits, reading, study.doubts, commands)
    page = render(report)
    if target is not None:
        save(page, target)
    return page
