"""The outage spans that a connector last sent, so that of the next issue it can send only what changed."""

from collections.abc import Collection, Mapping
from pathlib import Path

from msgspec import Struct

from wem_refunds.connectors.source.state_file import read_kept, write_kept


class Issue(Struct, frozen=True):
    """The last file of a series: the spans that it listed as standing, and digests of its rejections and warnings."""

    standing: frozenset[str] = frozenset()
    faults: frozenset[str] = frozenset()


class _Record(Struct):
    topic_id: str
    digests: dict[str, str] = {}
    issues: dict[str, Issue] = {}


class SentSpans:
    """A digest is here only while the broker is known to have that as the span's last statement from this connector."""

    def __init__(self, path: Path, topic_id: str) -> None:
        """A topic that was made anew, or is another broker's, has none of what was recorded."""
        kept = read_kept(path, _Record)
        self._path, self._record = path, kept if kept and kept.topic_id == topic_id else _Record(topic_id)

    def digest_of(self, span: str) -> str | None:
        return self._record.digests.get(span)

    def last_issue(self, series: str) -> Issue:
        return self._record.issues.get(series, Issue())

    def forget(self, spans: Collection[str]) -> None:
        """Before they are sent. After a crash the broker may have either statement, and so neither may be skipped."""
        if [span for span in spans if self._record.digests.pop(span, None)]:
            write_kept(self._path, self._record)

    def remember(self, digests: Mapping[str, str], issues: Mapping[str, Issue]) -> None:
        """Once the broker has committed them."""
        if digests or any(issue != self.last_issue(series) for series, issue in issues.items()):
            self._record.digests |= digests
            self._record.issues |= issues
            write_kept(self._path, self._record)
