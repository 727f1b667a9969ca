"""The parity report, docs/validation/parity.md."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from . import bridge, catalogue, recording, store
from .cases import Answers, KnownDifference, Outcome, cases_of
from .data.dataset import Dataset, Kind
from .markdown import markdown_table
from .oracles import Oracle
from .tolerances import Tolerance

_KINDS: dict[Kind, str] = {
    "table": "subject by rater tables",
    "design": "REML designs",
    "latent": "latent-scale designs",
    "estimates": "sets of REML estimates",
    "plans": "grids of study plans",
}


@dataclass(frozen=True)
class _Source:
    answers: Answers
    mode: str
    versions: dict[str, str]


Rows = dict[tuple[str, Oracle, Tolerance], list[Outcome]]


def stamp(versions: dict[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def _source(oracle: Oracle, directory: Path, use_r: bool) -> _Source:
    if use_r and not bridge.why_missing(oracle):
        return _Source(recording.live, "live", bridge.versions(oracle))
    recorded = store.read_recording(oracle, directory)
    return _Source(recorded.answer, "recorded", recorded.versions)


def _results(rows: Rows, sources: dict[Oracle, _Source], *, third_party: bool) -> str:
    def lines() -> Iterator[Sequence[object]]:
        for (title, oracle, tolerance), outcomes in sorted(rows.items(), key=lambda row: row[0][0]):
            if oracle.third_party == third_party:
                largest = max(outcome.difference for outcome in outcomes)
                failed = sum(not outcome.passed for outcome in outcomes)
                shown = f"{largest:.1e}" if largest else "0"
                shown += f" (**{failed} outside**)" if failed else ""
                limit = f"{tolerance.limit:.0e}" if tolerance.limit else "0"
                yield (
                    title,
                    oracle.name,
                    len(outcomes),
                    shown,
                    f"{limit}, {tolerance.name}",
                    sources[oracle].mode,
                )

    return markdown_table(
        ("Method", "Oracle", "Cases", "Largest difference", "Tolerance", "Run"), lines()
    )


def _known(known: KnownDifference, datasets: Sequence[Dataset], source: _Source) -> Sequence[str]:
    (data,) = cases_of(known, datasets)
    theirs, ours = source.answers(known.r, data)["theirs"], known.python(data)
    example = f"{known.quantity}, on `{data.name}`"
    return (
        known.oracle.name,
        f"**{known.title}.** {known.cause}",
        example,
        f"{theirs:.6g}",
        f"{ours:.6g}",
    )


def build(directory: Path, *, use_r: bool) -> tuple[str, list[str]]:
    """The page, and a line for each case outside its tolerance."""
    datasets = store.read_data(directory)
    oracles = catalogue.all_oracles().values()
    sources = {oracle: _source(oracle, directory, use_r) for oracle in oracles}
    rows: Rows = {}
    for each in catalogue.COMPARISONS:
        outcomes = each.outcomes(datasets, sources[each.oracle].answers)
        rows.setdefault((each.title, each.oracle, each.tolerance), []).extend(outcomes)
    failures = [
        f"{title} against {oracle.name} on {outcome}"
        for (title, oracle, _), outcomes in rows.items()
        for outcome in outcomes
        if not outcome.passed
    ]
    total = sum(map(len, rows.values()))
    own = sum(len(outcomes) for (_, oracle, _), outcomes in rows.items() if not oracle.third_party)
    kinds = Counter(data.kind for data in chain(datasets, *(each.own_data for each in oracles)))
    tolerances = dict.fromkeys(tolerance for _, _, tolerance in rows)
    sections = [
        "# Parity with R",
        "`python -m reference report` writes this page; "
        "[fixtures.md](../development/fixtures.md) says how.",
        f"{total - len(failures):,} of {total:,} cases are within their tolerance. "
        f"{total - own:,} compare with R packages and {own:,} with our own R code.\n"
        "A case is one Python call against one R call on one data set, and its difference is the "
        "largest among its numbers.\n"
        f"The data sets are {', '.join(f'{kinds[kind]} {name}' for kind, name in _KINDS.items())}.",
        markdown_table(
            ("Oracle", "What it is", "Versions"),
            (
                (oracle.name, oracle.description, stamp(source.versions))
                for oracle, source in sources.items()
            ),
        ),
        "## Against R packages",
        _results(rows, sources, third_party=True),
        "## Against our own R code",
        "These cover methods, designs and options that the packages lack. "
        "The code in `reference/r/` is ours, and uses R's "
        "quantiles, root finder and dense matrices.\n"
        "Agreement shows that the formulas are computed correctly, but not that we read the "
        "papers correctly: `python -m reference papers` tests that.\n"
        "The strata for missing ratings are this library's own construction.",
        _results(rows, sources, third_party=False),
        "## Tolerances",
        markdown_table(
            ("Name", "Limit", "Unit", "Cause"),
            (
                (t.name, f"{t.limit:.0e}" if t.limit else "0", t.unit.description, t.cause)
                for t in tolerances
            ),
        ),
        "## Known differences",
        "For each, a test reproduces R's number from the stated cause, and checks ours against "
        "another R expression.",
        markdown_table(
            ("Package", "Difference", "Example", "R", "icc_port"),
            (
                _known(known, datasets, sources[known.oracle])
                for known in catalogue.KNOWN_DIFFERENCES
            ),
        ),
    ]
    return "\n\n".join(sections) + "\n", failures
