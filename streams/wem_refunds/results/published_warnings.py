"""Track which warnings are on the warnings topic, so that a publication sends only the changes."""

import logging
from collections.abc import Callable, Iterable, Mapping

import polars as pl

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import warnings_of
from wem_refunds.engine.restate import Change, warning_change
from wem_refunds.engine.rows import warning_rows
from wem_refunds.engine.tables import WARNINGS
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.results.frames import decode_records
from wem_refunds.results.latest_rows import standing

log = logging.getLogger(__name__)


class PublishedWarnings:
    """A worker's copy of the rows on the warnings topic, by market.

    Warnings are sent only in a publication's last transaction, so their topic is always as of a checkpoint.
    """

    def __init__(self, rows: pl.DataFrame | None = None) -> None:
        self._rows = (
            {} if rows is None else {market: group for (market,), group in rows.group_by("market", maintain_order=True)}
        )

    @classmethod
    def read(
        cls,
        connection: Connection,
        partitions: Iterable[int],
        ends: Mapping[tuple[str, int], int],
        on_wait: Callable[[], None],
    ) -> "PublishedWarnings":
        topic = connection.topic(WARNINGS.topic)
        at_least = {partition: end for partition in partitions if (end := ends[topic, partition])}
        polls = connection.read(topic, list(at_least), at_least, whole=False, on_wait=on_wait) if at_least else ()
        pieces = [decode_records(WARNINGS, messages, ForeignRecords()) for messages in polls if messages]
        if not pieces:
            return cls()
        # The next publication must correct whatever was written last, so the offset decides here, not the version.
        latest = pl.concat(pieces).unique(WARNINGS.key, keep="last").filter(~pl.col("deleted"))
        return cls(standing(WARNINGS, latest.sort(WARNINGS.key)))

    def change(self, market: Market, resend: bool = False) -> Change | None:
        published, warnings = self._rows.get(market.code), warnings_of(market)
        if published is None and not warnings:
            return None
        rows = warning_rows(market.code, warnings)
        change = warning_change(WARNINGS.empty() if published is None else published, rows)
        if resend and warnings:
            return Change(WARNINGS, rows, change.withdrawn if change else WARNINGS.empty(), 0)
        return change

    def added(self, market: str, finding: Finding) -> Change:
        """Add a warning that does not come from calculating the market. The next publication will withdraw it."""
        row = warning_rows(market, [finding])
        others = self._rows.get(market, WARNINGS.empty()).filter(pl.col("code") != finding.code)
        self._rows[market] = pl.concat([others, row]).sort(WARNINGS.key)
        return Change(WARNINGS, row, WARNINGS.empty(), 0)

    def set_aside(self) -> dict[str, str]:
        """By market, the message of the warning that the market could not be calculated."""
        rows = pl.concat([WARNINGS.empty(), *self._rows.values()]).filter(pl.col("code") == Code.SET_ASIDE.value)
        return dict(rows["market", "message"].rows())

    def note_published(self, market: Market) -> None:
        """Remember the market's warnings, and log the new ones. A known code and subject is not logged again."""
        known = set(self._rows.pop(market.code, WARNINGS.empty())["code", "subject"].rows())
        if warnings := warnings_of(market):
            self._rows[market.code] = warning_rows(market.code, warnings)
        for warning in (finding for finding in warnings if (finding.code, finding.subject) not in known):
            log.warning("%s", warning, extra={"fields": {"market": market.code, "code": warning.code}})
