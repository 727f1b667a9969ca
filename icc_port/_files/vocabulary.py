"""What the name of a column or row says of its content."""

import re
from collections.abc import Callable, Collection

from .identifiers import named_like_identifier, words


def _named(pattern: str) -> Callable[[str], bool]:
    return lambda name: re.fullmatch(pattern, words(name)) is not None


_LABEL = "s?(?: ?(?:id|no|nr|num|number|code|name))?"
_SUMMARY = (
    "totals?|subtotal|sum|means?|averages?|avg|median|overall|stdev|std|stddev|variance|"
    "deviation|summe|gesamt|mittelwert|durchschnitt|moyenne|somme|promedio|suma|totale|gemiddelde"
)

is_rater = _named(
    "(?:rater|judge|observer|doctor|reader|coder|examiner|assessor|annotator|reviewer|scorer|"
    "grader|marker|evaluator|appraiser|operator|tester|clinician|physician|radiologist|nurse|"
    f"therapist|teacher|expert|method|device|instrument){_LABEL}"
)
is_score = _named("(?:score|rating|value|measurement|measure|result|response|reading|grade)s?|y")
is_replicate = _named(f"(?:replicate|replication|rep|repl|repeat|repetition|trial|run){_LABEL}")
is_occasion = _named(f"(?:time|timepoint|occasion|session|visit|day|week|round){_LABEL}")
is_background = _named(
    "age|age (?:in )?(?:years|yrs|y|months)|sex|gender|group|arm|site|centre|center|cohort|date|"
    "year|timestamp|diagnosis|(?:remark|note|comment)s?"
)
# In a long table these can be the score, and in a wide one part of every rater's name.
may_be_background = _named(
    "(?:.+ )?(?:age|sex|gender|male|female|bmi|weight|height|dose|duration|years|dob|born|group|"
    "arm|site|side|ward|smoker|education|order|batch)(?: .+)?"
)
is_summary = _named(f"(?:.+ )?(?:{_SUMMARY}|diff|difference|consensus)(?: .+)?")
is_summary_label = _named(
    f"(?:(?:grand|column|overall|rater|standard|std) )?(?:{_SUMMARY})(?: (?:score|rating|dev)s?)?"
    r"(?: sd| n \d+)?"
)
# These are also first names and initials, so they need more evidence.
may_be_summary = _named("sd|se|sem|cv|var|min|max|minimum|maximum|range|n|count|icc")
is_row_number = _named("unnamed 0|index|row|no|nr|num|number|obs|")
_is_bare_identifier = _named("id|pid|mrn|code|name")
_PERSON = "subject|subj|patient|participant|person|child|animal"
_is_person = _named(f"(?:{_PERSON}){_LABEL}")
is_numbered_person = _named(rf"(?:{_PERSON}|case|target) ?(?:\d+|\b[a-z])")


def summary_labels(labels: Collection[str]) -> list[str]:
    # One search through them all spares most files a test of every label.
    joined = "\n".join(labels).casefold()
    return list(filter(is_summary_label, labels)) if re.search(_SUMMARY, joined) else []


def is_subject(name: str) -> bool:
    named = named_like_identifier(name) or _is_person(name) or _is_bare_identifier(name)
    return named and not (is_rater(name) or is_replicate(name) or is_occasion(name))


def subject_rank(name: str) -> int:
    """Lower for a name more likely to mean the subject, where a table has several ID columns."""
    if _is_person(name):
        return 0
    if is_row_number(name):
        return 4
    if _is_bare_identifier(name):
        return 3
    return 1 if named_like_identifier(words(name).removesuffix(" id")) else 2


def series_of(name: str) -> str | None:
    """What ``judge1`` shares with ``judge2``, and ``A`` with ``B``; None for a lone name."""
    stem, numbered = re.subn(r" ?(?:\d+|\b[a-z]\b)", "#", words(name))
    # Programs make up names like V1 for any column, so these say nothing.
    return stem if numbered and stem not in ("v#", "x#", "var#", "col#", "column#") else None
