"""The ``icc-port`` command: flags -> analysis -> output, and the files of --plot and --html."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace

from .._util.errors import IccError, IccWarning
from .._util.messages import command_line_wording
from .analysis import analyse, read
from .by_group import FORMATS, analyse_each
from .flags import parse
from .image_command import asks_for_images, run_images
from .output import as_csv, as_json, as_text, print_problem, show
from .plot_and_page import blank_figure, check_page, draw, draw_forest, plain_warning, write_page

_FORMATS = {"text": as_text, "csv": as_csv, "json": as_json}
# The last two are what a shell reports for a program ended by SIGINT and by SIGPIPE.
_MISTAKE, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    try:
        with command_line_wording():
            _run(argv)
    except IccError as error:
        print_problem("error", str(error))
        return _MISTAKE
    except MemoryError:
        print_problem("error", "There is not enough memory. Use fewer ratings or terms.")
        return _MISTAKE
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        return _PIPE_CLOSED
    return 0


def _run(argv: Sequence[str] | None) -> None:
    words = sys.argv[1:] if argv is None else argv
    if asks_for_images(words):
        run_images(words)
        return
    options = parse(words)
    if isinstance(options, str):
        show(options)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IccWarning)
        # These are addressed to programmers.
        for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        output = _output(options, caught)
    show(output)
    for message in dict.fromkeys(plain_warning(str(w.message)) for w in caught):
        print_problem("warning", message)


def _output(options: Namespace, caught: list[warnings.WarningMessage]) -> str:
    # Made first, so that a missing matplotlib is found before a long fit.
    figure = None if options.plot is None else blank_figure(options)
    check_page(options)
    frame, reading = read(options)
    if reading.scores:
        analyses = analyse_each(options, frame, reading)
        if figure is not None:
            draw_forest(figure, analyses.frame, options)
        return FORMATS[options.format](analyses)
    analysis = analyse(options, frame, reading)
    warned = [str(w.message) for w in caught if w.category is IccWarning]
    others = [message for message in warned if message not in analysis.doubts]
    analysis = replace(analysis, notes=tuple(dict.fromkeys([*analysis.notes, *others])))
    if figure is not None:
        draw(figure, analysis, options)
    write_page(analysis, options)
    return _FORMATS[options.format](analysis)
