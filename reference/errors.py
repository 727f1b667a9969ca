"""What can go wrong around the fixtures and R."""


class ParityError(Exception):
    """A fault that the commands report in one line, with its remedy."""


class RError(ParityError):
    """R gave no answer, so nothing is known about drift."""


class NotRecordedError(ParityError):
    """The fixtures are older than the catalogue or its data."""
