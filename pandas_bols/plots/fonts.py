"""Labels whose characters the plot's font lacks."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from pandas_bols.errors import listing, warn
from pandas_bols.notes import Note

if TYPE_CHECKING:
    from matplotlib.artist import Artist


def cover_glyphs(artists: Iterable[Artist]) -> None:
    """Add an installed font that has them. If there is none, warn once."""
    from matplotlib import font_manager, rcParams
    from matplotlib.text import Text

    texts = [text for one in artists for text in one.findobj(Text) if not text.get_text().isascii()]
    missing = {char for text in texts for char in text.get_text() if not char.isascii()}
    for family in rcParams["font.family"] if missing else ():
        missing = _lacking(
            font_manager.findfont(font_manager.FontProperties(family=[family])), missing
        )
    if not missing:
        return
    for font in font_manager.fontManager.ttflist:
        if not font.name.startswith("Last Resort") and not _lacking(font.fname, missing):
            for text in texts:
                text.set_fontfamily([*rcParams["font.family"], font.name])
            return
    # matplotlib would warn of each character, at each drawing, without saying what to do.
    warnings.filterwarnings("ignore", rf"Glyph ({'|'.join(str(ord(c)) for c in missing)}) ")
    warn(
        f"no installed font has the characters {listing(sorted(missing), 5)}, so they are drawn as "
        "boxes. Install one that has, such as Noto Sans CJK, and name it in "
        "matplotlib.rcParams['font.family'].",
        Note.GLYPH_MISSING.code,
    )


def _lacking(path: Any, characters: set[str]) -> set[str]:
    from matplotlib.font_manager import get_font

    try:
        font = get_font(path)
    except (OSError, RuntimeError):  # a font in matplotlib's cache that is gone or broken
        return characters
    return {char for char in characters if not font.get_char_index(ord(char))}
