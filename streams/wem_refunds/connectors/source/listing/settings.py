"""What a user may say about watching a listing."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ListingSettings:
    """`match` holds patterns such as `*.csv`, for a file's own name. With none, every file is taken."""

    poll_seconds: float = 300
    depth: int = 0
    match: tuple[str, ...] = ()
    timeout_seconds: float = 30
    deadline_seconds: float = 600
    max_download_bytes: int = 256 << 20
    max_listing_bytes: int = 8 << 20
    max_listed: int = 10_000
