"""`open_files`, for tests/billing/documents/conftest.py. Commands use `open_market`."""

from collections.abc import Callable, Sequence
from pathlib import Path

from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.open_market import MarketOptions, OpenedMarket
from wem_refunds.cli.options import ReadingOptions


def open_files(
    files: Sequence[Path], options: ReadingOptions, code: str, book: Path, rules: None, show: Callable[[str], None]
) -> OpenedMarket:
    return OpenedMarket(files, MarketOptions(KafkaOptions(), options, code, book, rules), show)
