"""Apply a complete statement of roles to a table. Nothing here is guessed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import IccError
from .cutting import JOINT
from .factors import joined
from .grid.cells import Floats
from .grid.measures import LEVEL, TRUTH
from .labels import labelled, note_rare_labels, require_labels, to_labels
from .messages import option, quote, row_listing
from .panel import name_parts
from .scores import to_numbers, unit_of
from .statement import ROLES, Statement
from .table import Column, Table, names


def columns_by_role(table: Table, statement: Statement) -> dict[str, list[Column]]:
    found = {role: table.find(getattr(statement, role), role) for role in ROLES}
    found["ignore"] = list(dict.fromkeys(found["ignore"]))
    seen = set()
    for column in (column for columns in found.values() for column in columns):
        if column in seen:
            raise IccError(f"The options name {quote(column.name)} twice. Give it one role.")
        seen.add(column)
    if len(found["ignore"]) == len(table.columns):
        raise IccError(f"Every column is left out. Name fewer in {option('ignore')}.")
    return found


def apply(table: Table, statement: Statement) -> pd.DataFrame:
    """The ratings, with the roles of the frame's columns in ``attrs["icc_port"]``."""
    roles = columns_by_role(table, statement)
    scored = roles["raters"] or roles["trials"] or roles["score"]
    paired = len(roles["rater"]) > 1
    if paired and len(roles["rater"]) != len(roles["score"]):
        raise IccError(f"Several {option('rater')} columns each need one in {option('score')}.")
    labelling = {c: role for role in ("subject", "rater", "by") for c in roles[role]}
    keys = {c: role for c, role in labelling.items() if not (paired and role == "rater")}
    kept = _rating_rows(table, list(keys), scored)
    roles = {role: [kept[c] for c in columns] for role, columns in roles.items()}
    scored, keys = [kept[c] for c in scored], {kept[c]: role for c, role in keys.items()}

    several = bool(statement.score) and not (paired or statement.transpose)
    groups = joined(*(c.ids for c in roles["by"])) if roles["by"] else None
    codes = statement.missing_values
    scales = [[column] for column in scored] if statement.several else [scored]
    values = np.hstack(
        [to_numbers(table, columns, statement.decimal, groups, codes) for columns in scales]
    )
    for column, role in keys.items():
        require_labels(column, ~np.isnan(values).all(axis=1), role.replace("by", "group"))
    found = to_labels(list(keys), table.notes, alone_is_key=not several)
    labels = {c.name: pd.Series(label, name=c.name) for c, label in zip(keys, found, strict=True)}
    subject, rater, by = (
        [labels[c.name] for c in roles[role] if c in keys] for role in ("subject", "rater", "by")
    )
    if statement.raters and not (by or statement.column_names):
        return _wide(table, roles, subject, values)
    if several:
        for label in (*subject[-1:], *rater):
            note_rare_labels(label.array, str(label.name), table.notes)
        ready = {**labels, **{c.name: v for c, v in zip(scored, values.T, strict=True)}}
        others = [kept[c] for c in table.columns if kept[c] not in roles["ignore"]]
        frame = _with_the_rest(table, others, ready, statement)
        return _long(frame, subject, rater, by, [c.name for c in scored])

    n, d = values.shape
    subject, rater, by = (
        [label.repeat(d).reset_index(drop=True) for label in part] for part in (subject, rater, by)
    )
    rows, titles = pd.Series(scored[0].rows.repeat(d)), [c.name for c in scored]
    meanings = ("subject",) if statement.transpose else ("rater",) if statement.raters else ()
    meanings = statement.column_names or meanings
    parts = name_parts(titles, len(meanings)) if meanings else []
    if parts is None:
        raise IccError(
            f"The names {names(scored)} do not fall into {len(meanings)} parts that recur, as "
            f"R1_T1, R1_T2 and R2_T1 fall into 2. Check {option('column_names')}."
        )
    if statement.transpose:
        subject, rater = [], subject or rater or [rows]
    elif not subject:
        subject = [rows]
    for meaning, part in zip(meanings, parts, strict=True):
        label = pd.Series(np.tile(np.array(part, dtype=object), n), dtype="category")
        {"subject": subject, "rater": rater, "by": by}.get(meaning, []).append(label)
    if paired:
        for column, scores in zip(roles["rater"], values.T, strict=True):
            require_labels(column, ~np.isnan(scores), "rater")
        cells = np.column_stack([c.codes for c in roles["rater"]]).ravel()
        stacked = replace(roles["rater"][0], codes=cells, rows=rows.to_numpy())
        rater = [pd.Series(to_labels([stacked], table.notes)[0])]
    taken = {*labels}
    for role, part in (("subject", subject), ("rater", rater), ("measure", by)):
        for label in (label for label in part if label.name is None):
            label.name = _unused(role, taken)
    score = _unused("score", taken)
    frame = pd.concat([*subject, *rater, *by, pd.Series(values.ravel(), name=score)], axis=1)
    return _long(frame, subject, rater, by, [score])


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _rating_rows(
    table: Table, labels: Sequence[Column], scores: Sequence[Column]
) -> dict[Column, Column]:
    """Each column without the rows that have no score and lack a label too."""
    scored = np.any([column.present for column in scores], axis=0)
    if not scored.any():
        raise IccError(f"There are no scores in {names(scores)}. Check the export.")
    keep = scored | np.all([labelled(column) for column in labels], axis=0)
    if keep.all():
        return {column: column for column in table.columns}
    table.notes.append(
        f"Skipped {row_listing(scores[0].rows[~keep])} for lack of a label and a score."
    )
    return {c: replace(c, codes=c.codes[keep], rows=c.rows[keep]) for c in table.columns}


def _as_one(labels: list["pd.Series[Any]"]) -> "pd.Series[Any]":
    if len(labels) == 1:
        return labels[0]
    # A label that holds the joint is quoted, or a / b with c would pass for a with b / c.
    texts = [
        label.astype(object).map(lambda t: repr(t) if JOINT in str(t) else str(t), "ignore")
        for label in labels
    ]
    name = JOINT.join(str(label.name) for label in labels)
    return texts[0].str.cat(texts[1:], sep=JOINT).astype("category").rename(name)


def _wide(
    table: Table, roles: dict[str, list[Column]], subject: list["pd.Series[Any]"], values: Floats
) -> pd.DataFrame:
    frame, name = pd.DataFrame(values, columns=[c.name for c in roles["raters"]]), None
    if subject and (label := _as_one(subject)).is_unique:
        frame.index = pd.Index(
            np.asarray(label), name=label.name if roles["subject"][0].named else None
        )
    elif subject:
        frame.insert(0, name := label.name, label)
        table.notes.append(
            f"Rows that share a label in {quote(name)}, such as "
            f"{quote(label[label.duplicated()].iloc[0])}, are repeated ratings of one subject."
        )
    frame.attrs["icc_port"] = {"layout": "wide", "subject": name, "rater": None, "score": None}
    return frame


def _long(
    frame: pd.DataFrame, subject: Any, rater: Any, by: Any, scores: list[str]
) -> pd.DataFrame:
    facts: dict[str, Any] = {"layout": "long", "subject": None, "rater": None}
    for role, labels in (("subject", subject), ("rater", rater)):
        if labels:
            facts[role] = (label := _as_one(labels)).name
            frame[label.name] = label
    facts["score"] = scores[0] if len(scores) == 1 else None
    if by or len(scores) > 1:
        facts.update(by=tuple(label.name for label in by), scores=tuple(scores))
    frame.attrs["icc_port"] = facts
    return frame


def _with_the_rest(
    table: Table, columns: Sequence[Column], ready: dict[str, Any], statement: Statement
) -> pd.DataFrame:
    """Columns with no role come along: as floats if every value is a number, otherwise as text."""
    found = dict.fromkeys(column.name for column in columns) | ready
    for column in (column for column in columns if column.name not in ready):
        found[column.name] = np.where(column.present, column.text, np.array(np.nan, dtype=object))
        if _plain_numbers(column):
            try:
                scratch = Table([column], table.delimiter, [])
                found[column.name] = to_numbers(scratch, [column], statement.decimal)[:, 0]
            except IccError as error:
                table.notes.append(f"Column {column.position} was kept as text. {error}")
    return pd.DataFrame(found)


def _plain_numbers(column: Column) -> bool:
    return column.numeric and unit_of(column) in ("", LEVEL)


def for_model(
    table: Table,
    statement: Statement,
    labels: Sequence[str],
    numeric: Sequence[str],
    predictors: Sequence[str],
) -> pd.DataFrame:
    """The table under the names that a formula uses, with no decision on its layout."""
    spelling = {table.find([name])[0]: name for name in (*labels, *numeric, *predictors)}
    groups, scores, fixed = (table.find(wanted) for wanted in (labels, numeric, predictors))
    kept = _rating_rows(table, groups, scores or table.columns)
    numbers = [*scores, *filter(_plain_numbers, fixed)]
    factors = [kept[c] for c in dict.fromkeys([*groups, *fixed]) if c not in numbers]
    ready: dict[str, Any] = {
        c.name: to_numbers(table, [kept[c]], statement.decimal, None, statement.missing_values)[
            :, 0
        ]
        for c in numbers
    }
    for column, found in zip(factors, to_labels(factors, table.notes), strict=True):
        note_rare_labels(found, column.name, table.notes)
        ready[column.name] = np.asarray(found)
    for column in (kept[c] for c in fixed if c not in scores and unit_of(c) == TRUTH):
        if not (column.present & ~np.isin(column.rough_values, (0, 1))).any():
            ready[column.name] = pd.array(column.rough_values, dtype="boolean")
    frame = _with_the_rest(table, list(kept.values()), ready, statement)
    frame.attrs["icc_port"] = dict.fromkeys(("layout", "subject", "rater", "score"))
    return frame.rename(columns={column.name: name for column, name in spelling.items()})
