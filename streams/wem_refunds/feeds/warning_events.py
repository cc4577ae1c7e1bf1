"""Turn the warnings from reading a file into `input_warning` events, so that they are stored with the file's facts."""

from collections.abc import Collection, Iterable, Iterator

from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.store.batch import Batch, to_batches
from wem_refunds.events import DEFAULT_MARKET, InputWarning
from wem_refunds.feeds.decoding.decoder import Decoded
from wem_refunds.feeds.rejection import as_text
from wem_refunds.feeds.report import Report


def warning_batches(findings: Iterable[Finding], markets: Collection[str], latest_only: bool = False) -> list[Batch]:
    """An event for each warning in each market. With `latest_only`, it replaces any that has the same message."""
    return to_batches(
        [
            InputWarning(
                market=market,
                id=(Finding(finding.code, finding.message) if latest_only else finding).digest,
                code=str(finding.code),
                message=as_text(finding.message)[:2_000],
                sources=[as_text(source)[-1_000:] for source in finding.sources],
                count=finding.count,
            )
            for finding in findings
            for market in sorted(markets) or [DEFAULT_MARKET]
        ]
    )


def with_warnings(chunks: Iterable[Decoded], report: Report) -> Iterator[Decoded]:
    """Yield a file's chunks, and then a last chunk with the warnings that `report` has gathered."""
    markets: set[str] = set()
    for decoded in chunks:
        markets |= decoded.markets
        yield decoded
    if findings := report.findings:
        yield Decoded(warning_batches(findings, markets))
