"""Reading a command's files, with progress and a running summary."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from wem_refunds.cli.summary import Summary
from wem_refunds.feeds.decoder import Decoded, Decoder
from wem_refunds.feeds.files import read_file


def read_files(
    paths: Sequence[Path], decoder: Decoder, summary: Summary, show: Callable[[str], None]
) -> Iterator[Decoded]:
    for path in paths:
        for decoded in read_file(path, decoder):
            summary.count(decoded)
            show(f"Reading {path.name}: {summary.accepted + summary.rejected:,} events so far")
            yield decoded
