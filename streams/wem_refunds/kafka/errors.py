"""Errors for a broker that is unavailable, and for topics that have lost data."""

from wem_refunds.errors import RefundsError


class BrokerAwayError(RefundsError):
    """The broker did not answer. A command gives up; a worker waits and retries."""


class RefusedError(RefundsError):
    """The broker answered, but TLS or the login failed."""


class OpenTransactionError(BrokerAwayError):
    """An open transaction, from any producer, stops `read_committed` consumers at its first message."""

    def __init__(self, topic: str, partition: int, offset: int, end: int) -> None:
        super().__init__(
            f"a transaction left open on {topic} partition {partition} hides offsets {offset} to {end - 1}. It ends "
            "when its producer restarts or times out. If not, abort it: kafka-transactions.sh --bootstrap-server "
            f"BROKER abort --topic {topic} --partition {partition} --start-offset {offset}"
        )


class StaleStateError(BrokerAwayError):
    """State built from the journal, in memory or on disk, is unusable. The worker restores it from the journal."""


class LostDataError(RefundsError):
    """A topic no longer holds what was written to it. The message says how to put that right."""


class ShortTopicError(LostDataError):
    """A partition ends before an offset that it once held. A worker restarts, and its checks report the loss."""
