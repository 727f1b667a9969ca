"""The ``icc-port`` command.

arguments -> reading -> analysis -> as_text, as_csv or as_json -> terminal; and drawing, for --plot.
Several analyses of one file go through each, and --images through images.
"""

import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace

from .._errors import IccError, IccWarning
from . import drawing, each, images, page, terminal
from .analysis import analyse, read
from .arguments import parse
from .as_csv import as_csv
from .as_json import as_json
from .as_text import as_text
from .wording import with_flags

_FORMATS = {"text": as_text, "csv": as_csv, "json": as_json}
# The last two are what a shell reports for a program ended by SIGINT and by SIGPIPE.
_MISTAKE, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    try:
        _run(argv)
    except IccError as error:
        terminal.complain("error", with_flags(str(error)))
        return _MISTAKE
    except MemoryError:
        terminal.complain("error", "There is not enough memory. Use fewer ratings or terms.")
        return _MISTAKE
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        return _PIPE_CLOSED
    return 0


def _run(argv: Sequence[str] | None) -> None:
    words = sys.argv[1:] if argv is None else argv
    if images.asks_for_images(words):
        images.run(words)
        return
    options = parse(words)
    if isinstance(options, str):
        terminal.show(options)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IccWarning)
        # These are addressed to programmers.
        for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        output = _output(options, caught)
    terminal.show(output)
    for message in dict.fromkeys(drawing.plain_warning(str(w.message)) for w in caught):
        terminal.complain("warning", with_flags(message))


def _output(options: Namespace, caught: list[warnings.WarningMessage]) -> str:
    # Made first, so that a missing matplotlib is found before a long fit.
    figure = None if options.plot is None else drawing.blank_figure(options)
    page.check_page(options)
    frame, reading = read(options)
    if reading.scores:
        analyses = each.analyse_each(options, frame, reading)
        if figure is not None:
            drawing.draw_forest(figure, analyses.frame, options)
        return each.FORMATS[options.format](analyses)
    analysis = analyse(options, frame, reading)
    warned = [with_flags(str(w.message)) for w in caught if w.category is IccWarning]
    others = [message for message in warned if message not in analysis.doubts]
    analysis = replace(analysis, notes=tuple(dict.fromkeys([*analysis.notes, *others])))
    if figure is not None:
        drawing.draw(figure, analysis, options)
    page.write_page(analysis, options)
    return _FORMATS[options.format](analysis)
