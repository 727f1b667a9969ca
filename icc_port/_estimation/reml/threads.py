"""One BLAS thread for all but the largest fits.

BLAS threads spin while they wait for each other. A fit makes many short calls, so beside any other
work on the same cores its threads cost more than they give.
"""

import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from ..._data.design import Design

# From this many dense columns, the calls are long enough for threads to pay.
_MANY_COLUMNS = 2_000
# Up to this many ratings BLAS starts hardly any threads, and a limit would only take time.
_FEW_RATINGS = 500


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  It brings a BLAS of its own, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _OneThread:
    """The setting is the whole process's, so the first fit in sets it and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._fits = threading.Lock(), 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._fits:
                self._limit = _libraries().limit(limits=1)
            self._fits += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._fits -= 1
            if not self._fits:
                self._limit.restore_original_limits()


_ONE_THREAD = _OneThread()


def blas_threads(columns: int) -> AbstractContextManager[None]:
    """For work on dense matrices of this size."""
    return _ONE_THREAD if columns < _MANY_COLUMNS else nullcontext()


def threads_for(design: Design) -> AbstractContextManager[None]:
    """For any work on this design. The terms outside its largest are a guide to its columns."""
    if design.size <= _FEW_RATINGS:
        return nullcontext()
    largest = max(range(len(design.terms)), key=lambda k: design.terms[k].levels)
    crossed = (t.levels for k, t in enumerate(design.terms) if not design.nesting[largest, k])
    return blas_threads(len(design.fixed.names) + sum(crossed))
