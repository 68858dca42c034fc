"""From a path to bytes, and from bytes to text."""

import codecs
import math
import re
from pathlib import Path

from charset_normalizer import CharsetMatch, from_bytes
from charset_normalizer.utils import iana_name

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.run import PLAIN_TABLE

# A few names among digits are too little to tell code pages apart: offered all of them, the
# library reads "10 µM" as Chinese. Digits are the same in all, so a wrong one only misspells names.
_USUAL_CODE_PAGE = "cp1252"
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1a]")
# Random bytes have 9%.
_MOST_CONTROL_SHARE = 0.05
# Byte-order marks, and the zero-width marks that come with text copied from a web page.
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_NO_TEXT = "This is neither text nor an Excel workbook. Export it as one of those."
_PLT = (
    "This is a database, such as an xCELLigence .plt file, which is protected. "
    "Export the Cell Index from the RTCA software as text or as a workbook."
)
_SIGNATURES = {
    b"\x00\x01\x00\x00Standard ": _PLT,
    b"SQLite format": _PLT,
    b"\x1f\x8b": "The file is compressed. Unpack it first.",
    b"%PDF": "This is a PDF. Export the readings as text or as a workbook.",
    b"\x89HDF": "This is a netCDF or HDF5 file, such as a saved fit, not a table of readings.",
}


def file_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError("This is a folder. Name the files in it.")
        size = path.stat().st_size
        limits.check(size, limits.FILE_BYTES, "bytes")
        with path.open("rb") as file:
            # A pipe states no size.
            content = file.read(size if path.is_file() else limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the file: {error.strerror}.") from error
    limits.check(len(content), limits.FILE_BYTES, "bytes or more")
    if path.suffix.lower() == ".plt" and b"\0\0\0\0" in content[:4096]:
        raise InputError(_PLT)
    return content


def _best_match(content: bytes, code_page: str) -> CharsetMatch | None:
    """The text in the first encoding that its bytes allow.

    The library's own ranking suits prose, and takes a UTF-8 table with "T° 600" for cp1252.
    """
    # Latin-1 has a letter for every byte.
    ranks = {"utf_8": 3, code_page: 2, "latin_1": 1}
    unmarked = ["utf_16_le", "utf_16_be"] if 0 in content[:2] else ranks
    offered = ["utf_16", "utf_32", *unmarked]
    matches = from_bytes(content, cp_isolation=offered, threshold=math.inf)
    return max(matches, key=lambda match: ranks.get(match.encoding, 0), default=None)


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, with every line end as a newline. ``encoding`` is for text that is not Unicode."""
    for signature, cause in _SIGNATURES.items():
        if content.startswith(signature):
            raise InputError(cause)
    code_page = iana_name(codecs.lookup(encoding or _USUAL_CODE_PAGE).name, strict=False)
    match = _best_match(content, code_page)
    if match is None:
        raise InputError(_NO_TEXT)
    as_stated = encoding is not None and code_page in match.could_be_from_charset
    if not (as_stated or match.encoding.startswith("utf")):
        notes.append(
            f"The text is not {encoding or 'UTF-8'}, and was read as {match.encoding}. "
            "If names look wrong, give its code page with --encoding."
        )
    # A crash leaves zero bytes at the end, and DOS programs an end-of-file character.
    text = str(match).rstrip("\0\x1a")
    start = text[:4096]
    if len(_CONTROL_CHARACTER.findall(start)) > _MOST_CONTROL_SHARE * len(start):
        raise InputError(_NO_TEXT)
    for invisible in _INVISIBLE:
        text = text.replace(invisible, "")
    if text.lstrip().startswith(("<?xml", "<GraphPad")):
        raise InputError(f"This is XML, such as a Prism file. Export its table. {PLAIN_TABLE}")
    if not text or text.isspace():
        raise InputError("The file is empty.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
