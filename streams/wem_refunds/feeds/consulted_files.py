"""Copy facility records and NMI mappings from a file into `References`, for the formats that need to look them up."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.store.documents import Document, to_document
from wem_refunds.errors import BadValueError
from wem_refunds.events import DEFAULT_MARKET
from wem_refunds.feeds.decoding import parsing
from wem_refunds.feeds.decoding.decoder import Decoded
from wem_refunds.feeds.decoding.envelopes import DELETED, is_deleted
from wem_refunds.feeds.formats import event_tables
from wem_refunds.feeds.formats.references import Meter, References
from wem_refunds.feeds.tables.records import Table

REGISTER = event_tables.FORMATS["facility"]
# A register that only supplies kinds and participants to a capacity credits file needs no `credits_mw` column.
REGISTER_WITHOUT_CREDITS = replace(
    REGISTER,
    required=tuple(name for name in REGISTER.required if name != "credits_mw"),
    optional=("credits_mw", *REGISTER.optional),
)
ROW_NOT_USED = "this row of the register was not used"
# The revision is below 0, so that such a record never replaces one that has credits.
_WITHOUT_CREDITS = {"credits_mw": 0, "takes_listed_credits": True, "revision": -1}


def records_in(table: Table) -> Iterator[Document]:
    """The default market's facility records in a register. A row that cannot be used gets a warning."""
    for record in table.records():
        try:
            fields = event_tables.fields_of(record.whole(), "facility")
            fields |= {"retracted": True} if is_deleted(record.flags().get(DELETED)) else {}
            if fields["type"] == "facility" and str(fields.get("market", DEFAULT_MARKET)).upper() == DEFAULT_MARKET:
                given = fields if "credits_mw" in fields else _WITHOUT_CREDITS | fields
                yield to_document(parsing.from_fields(given), record.source)
        except BadValueError as error:
            table.report.warn(Code.IGNORED_FILE, f"{ROW_NOT_USED}: {error}", record.source)


def documents_in(decoded: Decoded) -> Iterator[Document]:
    """The default market's `facility` and `meter` events."""
    documents = (
        document for batch in decoded.batches if batch.market == DEFAULT_MARKET for document in batch.documents
    )
    return (document for document in documents if document.type in ("facility", "meter"))


def add_reference(document: Document, references: References, only_consulted: bool) -> None:
    """Add a `facility` or `meter` event to `references`. `only_consulted` means that its file is not also input."""
    event: dict[str, Any] = document.fields()
    if document.type == "facility":
        references.add_record(event)
        if only_consulted:
            references.lent[event["facility"]].append((document.origin, event))
    elif spans := event.get("spans"):
        references.meters[event["nmi"]] = Meter(spans[0]["facility"], None, None, tuple(spans), document.origin)
