"""From a path to bytes, and from bytes to text."""

import codecs
import re
from pathlib import Path

from t2cd_bayes.errors import InputError
from t2cd_bayes.readers import limits
from t2cd_bayes.readers.run import PLAIN_TABLE

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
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


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    even, odd = content[0:2000:2], content[1:2000:2]
    for zeros, others, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if zeros.count(0) > 0.7 * len(zeros) and others.count(0) < 0.1 * len(others):
            return encoding
    return None


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, with every line end as a newline. A byte-order mark overrules ``encoding``."""
    for signature, cause in _SIGNATURES.items():
        if content.startswith(signature):
            raise InputError(cause)
    stated = _evident_encoding(content) or encoding
    try:
        text = content.decode(stated or "utf-8")
    except UnicodeError:
        # One stray byte must not respell every name in a file that is otherwise UTF-8.
        lenient = content.decode(errors="replace")
        foreign = len(lenient) - len(lenient.encode("ascii", errors="ignore"))
        stated = stated or ("utf-8" if foreign > 4 * lenient.count("\ufffd") else None)
        # Digits are the same in all code pages, so a wrong guess can only misspell names.
        text = content.decode(stated or "cp1252", errors="replace")
        how = f"in places not valid {stated}" if stated else "not UTF-8, and was read as cp1252"
        notes.append(f"The text is {how}. If names look wrong, give its code page with --encoding.")
    # A crash leaves zero bytes at the end, and DOS programs an end-of-file character.
    text = text.rstrip("\0\x1a")
    if len(re.findall(r"[\x00-\x08\x0e-\x1a]", text[:4096])) > min(len(text), 4096) / 100:
        raise InputError("This is neither text nor an Excel workbook. Export it as one of those.")
    for invisible in "\ufeff\u200b\u200e\u200f":
        text = text.replace(invisible, "")
    if text.lstrip().startswith(("<?xml", "<GraphPad")):
        raise InputError(f"This is XML, such as a Prism file. Export its table. {PLAIN_TABLE}")
    if not text or text.isspace():
        raise InputError("The file is empty.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
