"""Lays out a table in the PDF. Figures are never wrapped or cut, and text columns share the remaining width."""

from collections.abc import Sequence
from typing import Any

from reportlab.lib.colors import HexColor, white
from reportlab.lib.enums import TA_LEFT, TA_RIGHT
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase.pdfmetrics import stringWidth
from reportlab.platypus import Flowable, LongTable, Paragraph

from wem_refunds.billing.documents import style
from wem_refunds.billing.documents.fonts import BOLD, REGULAR, Markup
from wem_refunds.billing.documents.formatting import blanks_after_label, cell_text, is_numeric
from wem_refunds.billing.documents.model import Kind, Table

_SIZE, _LEADING, _PADDING = 7, 9, 3.5
_ROOMY_FIGURES = 88
_CELL = ParagraphStyle("cell", fontName=REGULAR, fontSize=_SIZE, leading=_LEADING, textColor=HexColor(style.INK))
_TOTAL = ParagraphStyle("total", _CELL, fontName=BOLD)
_HEADINGS = {
    right: ParagraphStyle("heading", _TOTAL, textColor=white, alignment=TA_RIGHT if right else TA_LEFT)
    for right in (False, True)
}


def pdf_table(table: Table, width: float, markup: Markup) -> Flowable:
    kinds = [column.kind for column in table.columns]
    texts = [list(map(cell_text, row, kinds)) for row in table.rows]
    whole = (0, 0), (-1, -1)
    look: list[Any] = [
        ("FONT", *whole, REGULAR, _SIZE, _LEADING),
        ("TEXTCOLOR", *whole, _CELL.textColor),
        ("VALIGN", *whole, "TOP"),
        ("VALIGN", (0, 0), (-1, 0), "BOTTOM"),
        ("BACKGROUND", (0, 0), (-1, 0), HexColor(style.ACCENT)),
        ("LINEBELOW", (0, 1), (-1, -1), 0.4, HexColor(style.LINE)),
        *((f"{side}PADDING", *whole, _PADDING) for side in ("LEFT", "RIGHT")),
        *((f"{side}PADDING", *whole, 2.5) for side in ("TOP", "BOTTOM")),
        *(("ALIGN", (place, 0), (place, -1), "RIGHT") for place, kind in enumerate(kinds) if is_numeric(kind)),
    ]
    rows: list[list[Any]] = [
        [Paragraph(markup(_with_its_unit(name), BOLD), _HEADINGS[is_numeric(kind)]) for name, kind in table.columns]
    ]
    for number, cells in enumerate(texts):
        words, at = _TOTAL if number in table.totals else _CELL, number + 1
        rows.append(
            [
                Paragraph(markup(text, words.fontName), words) if text and kind is Kind.TEXT else text
                for text, kind in zip(cells, kinds, strict=True)
            ]
        )
        if blanks := blanks_after_label(cells):
            look.append(("SPAN", (0, at), (blanks, at)))
        if number in table.totals:
            look += [
                ("FONT", (0, at), (-1, at), BOLD, _SIZE, _LEADING),
                ("BACKGROUND", (0, at), (-1, at), HexColor(style.PANEL)),
            ]
    # Neither the headings nor the total is ever alone on a page.
    look += [("NOSPLIT", (0, top), (-1, top + 1)) for top in (0, len(rows) - 2)]
    return LongTable(rows, _widths(table, texts, width), style=look, repeatRows=1, spaceAfter=4)


def _with_its_unit(heading: str) -> str:
    return heading.replace(" (", "\xa0(")


def _widths(table: Table, texts: Sequence[Sequence[str]], width: float) -> list[float]:
    wanted: list[float] = []
    for place, (heading, _) in enumerate(table.columns):
        measured = [(word, BOLD) for word in _with_its_unit(heading).split(" ")]
        measured += [
            (line, BOLD if number in table.totals else REGULAR)
            for number, row in enumerate(texts)
            if place or not blanks_after_label(row)
            for line in row[place].split("\n")
        ]
        wanted.append(max(stringWidth(text, font, _SIZE) for text, font in measured) + 2 * _PADDING + 1)
    words = [place for place, column in enumerate(table.columns) if column.kind is Kind.TEXT]
    money = [place for place, column in enumerate(table.columns) if column.kind is Kind.MONEY]
    spare = max(0, width - sum(wanted))
    for place in money:
        wanted[place] += max(0, min(_ROOMY_FIGURES - wanted[place], spare / len(money)))
    # The narrowest text columns get their full width, and the widest wrap in what is left.
    left = width - sum(column_width for place, column_width in enumerate(wanted) if place not in words)
    for done, place in enumerate(sorted(words, key=wanted.__getitem__)):
        share = left / (len(words) - done)
        wanted[place] = left if done == len(words) - 1 else min(wanted[place], share)
        left -= wanted[place]
    return wanted
