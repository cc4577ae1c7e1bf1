"""Exponential backoff after a listing's server has failed."""

import random

_FIRST_SECONDS, _LONGEST_SECONDS, _LONGEST_ASKED_SECONDS = 5, 900, 3_600


class Backoff:
    def __init__(self, poll_seconds: float) -> None:
        self._first_seconds = self._next_seconds = min(_FIRST_SECONDS, poll_seconds)

    def after_failure(self, asked_seconds: float = 0) -> float:
        """The seconds to wait. They double each time, with jitter so that many clients do not retry at once."""
        jittered = min(self._next_seconds * random.uniform(1, 1.25), _LONGEST_SECONDS)
        self._next_seconds = min(2 * self._next_seconds, _LONGEST_SECONDS)
        return max(jittered, min(asked_seconds, _LONGEST_ASKED_SECONDS))

    def reset(self) -> None:
        self._next_seconds = self._first_seconds
