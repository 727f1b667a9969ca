"""What a program can rely on in whichever icc_port is imported: names and shapes, not numbers.

To pin a release, run this from the root of a checkout of it:

    PYTHONPATH=. python path/to/surface.py > path/to/release/COMMIT.json
"""

import contextlib
import csv
import inspect
import io
import json
import shlex
from importlib import import_module

import icc_port
from icc_port._cli import image_command, main
from icc_port._cli.flags import build_parser

MODULES = "icc_port", "icc_port.r", "icc_port.plot"
PROTOCOLS = "__iter__", "__len__", "__getitem__", "__contains__", "__float__", "_repr_html_"

WIDE, LONG = "examples/shrout_fleiss.csv", "examples/simulated_knee_flexion.csv"
CRITERIA = "tests/cases/long_criteria.csv"
FORMULA = "degrees ~ (1|patient) + (1|therapist)"
COMMANDS = (
    WIDE,
    f"{WIDE} --form ICC2 'ICC(3,1)' --all-methods --sem --report --level 0.9 --null 0.1",
    f"{WIDE} --form ICC2 --method trained_raters --psi 0 2",
    f"{WIDE} --layout wide --subject 1 --raters judge1 judge2 --ignore judge4 --header "
    "--delimiter , --decimal . --encoding utf-8 --missing-values -999 --estimator reml",
    f"{WIDE} --gwet 1B",
    LONG,
    f"{LONG} --layout long --subject patient --rater therapist --score degrees "
    "--missing drop_subjects",
    f"{LONG} --formula '{FORMULA}' --numerator patient --denominator patient therapist residual "
    "--average-over therapist=3",
    f"{WIDE} --form ICC2 ICCQk --method robust --sem --report --null 0.1",
    f"{LONG} --gwet 2",
    f"{CRITERIA} --subject item --rater judge --score score --by criterion --sem",
)
# The CSV has no place for what these add.
JSON_COMMANDS = (*COMMANDS, f"{WIDE} --rater-table --limits-of-agreement judge1 judge2")
# Programs branch on these, so their values are pinned as well as their types.
LABELS = {
    *("format_version", "layout", "estimator", "confidence_level", "null", "form", "method"),
    *("subject", "rater", "score", "raters", "n_subjects", "n_raters", "n_ratings", "n_missing"),
}


def signature(function):
    """Each parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """A signature for each method, and "attribute" for the rest. Python's own are left out."""
    own = [base for base in cls.__mro__ if base.__module__ != "builtins"]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    found = {n: getattr(cls, n, None) for n in sorted(names) if n[0] != "_" or n in PROTOCOLS}
    return {n: signature(x) if inspect.isfunction(x) else "attribute" for n, x in found.items()}


def names():
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = signature(value) if inspect.isfunction(value) else "attribute"
            if inspect.isclass(value):
                found |= {f"{path}.{member}": x for member, x in members(value).items()}
    for cls in icc_port.Interval, icc_port.FTest, icc_port.Measure, icc_port.OptimizerRecord:
        found[f"icc_port.{cls.__name__}"] = signature(cls)
    return found


def bases():
    """The classes that `isinstance` and `except` may name."""
    classes = filter(inspect.isclass, (getattr(icc_port, name) for name in icc_port.__all__))
    return {
        cls.__name__: [
            base.__name__
            for base in cls.__mro__[1:]
            if not base.__module__.startswith("icc_port") or base.__name__ in icc_port.__all__
        ]
        for cls in classes
    }


def flags():
    return {
        mode + flag: {"nargs": action.nargs, "choices": action.choices and list(action.choices)}
        for mode, parser in {"": build_parser(), "--images ": image_command.build_parser()}.items()
        for action in parser._actions
        for flag in action.option_strings
    }


def output(command, form):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        status = main([*shlex.split(command), "--format", form])
    assert status == 0
    return text.getvalue()


def _fields(value, path):
    name = path.rpartition(".")[2]
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _fields(item, f"{path}.{key}")
    elif isinstance(value, list) and name in ("coefficients", "intervals"):
        for item in value:
            yield from _fields(item, f"{path}[{item.get('form') or item['method']}]")
    elif isinstance(value, list) and path in (".analyses", ".rater_table.raters"):
        yield from _fields(value[0], f"{path}[0]")
    elif name in LABELS and not path.startswith((".components", ".model")):
        yield path, value
    else:
        yield path, f"<{'number' if type(value) in (int, float) else type(value).__name__}>"


def json_fields(command):
    return dict(_fields(json.loads(output(command, "json")), ""))


def csv_layout(command):
    rows = list(csv.DictReader(io.StringIO(output(command, "csv"))))
    labels = "format_version", "form", "method"
    return {"columns": list(rows[0]), "rows": [" ".join(map(row.get, labels)) for row in rows]}


def frames():
    """The rows and columns of the tables that the library returns."""
    wide, long = icc_port.read_ratings(WIDE), icc_port.read_ratings(LONG)
    study, model = icc_port.icc(wide), icc_port.fit(FORMULA, long)
    agreement, twice = study["ICC(A,1)"], study.ratings.iloc[[*range(24)] * 2].copy()
    twice["score"] += [i * i % 5 / 4 for i in range(48)]
    roles = {"subject": "subject", "rater": "rater", "score": "score"}
    found = {
        "Study.to_frame": study.to_frame(),
        "Study.to_frame, gaps": icc_port.icc(long).to_frame(),
        "Study.to_frame, replicates": icc_port.icc(twice, **roles).to_frame(),
        "Study.to_frame, one-way": icc_port.icc(twice, subject="subject", score="score").to_frame(),
        "Study.to_frame, 1A": icc_port.gwet(wide).to_frame(),
        "Study.to_frame, 1B": icc_port.gwet(wide, "1B").to_frame(),
        "Study.anova": study.anova,
        "Study.components": study.components.to_frame("variance"),
        "Study.ratings": study.ratings.head(0),
        "Coefficient.intervals": agreement.intervals(),
        "Coefficient.sensitivity": agreement.sensitivity([0, 1]),
        "Coefficient.coverage": agreement.coverage(methods=["mls"], n_simulations=10),
        "Model.anova": model.anova,
        "Model.covariance": model.covariance,
        "Model.fixed_effects": model.fixed_effects.to_frame("effect"),
        "icc_many": icc_port.icc_many(wide.to_numpy()[None]),
        "icc_many, estimates": icc_port.icc_many(wide.to_numpy()[None], estimates_only=True),
        "icc_many, components": icc_port.icc_many(wide.to_numpy()[None], components=True),
        "icc_each": icc_port.icc_each(long),
        "Study.raters": study.raters(),
        "Study.raters, replicates": icc_port.icc(twice, **roles).raters(),
        "Study.subjects": study.subjects(),
        "Study.pairs": study.pairs(),
        "Model.component_intervals": model.component_intervals(),
        "Model.decision_study": model.decision_study("patient", {"therapist": [1, 2]}),
        "Model.random_effects": model.random_effects["therapist"],
        "read_ratings, wide": wide,
        "read_ratings, long": long.head(0),
    }
    return {
        name: {"rows": list(map(str, frame.index)), "columns": list(map(str, frame))}
        for name, frame in found.items()
    }


def iteration():
    studies = {path: icc_port.icc(icc_port.read_ratings(path)) for path in (WIDE, LONG)}
    return {path: list(study) for path, study in studies.items()}


if __name__ == "__main__":
    sections = {
        "names": names(),
        "bases": bases(),
        "flags": flags(),
        "json": {command: json_fields(command) for command in JSON_COMMANDS},
        "csv": {command: csv_layout(command) for command in COMMANDS},
        "frames": frames(),
        "iteration": iteration(),
    }
    lines = {
        title: ",\n".join(f"{json.dumps(key)}: {json.dumps(item)}" for key, item in section.items())
        for title, section in sections.items()
    }
    print(
        "{",
        ",\n".join(f'"{title}": {{\n{text}\n}}' for title, text in lines.items()),
        "}",
        sep="\n",
    )
