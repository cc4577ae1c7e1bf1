"""Any supported file to batches and rejections. The format is told from the content, never the name."""

import gzip
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, cast

from wem_refunds.errors import RefundsError
from wem_refunds.feeds.decoder import Decoded, Decoder
from wem_refunds.feeds.jsonlines import read_json_lines
from wem_refunds.feeds.tabular import read_table


def read_file(path: Path, decoder: Decoder) -> Iterator[Decoded]:
    try:
        with path.open("rb") as raw:
            stream = cast("IO[bytes]", gzip.GzipFile(fileobj=raw)) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            is_json = stream.read(4096).lstrip(b"\xef\xbb\xbf \t\r\n")[:1] in b"{["
            stream.seek(0)
            if is_json:
                yield from read_json_lines(str(path), stream, decoder)
                return
            entries = read_table(str(path), stream)
            while chunk := list(islice(entries, 20_000)):
                yield decoder.entries(chunk)
    except (OSError, EOFError, UnicodeDecodeError) as error:
        raise RefundsError(f"{path} cannot be read: {error}") from None
