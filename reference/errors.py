"""What can go wrong around the fixtures and R."""


class ParityError(Exception):
    """A fault that the commands report in one line, with its remedy."""
