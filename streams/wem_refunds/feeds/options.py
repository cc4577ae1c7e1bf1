"""What a user may say about files that the files cannot say themselves."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class FileOptions:
    """`complete` vouches that outage files list every outage in their span, which `covers` may widen.

    `for_a_stream` says that the register or the map of NMIs may have been sent before, or may follow.
    """

    revision: int | None = None
    complete: bool = False
    covers: tuple[int, int] | None = None
    decimal: Literal["point", "comma"] | None = None
    month_first: bool = False
    references: tuple[Path, ...] = ()
    for_a_stream: bool = False
