"""Propose an order for words that serve as scores, in any language."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .grid.cells import Integers
from .table import Column


def proposed_levels(columns: Sequence[Column], subjects: Integers | None = None) -> list[str]:
    """The distinct words, so ordered that those given to one subject lie close together.

    This is the first axis of a correspondence analysis of subjects by words (Hill, 1974). It
    cannot tell the low end from the high one, but no ICC depends on that.
    """
    rows = np.arange(len(columns[0].codes)) if subjects is None else subjects
    subject = pd.factorize(np.concatenate([rows[column.present] for column in columns]))[0]
    texts = np.concatenate([column.text[column.present] for column in columns])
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
