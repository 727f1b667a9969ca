"""Unpack a compressed file, but no further than the size limit."""

import io
import re
import zipfile
from importlib import import_module
from typing import IO

from ..._errors import IccError
from ..messages import listing
from . import limits
from .libraries import reading

ZIP_SIGNATURE = b"PK\x03\x04"
_SIGNATURES = {"gzip": rb"\x1f\x8b\x08", "bz2": rb"BZh\d1AY&SY", "lzma": rb"\xfd7zXZ\x00"}
_UNPACKED = "The unpacked file"
_BLOCK = 1 << 20


def unpack(content: bytes) -> bytes:
    """The content itself if it is not packed, or is a workbook."""
    for module, signature in _SIGNATURES.items():
        if re.match(signature, content):
            with reading(f"{module} file"), import_module(module).open(io.BytesIO(content)) as file:
                return _within_limit(file)
    if content.startswith(ZIP_SIGNATURE):
        with reading("workbook or zip file"), zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
            if not {"[Content_Types].xml", "content.xml"}.intersection(names):
                member = archive.getinfo(_only_file(names))
                limits.check_bytes(member.file_size, _UNPACKED)
                with archive.open(member) as file:
                    return _within_limit(file)
    return content


def _only_file(names: list[str]) -> str:
    files = [name for name in names if not re.search(r"(^|/)(\.|__MACOSX/)|/$", name)]
    if len(files) != 1:
        raise IccError(
            f"The zip file holds {listing(files) or 'nothing'}, not one table. Unpack it, and name "
            "the file of ratings."
        )
    return files[0]


def _within_limit(file: IO[bytes]) -> bytes:
    blocks, size = [], 0
    while block := file.read(_BLOCK):
        blocks.append(block)
        size += len(block)
        limits.check_bytes(size, _UNPACKED)
    return b"".join(blocks)
