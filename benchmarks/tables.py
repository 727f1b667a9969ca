"""Complete tables, one or many, and the cost of the import."""

import compileall
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import icc_port

from .designs import crossed
from .measure import Row, Work, cost, memory, peak_megabytes, seconds, speed_up
from .release import released


def _features(count: int, subjects: int, raters: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    shared = 2 * rng.standard_normal((count, subjects, 1))
    return shared + rng.standard_normal((count, subjects, raters))


def many() -> Iterator[Row]:
    features, work = _features(100_000, 50, 2), "100,000 × 50 × 2"
    works: dict[str, Work] = {
        "intervals": lambda: icc_port.icc_many(features),
        "estimates": lambda: icc_port.icc_many(features, estimates_only=True),
        "release": partial(released().icc_many, features),
        "pass": features.sum,
    }
    times = seconds(works, 7)
    yield speed_up(f"{work}, with intervals", times["intervals"], "the release", times["release"])
    yield cost(f"{work}, estimates only", times["estimates"], "`array.sum()`", times["pass"])


def mapped() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        array = np.memmap(Path(folder, "voxels"), np.float32, "w+", shape=(2_000_000, 50, 2))
        array.reshape(20, -1, 50, 2)[:] = _features(100_000, 50, 2)
        output = icc_port.icc_many(array, progress=False).memory_usage().sum() / 1e6
        extra = peak_megabytes(lambda: icc_port.icc_many(array, progress=False)) - output
    yield memory("2,000,000 × 50 × 2 on disk, beyond the output", extra)


def one_table() -> Iterator[Row]:
    import pingouin

    table = _features(1, 30, 3)[0]
    frame = crossed({"subject": 30, "rater": 3}).assign(y=table.ravel())
    works = {
        "wide": lambda: icc_port.icc(table).to_frame(),
        "long": lambda: icc_port.icc(frame, subject="subject", rater="rater", score="y").to_frame(),
        "peer": lambda: pingouin.intraclass_corr(frame, "subject", "rater", "y"),
    }
    times = seconds(works, 15, 20)
    for layout in ("wide", "long"):
        work = f"30 × 3, {layout}, six forms with intervals and tests"
        yield speed_up(work, times[layout], "pingouin", times["peer"])


def startup() -> Iterator[Row]:
    # pip compiles what it installs, but not an editable checkout.
    compileall.compile_dir(Path(icc_port.__file__).parent, quiet=1)
    works = {
        modules: partial(subprocess.run, [sys.executable, "-c", f"import {modules}"], check=True)
        for modules in ("icc_port", "numpy, scipy.special, pandas")
    }
    ours, base = seconds(works, 7).values()
    yield cost("`import icc_port`", ours, "numpy, scipy.special and pandas", base)
