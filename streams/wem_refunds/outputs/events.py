"""Events to a JSON Lines file."""

import gzip
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import orjson

from wem_refunds.errors import RefundsError


def write_events(events: Iterable[Mapping[str, Any]], out: Path, show: Callable[[str], None]) -> int:
    """The file is gzipped if its name ends in .gz, and gets that name only once it is whole. Gives the count."""
    count = 0
    # A pipe or a device cannot be renamed onto.
    target = out if out.exists() and not out.is_file() else out.with_name(f".{out.name}.part")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with gzip.open(target, "wb", 1) if out.suffix == ".gz" else target.open("wb") as file:
            for count, event in enumerate(events, 1):
                file.write(orjson.dumps(event, option=orjson.OPT_APPEND_NEWLINE))
                if count % 50_000 == 0:
                    show(f"Writing {out.name}: {count:,} events so far")
        if target != out:
            target.replace(out)
    except OSError as error:
        raise RefundsError(f"{out} cannot be written: {error.strerror}") from None
    finally:
        if target != out and target.is_file():
            target.unlink()
    return count
