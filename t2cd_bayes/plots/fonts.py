"""Finding installed fonts for the letters that Matplotlib's own lacks, such as Chinese ones."""

import logging
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

log = logging.getLogger("t2cd_bayes")

# Those of Linux, Windows and macOS are tried before any others.
_LIKELY = ("Noto Sans CJK", "Microsoft YaHei", "Yu Gothic", "Malgun", "PingFang", "Hiragino Sans")


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _remark() -> None:
    log.warning(
        "Some labels have letters that no installed font has, so figures show boxes for them. "
        "Install a font such as Noto Sans CJK, and delete Matplotlib's fontlist file in "
        "matplotlib.get_cachedir(). The tables and the report's charts are not affected."
    )


def fallbacks(text: str, family: list[str]) -> list[str]:
    """The font families that supply what ``family`` lacks for ``text``."""
    usual = font_manager.findfont(font_manager.FontProperties(family=family))
    lacking = {ord(letter) for letter in text if not letter.isspace()} - _letters(usual)
    fonts = [x for x in font_manager.fontManager.ttflist if "Last Resort" not in x.name]
    found: list[str] = []
    for font in sorted(fonts, key=lambda x: (not x.name.startswith(_LIKELY), x.name)):
        if not lacking:
            return found
        if lacking & _letters(font.fname):
            lacking -= _letters(font.fname)
            found.append(font.name)
    if lacking:
        _remark()
    return found
