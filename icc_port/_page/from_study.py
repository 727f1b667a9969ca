"""The page as `Study.to_html` asks for it."""

from typing import Any

from .._options import as_list, listing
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
        lines.append(f"Raters: {listing(ratings.rater_labels.tolist(), _MOST_RATERS_NAMED)}.")
    return [*lines, *ratings.notes]


def _keywords(options: dict[str, Any]) -> list[str]:
    return [f"{name}={value!r}" for name, value in options.items() if value is not None]


def _commands(study: Study, arguments: dict[str, Any]) -> list[tuple[str, str]]:
    function, options = study._call
    analysis, page = ", ".join(["data", *_keywords(options)]), ", ".join(_keywords(arguments))
    code = f"icc_port.{function}({analysis}).to_html({page})"
    commands = [("The page was made in Python, by these calls on the data:", code)]
    if command := study._data.facts.get("command"):
        note = "The file was read as by this command, which lacks whatever was done in Python:"
        commands.append((note, command))
    return commands


def page_of(
    study: Any, path: Any, level: float, form: Any, method: str | None, psi: Psi, title: str
) -> str:
    target, reading = None if path is None else checked_path(path), _reading(study)
    forms = None if form is None else as_list(form)
    commands = _commands(
        study, {"confidence_level": level, "form": form, "method": method, "psi": psi}
    )
    page = render(
        Report(study, str(title), level, forms, method, psi, None, reading, study.doubts, commands)
    )
    if target is not None:
        save(page, target)
    return page
