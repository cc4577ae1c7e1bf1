"""Prefetch an iterator's items in a background thread."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")


@contextmanager
def read_ahead(items: Iterator[Item], most: int) -> Iterator[Iterator[Item]]:
    """Yield the same items, fetched up to `most` ahead. An error is raised where its item would have come."""

    def take() -> list[Item]:
        return next(([item] for item in items), [])

    def in_turn() -> Iterator[Item]:
        coming = deque(thread.submit(take) for _ in range(most))
        while taken := coming.popleft().result():
            coming.append(thread.submit(take))
            yield taken[0]

    thread = ThreadPoolExecutor(1)
    try:
        yield in_turn() if most else items
    finally:
        thread.shutdown(cancel_futures=True)
