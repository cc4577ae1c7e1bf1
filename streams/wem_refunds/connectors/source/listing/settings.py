"""The user's settings for watching a listing."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ListingSettings:
    """`match` has patterns such as `*.csv`, for a file's name without its folder. If empty, every file is taken."""

    poll_seconds: float = 300
    depth: int = 0
    match: tuple[str, ...] = ()
    timeout_seconds: float = 30
    deadline_seconds: float = 600
    max_download_bytes: int = 256 << 20
    max_listing_bytes: int = 8 << 20
    max_listed: int = 10_000
