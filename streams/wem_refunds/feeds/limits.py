"""Configurable limits on the size of input, and on how many markets and facilities it may name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    max_markets: int = 100
    max_facilities: int = 2_000
    max_event_bytes: int = 256 * 1024
    max_message_bytes: int = 8 * 1024 * 1024
    # How many levels of objects and arrays a message may have.
    max_nesting: int = 16
    max_expansion: int = 200
