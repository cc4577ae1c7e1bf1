"""Options for reading files, such as `--revision`, `--complete`, `--decimal` and `--month-first`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from wem_refunds.errors import BadInputError


@dataclass(frozen=True)
class FileOptions:
    """What a user may state about files that the files do not show.

    `complete` states that outage files list every outage in their span, which `covers` may widen. `references` are the
    files of `--register` and `--nmi-map`. `for_a_stream` means that the events are going to Kafka, so the register or
    the map of NMIs may have been sent before, or may follow. Set `end_is_last_interval` if an outage log gives the
    start of the last interval as an outage's end: it is that interval's length in minutes.
    """

    revision: int | None = None
    complete: bool = False
    covers: tuple[int, int] | None = None
    decimal: Literal["point", "comma"] | None = None
    month_first: bool = False
    references: tuple[Path, ...] = ()
    for_a_stream: bool = False
    end_is_last_interval: int | None = None

    def __post_init__(self) -> None:
        if self.end_is_last_interval not in (None, *range(5, 61, 5)):
            raise BadInputError(
                "--end-is-last-interval takes an interval's length in minutes, such as 30 or 5: a multiple of 5, "
                f"up to 60, and not {self.end_is_last_interval!r}"
            )
