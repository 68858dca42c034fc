"""The one parser of numbers, for readings, times, frequencies and a layout's labels.

pandas drops a thousands separator wherever it stands, and so reads ``1,5`` as 15. Here it must
stand before three digits, which is also what shows a file's decimal mark.
"""

import re
import unicodedata

_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d{1,3})?"
    )
    for mark, other in (".,", ",.")
}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def plain_numeral(text: str, mark: str) -> str | None:
    """``text`` as Python spells a number, if it is one with the decimal ``mark``.

    Parameters
    ----------
    text : str
        Such as ``1.234,5``, ``20 000`` or ``−1e3``.
    mark : {".", ","}
        The decimal mark. The other one may separate thousands.

    Returns
    -------
    str or None
        What `float` and `decimal.Decimal` take, such as ``1234.5``.
    """
    if not text.isascii():
        # NFKC would also turn a footnote mark or a square into a digit.
        if any(unicodedata.category(character) == "No" for character in text):
            return None
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    return text.translate(_TO_PYTHON[mark]) if _PATTERNS[mark].fullmatch(text) else None


def lone_numeral(text: str) -> str | None:
    """The same where no other number shows the mark: ``0,5`` is a half, and ``1,250`` is 1250."""
    return plain_numeral(text, ".") or plain_numeral(text, ",")
