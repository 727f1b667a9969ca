"""Text that is not UTF-8 and does not say what it is."""

import re

from ..._doubts import input_doubt
from ..messages import option, quote

# In the order that settles a tie.
_OTHER_SCRIPTS = ("gb18030", "cp932", "cp949", "big5", "cp1251", "cp1253", "cp1255", "cp1256")
_SAMPLE_SIZE = 1 << 20
_FOREIGN_WORD = re.compile(rb"[\x80-\xff][\x40-\x7b\x7d-\xff]*")
_HIGH_RUN = re.compile(rb"[\x80-\xff]+")


def decode_legacy(content: bytes, first_bad_byte: int, notes: list[str]) -> str:
    start = content.rfind(b"\n", 0, first_bad_byte) + 1
    sample = content[start : start + _SAMPLE_SIZE]
    if start + _SAMPLE_SIZE < len(content):
        sample = sample[: max(sample.rfind(b"\n"), sample.rfind(b"\r"))]
    encoding, text = _other_script(content, sample) or ("cp1252", _western(content))
    assumed = f"The file is not UTF-8, so code page {encoding} was assumed."
    remedy = f"name the right one with {option('encoding')}."
    if twins := _twins(text):
        cause = f"{assumed} In it {quote(twins[0])} and {quote(twins[1])} count as one label."
        notes.append(input_doubt("encoding", cause, f"If they differ, {remedy}"))
    else:
        notes.append(f"{assumed} If labels look wrong, {remedy}")
    return text


def _western(content: bytes) -> str:
    # Byte by byte, so that a file edited in two encodings keeps its UTF-8 letters.
    letters = {
        0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte)
        for byte in range(128, 256)
    }
    return content.decode("utf-8", "surrogateescape").translate(letters)


def _other_script(content: bytes, sample: bytes) -> tuple[str, str] | None:
    """The encoding and the text, unless the bytes look like accents among Latin letters."""
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(sample)))
    foreign = b" ".join(words)
    runs = [run.strip(b"\xa0") for run in _HIGH_RUN.findall(foreign) if not _is_utf8(run)]
    high = sum(map(len, runs))
    if max(map(len, runs), default=0) < 3 or 2 * high < len(foreign) - len(words):
        return None
    from charset_normalizer import from_bytes

    # A few names are too short to judge until they are repeated.
    matches = from_bytes(b" ".join([foreign] * 4), cp_isolation=list(_OTHER_SCRIPTS))
    merit = {
        name: match.coherence - match.chaos
        for match in matches
        for name in match.could_be_from_charset
    }
    candidates = [name for name in _OTHER_SCRIPTS if name in merit]
    for encoding in sorted(candidates, key=merit.__getitem__, reverse=True):
        try:
            return encoding, content.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def _is_utf8(run: bytes) -> bool:
    """Short runs are valid by chance, and whole words of two-byte letters too."""
    return len(run) < 4 and "\ufffd" not in run.decode("utf-8", "replace")


def _twins(text: str) -> tuple[str, str] | None:
    """Two cells that differ only in the case of letters which the code page decides.

    Labels are merged across case, so here alone a wrong code page could change a number.
    """
    seen: dict[str, str] = {}
    for cell in dict.fromkeys(re.split(r"[,;\t|\r\n]", text[:_SAMPLE_SIZE])):
        if not cell.isascii():
            twin = seen.setdefault(cell.casefold(), cell)
            if twin != cell and _differ_in_foreign_letters(twin, cell):
                return twin, cell
    return None


def _differ_in_foreign_letters(first: str, second: str) -> bool:
    """An ASCII letter after a foreign one may be the second byte of a character."""
    places = [at for at, (a, b) in enumerate(zip(first, second, strict=False)) if a != b]
    capitalised = places == [0] and first[1:].isascii() and len(first) > 2
    return not capitalised and not any(first[max(at - 1, 0) : at + 1].isascii() for at in places)
