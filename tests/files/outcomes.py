"""How the reader fares on made-up files: python -m tests.files.outcomes FIRST_SEED COUNT."""

import io
import sys
import warnings
from collections import Counter

import numpy as np

from icc_port import IccError, IccWarning, read_ratings
from icc_port._data.ratings import as_ratings
from tests.files.clean import clean_table
from tests.files.made_up import KINDS, Case, made, structure


def outcome(case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IccWarning)
        try:
            found = as_ratings(read_ratings(io.StringIO(case.text))).to_frame()
        except IccError as error:
            return "asked" if case.choice and "  icc-port " in str(error) else "refused"
    verdict = "right" if structure(found) == structure(case.truth) else "wrong"
    return f"{verdict} with a doubt" if caught else verdict


def awkward(first, count):
    seeds = range(first, first + count)
    return Counter(outcome(made(k, 101 * s + i)) for i, k in enumerate(KINDS) for s in seeds)


def clean(first, count):
    """The outcomes for files, and whether each table in memory raised a doubt."""
    files, in_memory = Counter(), []
    for scores, frame in map(clean_table, range(first, first + count)):
        if np.nanstd(scores) > 0:
            truth = scores.rename_axis("subject").reset_index()
            truth = truth.melt("subject", var_name="rater", value_name="score").dropna()
            files[outcome(Case(frame.to_csv(index=False, float_format="%.10g"), truth, False))] += 1
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", IccWarning)
                in_memory.append(bool(as_ratings(scores).doubts))
    return files, in_memory


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    print("Awkward files:", dict(awkward(first, count // len(KINDS))))
    files, in_memory = clean(first, count)
    print("Clean files:", dict(files), f"Doubts in memory: {sum(in_memory)} of {len(in_memory)}")
