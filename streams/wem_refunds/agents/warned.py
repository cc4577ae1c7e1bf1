"""The warnings that stand on their topic, which each publication brings up to date."""

import logging
from collections.abc import Iterable, Mapping

import polars as pl

from wem_refunds.agents.connection import Connection
from wem_refunds.agents.wire import decode_rows
from wem_refunds.engine.checks.review import warnings_of
from wem_refunds.engine.market import Market
from wem_refunds.engine.restate import Change, warning_change
from wem_refunds.engine.rows import warning_rows
from wem_refunds.engine.tables import WARNINGS, WITHDRAWN

log = logging.getLogger(__name__)


class Warned:
    """Warnings go only in a publication's last transaction, so their topic is always as of a checkpoint."""

    def __init__(self, rows: pl.DataFrame | None = None) -> None:
        self._rows = (
            {} if rows is None else {market: own for (market,), own in rows.group_by("market", maintain_order=True)}
        )

    @classmethod
    def read(cls, connection: Connection, partitions: Iterable[int], ends: Mapping[tuple[str, int], int]) -> "Warned":
        topic = connection.topic(WARNINGS.topic)
        at_least = {partition: end for partition in partitions if (end := ends[topic, partition])}
        latest = {
            message.key(): message.value()
            for partition in at_least
            for messages in connection.read(topic, range(partition, partition + 1), at_least)
            for message in messages
        }
        rows = decode_rows(WARNINGS, [value for value in latest.values() if value])
        standing = rows.filter(pl.col("status").ne_missing(WITHDRAWN)).sort(WARNINGS.key)
        return cls(standing.select(WARNINGS.schema.names()).cast(WARNINGS.schema))

    def change(self, market: Market) -> Change | None:
        published, warnings = self._rows.get(market.code), warnings_of(market)
        if published is None and not warnings:
            return None
        return warning_change(WARNINGS.empty() if published is None else published, warning_rows(market.code, warnings))

    def note_published(self, market: Market) -> None:
        """One that only grows is not logged again."""
        known = set(self._rows.pop(market.code, WARNINGS.empty())["code", "subject"].rows())
        if warnings := warnings_of(market):
            self._rows[market.code] = warning_rows(market.code, warnings)
        for warning in (own for own in warnings if (own.code, own.subject) not in known):
            log.warning("%s", warning, extra={"fields": {"market": market.code, "code": warning.code}})
