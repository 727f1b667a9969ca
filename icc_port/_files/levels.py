"""Propose an order for words that serve as scores, in any language."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from .grid.cells import MISSING, Integers, Mask
from .table import Column


def marks_like_levels(column: Column, words: Iterable[str]) -> Mask:
    """The marks of a missing score that, beside these words, may be the end of the scale."""
    marks = {"none", "-", "--", "–"} if "+" in words else {"none"}
    missing = np.unique(column.codes[column.kind == MISSING])
    alike = np.array([text.casefold() in marks for text in column.cells.text[missing]], bool)
    return np.isin(column.codes, missing[alike])


def proposed_levels(columns: Sequence[Column], subjects: Integers | None = None) -> list[str]:
    """The distinct words, so ordered that those given to one subject lie close together.

    This is the first axis of a correspondence analysis of subjects by words (Hill, 1974). It
    cannot tell the low end from the high one, but no ICC depends on that.
    """
    rows = np.arange(len(columns[0].codes)) if subjects is None else subjects
    texts = np.concatenate([column.text for column in columns])
    used = np.concatenate([c.present | marks_like_levels(c, texts) for c in columns])
    subject, texts = pd.factorize(np.tile(rows, len(columns))[used])[0], texts[used]
    word = pd.factorize(np.array([text.casefold() for text in texts], dtype=object))[0]
    words = texts[np.unique(word, return_index=True)[1]]
    if len(words) < 3:
        return sorted(words)
    counts = np.zeros((subject.max() + 1, len(words)))
    np.add.at(counts, (subject, word), 1)
    weights = np.sqrt(counts.sum(axis=0))
    scaled = counts / np.sqrt(counts.sum(axis=1, keepdims=True)) / weights
    axis = np.linalg.eigh(scaled.T @ scaled).eigenvectors[:, -2] / weights
    ordered = list(words[np.argsort(axis)])
    return min(ordered, ordered[::-1])
