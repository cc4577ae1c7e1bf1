"""A reader's warnings as events, so that they go wherever the facts go."""

from collections.abc import Collection, Iterable, Iterator

from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.store.batch import Batch, to_batches
from wem_refunds.events import DEFAULT_MARKET, InputWarning
from wem_refunds.feeds.decoding.decoder import Decoded
from wem_refunds.feeds.rejection import as_text
from wem_refunds.feeds.report import Report


def warning_batches(findings: Iterable[Finding], markets: Collection[str], latest_only: bool = False) -> list[Batch]:
    """Each goes to every market that its input spoke of. If `latest_only`, it replaces one with the same message."""
    return to_batches(
        [
            InputWarning(
                market=market,
                id=(Finding(own.code, own.message) if latest_only else own).digest,
                code=str(own.code),
                message=as_text(own.message)[:2_000],
                sources=[as_text(source)[-1_000:] for source in own.sources],
                count=own.count,
            )
            for own in findings
            for market in sorted(markets) or [DEFAULT_MARKET]
        ]
    )


def with_warnings(chunks: Iterable[Decoded], report: Report) -> Iterator[Decoded]:
    """A file's chunks, and then one that holds what `report` has gathered by their end."""
    markets: set[str] = set()
    for decoded in chunks:
        markets |= decoded.markets
        yield decoded
    if findings := report.findings:
        yield Decoded(warning_batches(findings, markets))
