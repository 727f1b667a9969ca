"""The small changes that cosmic-ray can make to the code that computes and reports numbers."""

import difflib
from ast import literal_eval
from dataclasses import dataclass
from pathlib import Path

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator

TARGETS = (
    "icc_port/_fit",
    "icc_port/_inference",
    "icc_port/_results",
    "icc_port/_api/planning.py",
)
# Slips that a person could make. The rest, such as + to <<, crash at once and flatter the score.
_BINARY = "Add_Sub Sub_Add Mul_Div Div_Mul Pow_Mul FloorDiv_Mul BitAnd_BitOr BitOr_BitAnd"
_COMPARISONS = "Eq_NotEq NotEq_Eq Is_IsNot IsNot_Is Lt_LtE LtE_Lt Gt_GtE GtE_Gt Lt_Gt Gt_Lt"
_OTHERS = """AddNot NumberReplacer ZeroIterationForLoop ReplaceTrueWithFalse ReplaceFalseWithTrue
    ReplaceAndWithOr ReplaceOrWithAnd ReplaceBreakWithContinue ReplaceContinueWithBreak"""
OPERATORS = {
    name: get_operator(f"core/{name}")()
    for name in (
        *(f"ReplaceBinaryOperator_{pair}" for pair in _BINARY.split()),
        *(f"ReplaceComparisonOperator_{pair}" for pair in _COMPARISONS.split()),
        *(f"ReplaceUnaryOperator_Delete_{sign}" for sign in ("USub", "Invert", "Not")),
        *_OTHERS.split(),
    )
}


@dataclass(frozen=True)
class Mutant:
    path: str
    operator: str
    occurrence: int
    line: int
    statement: range  # The lines of the statement that holds it.

    def __str__(self):
        return f"{self.path}:{self.line} {self.operator} {self.occurrence}"

    def source(self):
        return mutate_code(read(self.path), OPERATORS[self.operator], self.occurrence)

    def diff(self):
        before, after = read(self.path).splitlines(), self.source().splitlines()
        return "\n".join(list(difflib.unified_diff(before, after, n=0, lineterm=""))[3:])


def read(path):
    return Path(path).read_text(encoding="utf-8")


def modules(targets):
    paths = (p for t in map(Path, targets) for p in (t.rglob("*.py") if t.is_dir() else [t]))
    return sorted(path.as_posix() for path in paths)


def _is_declaration(node):
    """In a type annotation or a decorator's arguments, which compute nothing."""
    before = node.get_previous_sibling()
    annotates = node.parent.type in ("tfpdef", "annassign") and before == ":"
    return annotates or before == "->" or node.type == "decorator"


def mutants_of(path):
    nodes = list(ast_nodes(get_ast(read(path))))
    for name, operator in OPERATORS.items():
        places = ((node, start) for node in nodes for start, _ in operator.mutation_positions(node))
        for occurrence, (node, (line, _)) in enumerate(places):
            if node.type == "number" and (value := literal_eval(node.value)) + 1 == value:
                continue  # Too large for one more to change it.
            while node.parent.type not in ("suite", "file_input") and not _is_declaration(node):
                node = node.parent
            if not _is_declaration(node):
                lines = range(node.start_pos[0], max(node.end_pos[0], line + 1))
                yield Mutant(path, name, occurrence, line, lines)
