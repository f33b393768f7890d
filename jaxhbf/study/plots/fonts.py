"""Fonts for labels in a script that matplotlib's own font lacks."""

import contextlib
import functools
from collections.abc import Iterable

from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

MISSING_GLYPH = "Glyph .* missing from|Matplotlib currently does not support"
"""What matplotlib warns of for each character that its fonts lack."""


def _file(family: str) -> str:
    return font_manager.findfont(FontProperties(family=[family]))


def _lacking(characters: frozenset[str], file: str) -> frozenset[str]:
    try:
        font = FT2Font(file)
    except (OSError, RuntimeError):
        return characters
    return frozenset(character for character in characters if not font.get_char_index(ord(character)))


@functools.cache
def _fallbacks(characters: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    """Installed families that have these characters, and the characters that none has."""
    manager = font_manager.fontManager
    # matplotlib lists the fonts once and keeps that list on disk, so it misses any installed since.
    for file in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            manager.addfont(file)
    # A last-resort font claims every character, and draws a box for each.
    fonts = [font for font in manager.ttflist if "lastresort" not in font.name.lower().replace(" ", "")]
    lacks = {font: len(_lacking(characters, font.fname)) for font in fonts}
    useful = [font for font in fonts if lacks[font] < len(characters)]
    families = []
    for font in sorted(useful, key=lambda font: (lacks[font], "Sans" not in font.name, font.name)):
        if characters and (left := _lacking(characters, _file(font.name))) != characters:
            families.append(font.name)
            characters = left
    return tuple(families), characters


def cover(texts: Iterable[Text]) -> set[str]:
    """Add installed fonts to each text that needs them, and give the characters that no font has."""
    missing: set[str] = set()
    for text in texts:
        needed = frozenset(letter for letter in text.get_text() if not letter.isascii() and letter.isprintable())
        for family in text.get_fontfamily() if needed else ():
            needed = _lacking(needed, _file(family))
        if needed:
            families, left = _fallbacks(needed)
            text.set_fontfamily([*text.get_fontfamily(), *families])
            missing |= left
    return missing


def all_truetype(texts: Iterable[Text]) -> bool:
    """Whether the texts' fonts all have TrueType outlines, which a PDF's Type 42 font must hold."""
    families = {family for text in texts for family in text.get_fontfamily()}
    # This table has version 1 with TrueType outlines, and 0.5 with PostScript ones.
    tables = (FT2Font(_file(family)).get_sfnt_table("maxp") for family in families)
    return all(table is not None and table["version"][0] == 1 for table in tables)
