"""Write to standard output and standard error, whatever they are connected to."""

import contextlib
import os
import sys
from typing import TextIO

from .._errors import IccError
from .._plots.labels import printable


def encodable(text: str, stream: TextIO | None) -> str:
    """With escapes for the characters that the stream's encoding lacks."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def show(output: str) -> None:
    try:
        print(encodable(output, sys.stdout), flush=True)
    except OSError as error:
        _discard_output()
        if isinstance(error, BrokenPipeError):
            raise
        raise IccError(
            f"Cannot write the output: {error.strerror}. Send it somewhere else."
        ) from None


def _discard_output() -> None:
    """Otherwise Python flushes again at exit, and prints that failure."""
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def complain(severity: str, message: str) -> None:
    line = "\n".join(map(printable, message.split("\n")))
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(encodable(f"icc-port: {severity}: {line}", sys.stderr), file=sys.stderr)
