"""Print the speed and memory table of docs/validation/performance.md."""

import argparse

from . import batch, categories, images, latent, reml, robust, tables, threads
from .measure import HEADER

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        reml.small,
        reml.medium,
        reml.three_way,
        reml.insteval,
        reml.million,
        reml.scaling,
        threads.two_at_once,
        images.voxels,
        tables.many,
        tables.mapped,
        batch.gaps,
        batch.robust,
        batch.fixed_raters,
        batch.each,
        robust.robust_million,
        batch.flash_mm,
        batch.simulation,
        categories.categories,
        latent.latent,
        latent.latent_million,
        tables.one_table,
        tables.startup,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(BENCHMARKS)}; default all")
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := [name for name in names if name not in BENCHMARKS]:
        parser.error(f"unknown benchmark {unknown[0]!r}; use {', '.join(BENCHMARKS)}")
    print(HEADER)
    for name in names:
        for row in BENCHMARKS[name]():
            print(row, flush=True)


if __name__ == "__main__":
    main()
