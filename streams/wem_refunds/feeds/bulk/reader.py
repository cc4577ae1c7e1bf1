"""Choose whether a table is read in bulk, straight to columns. A year of the largest files is millions of rows.

Any row that is not plain goes to the row-by-row reader, which alone rejects and warns. So the outcome is the same as
that reader's, whatever the file.
"""

import re
from collections.abc import Iterator
from typing import Any

from wem_refunds.feeds.bulk.blocks import TangledError
from wem_refunds.feeds.bulk.obligations import read_obligations
from wem_refunds.feeds.bulk.plain_rows import ClassifiedBlock, sorted_blocks
from wem_refunds.feeds.bulk.readings import read_readings
from wem_refunds.feeds.bulk.sorted_ahead import BlockPrefetcher
from wem_refunds.feeds.decoding.decoder import Decoded, Decoder
from wem_refunds.feeds.formats import obligations
from wem_refunds.feeds.formats.scada_and_forecasts import EXTRACTED_AT, FIVE_MINUTE_SCADA
from wem_refunds.feeds.io.unpack import UnpackedFile
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.header import ROWS_SEARCHED, Header
from wem_refunds.feeds.tables.records import Table
from wem_refunds.feeds.tables.sheet import Row, Sheet
from wem_refunds.feeds.tables.survey import INTERVAL_NUMBER

LEAST_BYTES = 8_192
# The survey's blocks are kept for the second pass up to here, so that memory does not grow with the file.
MOST_BLOCKS_KEPT = 32
# In bulk, obligations are sorted in memory.
_MOST_BYTES_OF_OBLIGATIONS = 128 << 20
_HEADINGS = (*FIVE_MINUTE_SCADA.required, EXTRACTED_AT)
_AS_PUBLISHED = re.compile(",".join(_HEADINGS) + rf'\n("[\d/: ]+","\w+",[-\d.]*,("[\d/: ]+")?\n){{{ROWS_SEARCHED}}}')


def header_as_published(file: UnpackedFile, head: str, limits: Limits) -> Header[Any] | None:
    """The header of a five-minute SCADA file that starts exactly as the operator's do, or else None.

    This skips the search for a header, which takes as long as reading a day's file.
    """
    if not _AS_PUBLISHED.match(head):
        return None
    sheet = Sheet(file, ",", limits)
    return Header(sheet, next(sheet.rows()), FIVE_MINUTE_SCADA, {name: n for n, name in enumerate(_HEADINGS)})


def read_in_bulk(
    header: Header[Any], options: FileOptions, report: Report, decoder: Decoder, ahead: BlockPrefetcher
) -> Iterator[Decoded] | None:
    """The table's events, or None if the row-by-row reader must read it."""
    size = header.sheet.file.path.stat().st_size
    # With an Interval Number, each row's stamp is checked against it.
    is_obligations = header.format is obligations.FORMAT and INTERVAL_NUMBER not in header.places
    if (
        header.flag_places
        or size < LEAST_BYTES
        or not (header.format is FIVE_MINUTE_SCADA or (is_obligations and size <= _MOST_BYTES_OF_OBLIGATIONS))
    ):
        return None
    kept: list[ClassifiedBlock | None] = []

    def examples() -> Iterator[tuple[Row, int]]:
        for block in (not is_obligations and ahead.take(header)) or sorted_blocks(header):
            kept.append(block if len(kept) < MOST_BLOCKS_KEPT else None)
            yield from block.examples()

    try:
        table = Table(header, options, report, examples())
    except TangledError:
        return None
    blocks = (block for _ in range(len(kept)) if (block := kept.pop(0))) if all(kept) else sorted_blocks(header)
    return (read_obligations if is_obligations else read_readings)(table, blocks, decoder)
