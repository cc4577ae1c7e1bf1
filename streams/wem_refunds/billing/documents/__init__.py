"""A participant's statement for a run, as a PDF, a workbook or a web page.

`assemble.py` decides what the statement says, as the plain data of `model.py`. Each format then renders that.
"""

from collections.abc import Callable

from wem_refunds.billing.books import Bill
from wem_refunds.billing.documents.assemble import describe
from wem_refunds.billing.documents.html import render_html
from wem_refunds.billing.documents.model import Document
from wem_refunds.billing.documents.names import file_name
from wem_refunds.billing.documents.pdf import render_pdf
from wem_refunds.billing.documents.workbook import render_workbook
from wem_refunds.errors import RefundsError

__all__ = ["CONTENT_TYPES", "file_name", "render"]

CONTENT_TYPES = {
    "pdf": "application/pdf",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "html": "text/html; charset=utf-8",
}
_RENDERERS: dict[str, Callable[[Document], bytes]] = {"pdf": render_pdf, "xlsx": render_workbook, "html": render_html}


def render(bill: Bill, participant: str, format: str) -> bytes:
    """The statement, with nothing of other participants. Raises `NoSuchRowError` for a participant not in the run."""
    if format not in _RENDERERS:
        raise RefundsError(f"{format[:40]!r} is not a format of statements: use {', '.join(_RENDERERS)}")
    return _RENDERERS[format](describe(bill, participant))
