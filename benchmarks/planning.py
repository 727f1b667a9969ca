"""Check plans against fresh simulated studies, for docs/validation/simulations.md."""

import time
import warnings
from typing import Any

import numpy as np

import icc_port
from icc_port._inference.methods import METHODS
from icc_port._simulation.populations import SHAPES

# Form, method, shape, ICC, raters, ψ, and the goal. A threshold is to be passed with power 0.8.
SETTINGS: list[tuple[str, str, str, float, int, float, dict[str, Any]]] = [
    ("ICC(A,1)", "robust_fixed", "normal", 0.95, 3, 0.5, {"width": 0.2}),
    ("ICC(A,1)", "robust_fixed", "exponential", 0.9, 2, 0, {"width": 0.2}),
    ("ICC(A,1)", "robust_fixed", "t", 0.9, 2, 1, {"threshold": 0.75}),
    ("ICC(A,1)", "robust_fixed", "lognormal", 0.7, 2, 0.5, {"width": 0.06}),
    ("ICC(A,1)", "robust_fixed", "exponential", 0.8, 2, 0.5, {"threshold": 0.785}),
    ("ICC(A,1)", "robust_fixed", "exponential", 0.8, 4, 0.5, {"width": 0.01}),
    ("ICC(A,k)", "robust_trained", "exponential", 0.9, 3, 0.5, {"threshold": 0.75}),
    ("ICC(A,1)", "robust", "t", 0.8, 8, 0.3, {"width": 0.3}),
    ("ICC(A,1)", "robust", "exponential", 0.7, 20, 0.1, {"width": 0.08}),
    ("ICC(A,1)", "fixed_raters", "normal", 0.8, 2, 0.5, {"width": 0.3}),
    ("ICC(A,1)", "mls", "normal", 0.85, 6, 0.5, {"threshold": 0.55}),
    ("ICC(C,1)", "robust", "lognormal", 0.8, 3, 0, {"threshold": 0.6}),
    ("ICC(1,1)", "robust", "exponential", 0.5, 10, 0, {"threshold": 0.47}),
    ("ICC(1,k)", "exact", "exponential", 0.8, 2, 0, {"width": 0.2}),
    ("ICC(A,1)", "robust", "exponential", 0.8, 2, 1, {"width": 0.2}),
]
_RATINGS_AT_ONCE = 2_000_000


def fresh_limits(
    form: str, method: str, shape: str, icc: float, raters: int, psi: float, n: int, studies: int
) -> tuple[Any, Any]:
    """The limits that `icc_many` gives for whole studies, drawn with another seed."""
    rng, draw = np.random.default_rng(2024), SHAPES[shape]
    odds = icc / (1 - icc) / (raters if form.endswith("k)") else 1)
    steps, found = np.arange(raters), []
    count = min(_RATINGS_AT_ONCE // (n * raters) + 1, studies)
    for _ in range(0, studies, count):
        offsets = draw(rng, count * raters).reshape(count, 1, raters)
        if METHODS[method].raters == "fixed":
            offsets[:] = steps / steps.std(ddof=1)
        scores = draw(rng, count * n * raters).reshape(count, n, raters) + np.sqrt(psi) * offsets
        scores += np.sqrt(odds * (1 + psi)) * draw(rng, count * n).reshape(count, n, 1)
        frame = icc_port.icc_many(scores, form, method=method, progress=False)
        found.append(frame[["low", "high"]].to_numpy())
    low, high = np.concatenate(found).T
    return low, high


def main() -> None:
    warnings.filterwarnings("ignore", "The axes look misplaced")  # Few studies, many subjects.
    print("| Form | Method | Shape | ICC | Raters | ψ | Goal | Subjects | Reached | Seconds |")
    print("|---" * 10 + "|")
    for setting in SETTINGS:
        form, method, shape, icc, raters, psi, goal = setting
        options = {**goal, "psi": psi} if "A" in form else goal
        start = time.process_time()
        try:
            n = icc_port.sample_size(icc, raters, form=form, method=method, shape=shape, **options)
        except icc_port.IccError:
            n = 0
        seconds = time.process_time() - start
        if not n:
            reached = ""
        elif "width" in goal:
            low, high = fresh_limits(*setting[:6], n, 2000 if n * raters < 10_000 else 200)
            reached = f"{np.median(high - low):.3g}"
        else:
            low, _ = fresh_limits(*setting[:6], n, 2000)
            reached = f"power {np.mean(low > goal['threshold']):.2f}"
        cells = [form, f"`{method}`", shape, icc, raters, psi if "A" in form else ""]
        cells += [f"{name} {value}" for name, value in goal.items()]
        cells += [f"{n:,}" if n else "none", reached, f"{seconds:.1f}"]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
