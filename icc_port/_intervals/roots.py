"""Root finding over arrays."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._types import Floats


def falling_root(
    function: Callable[..., Floats], beyond: ArrayLike, *args: ArrayLike, negligible: float = 0.0
) -> Floats:
    """Where a falling `function(x, *args)` crosses zero, held to [0, beyond], elementwise.

    The search also stops at a value that is `negligible`.
    """
    from scipy.optimize.elementwise import find_root

    found = find_root(
        function, (0.0, beyond), args=args, tolerances={"xrtol": 1e-14, "fatol": negligible}
    )
    at_zero, _ = found.f_bracket
    unbracketed = found.status == -1
    return np.where(unbracketed, np.where(at_zero <= 0, 0.0, beyond), found.x)
