"""A progress bar appears by default only where someone can watch it."""

import io
import sys
from types import SimpleNamespace

import pytest

from icc_port._util import parallel

SHELLS = {"notebook": SimpleNamespace(kernel=object()), "ipython": SimpleNamespace()}


def written(monkeypatch, place, progress, delay=0):
    stream = io.StringIO()
    stream.isatty = lambda: place == "terminal"
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(parallel, "_SECONDS_BEFORE_PROGRESS", delay)
    monkeypatch.setitem(
        sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SHELLS.get(place))
    )
    with parallel.progress_bar(3, "fit", progress) as bar:
        bar.update(3)
    return stream.getvalue()


@pytest.mark.parametrize("place", ["terminal", "notebook", "ipython", "log"])
def test_where_a_bar_appears(monkeypatch, place):
    assert ("3/3" in written(monkeypatch, place, None)) == (place in ("terminal", "notebook"))
    assert "3/3" in written(monkeypatch, place, True, delay=1000)
    assert written(monkeypatch, place, False) == ""


def test_a_quick_job_shows_no_bar(monkeypatch):
    assert written(monkeypatch, "terminal", None, delay=1000) == ""
