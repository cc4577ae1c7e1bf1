"""Text for the PDF: the fonts that it embeds, and what becomes of a character that they lack."""

import re
import unicodedata
from contextlib import suppress
from functools import cache
from xml.sax.saxutils import escape

from reportlab.pdfbase.pdfmetrics import registerFont
from reportlab.pdfbase.ttfonts import TTFError, TTFont

# ReportLab ships Bitstream Vera. DejaVu is Vera with more alphabets, and is used for those if it is installed.
REGULAR, BOLD = "Vera", "VeraBd"
_WIDER = {REGULAR: "DejaVuSans", BOLD: "DejaVuSans-Bold"}
_RIGHT_TO_LEFT = ("R", "AL", "AN")
SPELT_OUT = "A character that this PDF cannot draw is given as its Unicode number, as in [U+96FB]."


def register_fonts() -> None:
    for name in _WIDER:
        _characters(name)


@cache
def _characters(font: str) -> frozenset[str]:
    """Register a font, and return the characters that it can draw: none, if it is not installed."""
    with suppress(TTFError):
        registerFont(loaded := TTFont(font, f"{font}.ttf"))
        # Beyond 16 bits, ReportLab draws a character but does not let it be copied or searched for.
        return frozenset(chr(point) for point, glyph in loaded.face.charToGlyph.items() if glyph and point <= 0xFFFF)
    return frozenset()


class Markup:
    """Turns plain text into a paragraph's markup. `spelt_out` is whether any character could not be drawn."""

    def __init__(self) -> None:
        self.spelt_out = False

    def __call__(self, text: str, font: str) -> str:
        # A paragraph would make one space of several, and two codes may differ in no more than that.
        spaced = re.sub(r"(?<= ) ", "\xa0", escape(text))
        return re.sub(r"[^ -~]", lambda found: self._character(found[0], font), spaced)

    def _character(self, character: str, font: str) -> str:
        if character in "\n\xa0":
            return character.replace("\n", "<br/>")
        # ReportLab sets everything from left to right, which would spell some scripts backwards.
        if character.isprintable() and unicodedata.bidirectional(character) not in _RIGHT_TO_LEFT:
            for name in (font, _WIDER[font]):
                if character in _characters(name):
                    return f'<font name="{name}">{character}</font>'
        self.spelt_out = True
        return f"[U+{ord(character):04X}]"
