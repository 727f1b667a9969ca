"""A study as one self-contained HTML page.

contents -> pictures -> report.html.jinja -> saving
"""

from importlib.resources import files

from .._plots.labels import printable
from .._version import __version__
from .contents import Report

__all__ = ["Report", "render"]


def _visible(value: object) -> object:
    """Control characters become escapes, as in a terminal. Pictures are markup already."""
    return printable(value) if isinstance(value, str) and not hasattr(value, "__html__") else value


def render(report: Report) -> str:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True,
        finalize=_visible,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    source = files(__name__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(source).render(report=report, version=__version__)
