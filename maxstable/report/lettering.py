"""Text in plots: money, and users' names, which are never mathematics and may be in any script."""

import textwrap
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.text import Text


def as_typed(*texts: "Text") -> None:
    """Have these texts show character for character."""
    from matplotlib.font_manager import findfont

    for text in texts:
        text.set(parse_math=False, usetex=False)
        usual = findfont(text.get_fontproperties())
        lacking = [c for c in text.get_text() if not c.isascii() and not _has_glyph(usual, c)]
        if fallbacks := sorted(set(filter(None, map(_family_with, lacking)))):
            # Such fonts seldom come in bold.
            text.set(fontfamily=[*text.get_fontfamily(), *fallbacks], fontweight="normal")


def wrapped(name: object, width: int) -> str:
    """A name on up to three lines, so that a long one leaves room for the plot."""
    return textwrap.fill(str(name), width, max_lines=3, placeholder="…")


@cache
def _family_with(character: str) -> str | None:
    """An installed font family that has this character."""
    from matplotlib.font_manager import fontManager

    # A last-resort font claims every character, and draws a box for each.
    fonts = sorted((f.name, f.fname) for f in fontManager.ttflist if "Resort" not in f.name)
    return next((name for name, file in fonts if _has_glyph(file, character)), None)


def _has_glyph(file: str, character: str) -> bool:
    from matplotlib.font_manager import get_font

    try:
        return bool(get_font(file).get_char_index(ord(character)))
    except (OSError, RuntimeError):  # Matplotlib's list outlives fonts that were removed.
        return False
