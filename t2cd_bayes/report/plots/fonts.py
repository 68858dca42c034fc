"""Fonts for the letters that Matplotlib's own lacks, such as Chinese ones."""

from matplotlib import font_manager, rcParams

_FALLBACKS = (
    # Linux
    "Noto Sans CJK JP",
    "Noto Sans CJK SC",
    "WenQuanYi Zen Hei",
    "Droid Sans Fallback",
    # Windows
    "Microsoft YaHei",
    "Yu Gothic",
    "Malgun Gothic",
    "Nirmala UI",
    # macOS
    "PingFang SC",
    "Hiragino Sans",
    "Apple SD Gothic Neo",
    "Arial Unicode MS",
)


def font_families() -> list[str]:
    """For ``font.family``. Matplotlib takes each letter from the first family that has it."""
    installed = font_manager.get_font_names()
    return [*rcParams["font.family"], *(name for name in _FALLBACKS if name in installed)]
