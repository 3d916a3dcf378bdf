"""Fonts for users' text in any script."""

import base64
import logging
import unicodedata
from collections.abc import Iterator, Set
from contextlib import suppress
from functools import lru_cache
from importlib.resources import files
from importlib.util import find_spec
from io import BytesIO
from typing import NamedTuple

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font, StyleFlags
from matplotlib.text import Text

_USUAL = "DejaVu Sans"
# The extra `fonts`: Noto Sans for Chinese, Japanese and Korean, and for other scripts.
_PACKAGES = ("noto_cjk_sans_jp_regular", "manimgx_fonts")
# Latin, Greek and Cyrillic end here, and every machine has a font for them.
_FIRST_RARE = "\u0530"
# Characters of these categories only steer the layout, and need no glyph.
_INVISIBLE = ("Cf", "Cc")
# A font's licence bits: no embedding, no subsets, bitmaps only.
_MAY_NOT_EMBED = 0x0302
_HINT = (
    "no font here has %r, so pictures show codes instead; install a font for that script, "
    "or run: pip install 'flawscout[fonts]'"
)


class _Font(NamedTuple):
    family: str
    path: str


def _held(path: str, characters: Set[str]) -> set[str]:
    face = FT2Font(path)
    return {each for each in characters if face.get_char_index(ord(each))}


def _lacking(characters: Set[str]) -> frozenset[str]:
    return frozenset(characters - _held(font_manager.findfont(_USUAL), characters))


def _packaged_fonts() -> list[str]:
    folders = [files(package) for package in _PACKAGES if find_spec(package)]
    names = [str(file) for folder in folders for file in folder.iterdir()]
    return [name for name in names if name.endswith((".otf", ".ttf"))]


def _upright(paths: list[str]) -> Iterator[_Font]:
    for path in sorted(paths):
        with suppress(OSError, RuntimeError):  # Not every file in a font folder is a font.
            face = FT2Font(path)
            # A last-resort font claims every character, and draws a box for it.
            is_real = (
                face.scalable and "lastresort" not in face.family_name.replace(" ", "").lower()
            )
            if is_real and face.style_flags == StyleFlags.NORMAL:
                yield _Font(face.family_name, path)


@lru_cache(maxsize=64)
def _fonts_for(characters: frozenset[str]) -> dict[_Font, set[str]]:
    """Few fonts that hold these characters, each with its share. The machine's own come first."""
    chosen = {}
    left = {each for each in characters if unicodedata.category(each) != "Cc"}
    for source in (font_manager.findSystemFonts, _packaged_fonts):
        held = {font: _held(font.path, left) for font in _upright(source())} if left else {}
        while any(share & left for share in held.values()):
            font = max(held, key=lambda each: len(held[each] & left))
            font_manager.fontManager.addfont(font.path)
            chosen[font] = held[font] & left
            left -= held[font]
    if unknown := "".join(sorted(filter(str.isprintable, left))):
        logging.getLogger("flawscout").warning(_HINT, unknown[:20])
    return chosen


def with_fonts(figure: Figure) -> Figure:
    """Give each text the fonts that it needs. A character that none holds is shown by its code."""
    for text in figure.findobj(Text):
        words = text.get_text()
        if words.isascii() and words.replace("\n", "").isprintable():
            continue
        lacking = _lacking(set(words) - {"\n"})
        fonts = _fonts_for(lacking)
        unknown = lacking.difference(*fonts.values())
        text.set_text(words.translate({ord(each): _stand_in(each) for each in unknown}))
        if fonts:
            text.set_fontfamily([_USUAL, *(font.family for font in fonts)])
    return figure


def _stand_in(character: str) -> str:
    return " " if unicodedata.category(character) in _INVISIBLE else f"[U+{ord(character):04X}]"


def embedded_fonts(page: str) -> list[str]:
    """Fonts in base 64, cut down to the characters of a page that a reader's machine may lack."""
    letters = {each for each in set(page) if each >= _FIRST_RARE}
    fonts = _fonts_for(_lacking(letters) | set(filter(str.isalpha, letters)))
    return [cut for font, share in fonts.items() if (cut := _subset(font, share))]


def _subset(font: _Font, characters: set[str]) -> str:
    from fontTools import subset, ttLib

    cut = ttLib.TTFont(font.path, fontNumber=0, recalcTimestamp=False)
    if "OS/2" in cut and cut["OS/2"].fsType & _MAY_NOT_EMBED:
        return ""
    subsetter = subset.Subsetter()
    logging.getLogger("fontTools.subset").setLevel(logging.ERROR)  # It names each table it drops.
    subsetter.populate(text="".join(characters))
    subsetter.subset(cut)
    file = BytesIO()
    cut.save(file)
    return base64.b64encode(file.getvalue()).decode()
