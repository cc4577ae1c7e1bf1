"""Leave out of a file the outage spans that were already sent and have not changed."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby

from wem_refunds.connectors.source.sent_spans import Issue, SentSpans
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, counted, some_of
from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.store.documents import Document
from wem_refunds.feeds.decoding.decoder import Decoded
from wem_refunds.feeds.formats import generator_outages
from wem_refunds.feeds.report import Report

# The series of the operator's outage files. No file can have this name.
_OPERATORS_SERIES = "/operator"
_SPANS_AT_ONCE, _MOST_NAMED = 2_000, 15


@dataclass
class _HoldingReport(Report):
    """A report that holds back the warnings of an operator's outage file until it is known which rows are new.

    A plain `Report` would merge similar warnings at once, and the new ones could no longer be told from the old.
    """

    held: list[Finding] = field(default_factory=list)

    @property
    def is_an_issue(self) -> bool:
        return generator_outages.FORMAT.title in self.formats

    def warn(self, code: Code, what: str, *where: str) -> None:
        self.add([Finding(code, what, where)])

    def add(self, findings: Iterable[Finding]) -> None:
        if self.is_an_issue:
            self.held += findings
        else:
            super().add(findings)

    def release(self, findings: Iterable[Finding]) -> None:
        super().add(findings)


class ChangedOutages:
    """Filters one file, which must be read with `report`. Call `record` once the broker has all that `of` gave."""

    def __init__(self, name: str, sent: Callable[[], SentSpans]) -> None:
        self.report = _HoldingReport(name)
        self.unchanged = self.faults_as_before = 0
        self._open_sent = sent
        self._spans: dict[str, list[tuple[str, int, Document]]] = defaultdict(list)
        self._changed: dict[str, str] = {}
        self._rows: dict[str, str] = {}
        self._repeats: Counter[str] = Counter()
        self._faults: set[str] = set()

    def of(self, chunks: Iterable[Decoded]) -> Iterator[Decoded]:
        """The chunks without the unchanged spans. Changed spans come last, since a later row may restate a span."""
        for decoded in chunks:
            yield self._without_spans(decoded)
        for span, statements in self._spans.items():
            digest = _digest(*[(run, doc.revision, doc.stands, doc.body) for _, run, doc in statements])
            if self._sent.digest_of(span) == digest:
                self.unchanged += 1
            else:
                self._changed[span] = digest
        if self._changed:
            self._sent.forget(self._changed)
        self._release_new_warnings()
        if series := self._series:
            self._warn_of_unlisted(series)
        statements = [statement for span in self._changed for statement in self._spans[span]]
        for start in range(0, len(statements), _SPANS_AT_ONCE):
            stretches = groupby(statements[start : start + _SPANS_AT_ONCE], lambda statement: statement[:2])
            yield Decoded(
                [Batch(market, documents=[d for *_, d in part], before_run=run) for (market, run), part in stretches]
            )

    def record(self) -> None:
        standing = frozenset(span for span, statements in self._spans.items() if _stands(doc for *_, doc in statements))
        issues = {series: Issue(standing, frozenset(self._faults))} if (series := self._series) else {}
        if self._changed or issues:
            self._sent.remember(self._changed, issues)

    @property
    def _series(self) -> str | None:
        """The series that the file belongs to. The operator's outage files are one series, whatever their names.

        Any other file with spans follows only the earlier files of the same name.
        """
        if self.report.is_an_issue:
            return _OPERATORS_SERIES
        return ascii(self.report.name) if self._spans else None

    @cached_property
    def _sent(self) -> SentSpans:
        """Most files have no spans, and need not read the record."""
        return self._open_sent()

    def _without_spans(self, decoded: Decoded) -> Decoded:
        batches, rejections = [], decoded.rejections
        for batch in decoded.batches:
            others = []
            for item in batch.documents:
                if item.type == "outage_span":
                    self._spans[f"{batch.market}|{item.key}"].append((batch.market, batch.before_run, item))
                else:
                    others.append(item)
            batches.append(replace(batch, documents=others))
        if self.report.is_an_issue:
            self._rows |= {item.source: item.input for item in rejections}
            rejections = [item for item in rejections if self._is_new(self._unnamed(item.reason), item.input)]
        return Decoded(batches, rejections, decoded.findings)

    def _release_new_warnings(self) -> None:
        """Report the warnings that are new. A warning is identified by its rows' content, since line numbers move."""
        named = {source for finding in self.report.held for source in finding.sources}
        spans = (doc for statements in self._spans.values() for *_, doc in statements if doc.origin in named)
        rows = self._rows | {doc.origin: _digest(doc.revision, doc.body) for doc in spans}
        for warning in self.report.held:
            known_by = (
                str(warning.code),
                self._unnamed(warning.message),
                warning.count,
                [rows.get(where) for where in warning.sources],
            )
            if self._is_new(*known_by):
                self.report.release([warning])

    def _is_new(self, *fault: object) -> bool:
        said = _digest(*fault)
        self._repeats[said] += 1
        self._faults.add(digest := f"{said}-{self._repeats[said]}")
        as_before = digest in self._sent.last_issue(_OPERATORS_SERIES).faults
        self.faults_as_before += as_before
        return not as_before

    def _warn_of_unlisted(self, series: str) -> None:
        if gone := sorted(self._sent.last_issue(series).standing - self._spans.keys()):
            names = some_of([" ".join(span.split("|")[1:]) for span in gone], _MOST_NAMED)
            what = f"{counted(len(gone), 'outage')} that the last issue listed"
            said = f"there is no usable row for {what}, and each still counts: {names}"
            self.report.release([Finding(Code.SPAN_NOT_RELISTED, said, count=len(gone))])

    def _unnamed(self, text: str) -> str:
        return text.replace(self.report.name, "")


def _stands(statements: Iterable[Document]) -> bool:
    """Whether a span is in force after these statements. Of two with the same revision, the later wins."""
    return sorted(statements, key=lambda statement: statement.rank)[-1].stands


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]
