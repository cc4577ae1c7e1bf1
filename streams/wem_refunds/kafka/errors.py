"""What can be wrong with the broker, or with what it holds."""

from wem_refunds.errors import RefundsError


class BrokerAwayError(RefundsError):
    """The broker did not answer. A command gives up; the worker waits."""


class RefusedError(RefundsError):
    """The broker answered, but TLS or the login failed."""


class OpenTransactionError(BrokerAwayError):
    """Nothing after the first message of an open transaction can be read, whoever wrote it."""

    def __init__(self, topic: str, partition: int, offset: int, end: int) -> None:
        super().__init__(
            f"a transaction left open on {topic} partition {partition} hides offsets {offset} to {end - 1}. It ends "
            "when its producer restarts or times out. If not, abort it: kafka-transactions.sh --bootstrap-server "
            f"BROKER abort --topic {topic} --partition {partition} --start-offset {offset}"
        )


class StaleStateError(BrokerAwayError):
    """What was kept of the journal, in memory or on disk, will not do. A worker starts again, and reads it afresh."""


class LostDataError(RefundsError):
    """A topic no longer holds what was written to it. The message says how to put that right."""


class ShortTopicError(LostDataError):
    """A partition ends before what was to be read. A worker starts again, and its checks say what that means."""
