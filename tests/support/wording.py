"""Read the text, notes and doubts of a result."""


def flat(text):
    return " ".join(text.split())


def span(interval, digits=3):
    low, high = interval
    return f"{low:.{digits}f} to {high:.{digits}f}"


def kinds(result):
    return [doubt.kind for doubt in result.doubts]


def noted(result, words):
    return any(words in note for note in result.notes)
