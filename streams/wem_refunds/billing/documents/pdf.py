"""A document as an A4 PDF."""

import io
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from reportlab import platypus
from reportlab.lib.colors import HexColor
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import CondPageBreak, Flowable, KeepTogether, Paragraph

from wem_refunds.billing.documents import style
from wem_refunds.billing.documents.chart import drawing_of
from wem_refunds.billing.documents.fonts import BOLD, REGULAR, SPELT_OUT, Markup, register_fonts
from wem_refunds.billing.documents.formatting import dollars
from wem_refunds.billing.documents.model import Document, Section
from wem_refunds.billing.documents.pdf_table import pdf_table

_MARGIN = 17 * mm
_WIDTH = A4[0] - 2 * _MARGIN
_INK, _QUIET, _ACCENT = map(HexColor, (style.INK, style.QUIET, style.ACCENT))
_BODY = ParagraphStyle("body", fontName=REGULAR, fontSize=8, leading=11.5, textColor=_INK, spaceAfter=4)
_SECONDARY = ParagraphStyle("aside", _BODY, textColor=_QUIET, fontSize=7.5, leading=10.5)
_STRONG = ParagraphStyle("strong", _BODY, fontName=BOLD)
_POINT = ParagraphStyle("point", _BODY, leftIndent=10, bulletFontName=REGULAR, bulletFontSize=8, spaceAfter=2.5)
_TITLE = ParagraphStyle("title", _STRONG, fontSize=17, leading=21, textColor=_ACCENT, spaceAfter=2)
_SUBTITLE = ParagraphStyle("subtitle", _BODY, fontSize=10.5, leading=14, textColor=_QUIET)
_HEADING = ParagraphStyle("heading", _STRONG, fontSize=10, leading=13, textColor=_ACCENT, spaceBefore=12, spaceAfter=3)
_AMOUNT = ParagraphStyle("amount", _TITLE, fontSize=19, leading=26)
_FOOTER = ParagraphStyle("footer", _SECONDARY, fontSize=6.5, leading=8)
# ReportLab's fonts are shared by the whole process, and embedding one is not safe in two threads at once.
_ONE_AT_A_TIME = threading.Lock()


def render_pdf(document: Document) -> bytes:
    with _ONE_AT_A_TIME:
        register_fonts()
        # The first pass counts the pages, for "Page 1 of 3".
        return _Pdf(document, _Pdf(document, 0).pages).content


class _Pdf:
    def __init__(self, document: Document, page_count: int) -> None:
        self._document, self._page_count, self._markup = document, page_count, Markup()
        story = [*self._head(), *(part for section in document.printed_sections for part in self._section(section))]
        if self._markup.spelt_out:
            story.append(self._text(SPELT_OUT, _POINT, "•"))
        file = io.BytesIO()
        template = platypus.BaseDocTemplate(
            file,
            pagesize=A4,
            invariant=True,
            title=document.reference,
            author="",
            subject=document.title,
            creator="wem-refunds",
            lang="en-AU",
            initialFontName=REGULAR,
        )
        frame = platypus.Frame(_MARGIN, 21 * mm, _WIDTH, A4[1] - 21 * mm - _MARGIN, 0, 0, 0, 0)
        template.addPageTemplates(platypus.PageTemplate(frames=[frame], onPage=self._foot))
        self.pages = 0
        template.build(story)
        self.content = file.getvalue()

    def _text(self, text: str, look: ParagraphStyle = _BODY, bullet: str | None = None) -> Paragraph:
        return Paragraph(self._markup(text, look.fontName), look, bullet)

    def _head(self) -> Iterator[Flowable]:
        document, due = self._document, self._document.due
        yield self._text(document.title, _TITLE)
        yield self._text(document.subtitle, _SUBTITLE)
        yield platypus.HRFlowable(width="100%", thickness=1.2, color=_ACCENT, spaceBefore=2, spaceAfter=6)
        rows = [(self._text(name, _SECONDARY), self._text(value)) for name, value in document.particulars]
        tight = [(f"{side}PADDING", (0, 0), (-1, -1), 0.5) for side in ("LEFT", "TOP", "BOTTOM")]
        yield platypus.Table(rows, [70, _WIDTH - 70], style=[*tight, ("VALIGN", (0, 0), (-1, -1), "TOP")])
        for notice in document.notices:
            yield _panel([self._text(notice, _STRONG)], style.NOTICE, style.NOTICE_EDGE)
        amount = [
            self._text(due.label, _SECONDARY),
            self._text(dollars(due.amount), _AMOUNT),
            self._text(due.words, _STRONG),
        ]
        yield _panel([*amount, self._text(due.text), self._text(due.beside, _STRONG)], style.PANEL, style.ACCENT)

    def _section(self, section: Section) -> Iterator[Flowable]:
        parts: list[Flowable] = [
            self._text(section.title, _HEADING),
            *(self._text(text, _SECONDARY) for text in section.text),
        ]
        if section.chart:
            parts.append(drawing_of(section.chart, _WIDTH))
        if section.table:
            parts.append(pdf_table(section.table, _WIDTH, self._markup))
        if section.is_short:
            yield KeepTogether(parts)
        else:
            # Room for the heading, its text and the first lines under them.
            yield from (CondPageBreak((45 if section.table else 25) * mm), *parts)
        yield from (self._text(point, _POINT, "•") for point in section.points)

    def _foot(self, canvas: Canvas, template: Any) -> None:
        self.pages, top = canvas.getPageNumber(), 17 * mm
        canvas.setStrokeColor(HexColor(style.LINE))
        canvas.setLineWidth(0.5)
        canvas.line(_MARGIN, top, _MARGIN + _WIDTH, top)
        words = self._text(f"{self._document.reference}\n{self._document.footer}", _FOOTER)
        words.drawOn(canvas, _MARGIN, top - 3 - words.wrap(_WIDTH - 70, top)[1])
        canvas.setFont(REGULAR, _FOOTER.fontSize)
        canvas.setFillColor(_QUIET)
        canvas.drawRightString(_MARGIN + _WIDTH, top - 3 - _FOOTER.fontSize, f"Page {self.pages} of {self._page_count}")


def _panel(content: Sequence[Flowable], fill: str, edge: str) -> Flowable:
    whole = (0, 0), (-1, -1)
    look: list[Any] = [("BACKGROUND", *whole, HexColor(fill)), ("LINEBEFORE", *whole, 2.5, HexColor(edge), "butt")]
    look += [
        (f"{side}PADDING", *whole, 10 if side in ("LEFT", "RIGHT") else 7)
        for side in ("LEFT", "RIGHT", "TOP", "BOTTOM")
    ]
    return platypus.Table([[list(content)]], [_WIDTH], style=look, spaceBefore=7, splitInRow=1)
