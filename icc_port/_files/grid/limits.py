"""How much input the reader takes."""

from zipfile import ZipFile

from ..._errors import IccError

MAX_BYTES = 200_000_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 20_000

_REMEDY = "Keep only the ratings in the file, or load it yourself and pass the table to icc()."


def check_bytes(size: int, what: str = "The input") -> None:
    if size > MAX_BYTES:
        raise IccError(f"{what} is over the limit of {MAX_BYTES / 1e6:g} MB. {_REMEDY}")


def check_archive(archive: ZipFile) -> None:
    check_bytes(sum(part.file_size for part in archive.infolist()), "The unpacked workbook")


def check_shape(cells: int, columns: int = 0) -> None:
    if cells > MAX_CELLS:
        raise IccError(f"The table is over the limit of {MAX_CELLS:,} cells. {_REMEDY}")
    if columns > MAX_COLUMNS:
        raise IccError(f"The table is over the limit of {MAX_COLUMNS:,} columns. {_REMEDY}")
