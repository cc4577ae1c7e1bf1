"""What a user may say about files that the files cannot say themselves."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from wem_refunds.errors import BadInputError


@dataclass(frozen=True)
class FileOptions:
    """`complete` vouches that outage files list every outage in their span, which `covers` may widen.

    `for_a_stream` says that the register or the map of NMIs may have been sent before, or may follow.
    `end_is_last_interval` is the length in minutes of the intervals by whose start an outage log gives its ends.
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
