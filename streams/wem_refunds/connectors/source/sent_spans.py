"""Record which outage spans a connector has sent, so that it sends only the changes when a file is reissued."""

from collections.abc import Collection, Mapping
from pathlib import Path

from msgspec import Struct

from wem_refunds.connectors.source.state_file import read_state_file, write_state_file


class Issue(Struct, frozen=True):
    """The latest file of a series: the spans that it listed as in force, and digests of its rejections and warnings."""

    standing: frozenset[str] = frozenset()
    faults: frozenset[str] = frozenset()


class _Record(Struct):
    topic_id: str
    digests: dict[str, str] = {}
    issues: dict[str, Issue] = {}


class SentSpans:
    """A digest of each outage span as this connector last sent it, kept in a state file.

    A digest is kept only while the broker is known to have that version of the span as the connector's latest.
    """

    def __init__(self, path: Path, topic_id: str) -> None:
        """The record is discarded if `topic_id` differs: a recreated topic, or another broker's, has none of it."""
        kept = read_state_file(path, _Record)
        self._path, self._record = path, kept if kept and kept.topic_id == topic_id else _Record(topic_id)

    def digest_of(self, span: str) -> str | None:
        return self._record.digests.get(span)

    def last_issue(self, series: str) -> Issue:
        return self._record.issues.get(series, Issue())

    def forget(self, spans: Collection[str]) -> None:
        """Call before sending these spans. After a crash the broker may have either version, so neither is skipped."""
        if [span for span in spans if self._record.digests.pop(span, None)]:
            write_state_file(self._path, self._record)

    def remember(self, digests: Mapping[str, str], issues: Mapping[str, Issue]) -> None:
        """Call once the broker has committed the spans."""
        if digests or any(issue != self.last_issue(series) for series, issue in issues.items()):
            self._record.digests |= digests
            self._record.issues |= issues
            write_state_file(self._path, self._record)
