"""Count the foreign records that a reader skipped: records that another program wrote to our topics."""

from confluent_kafka import Message

from wem_refunds.data_warnings.finding import counted


class ForeignRecords:
    """For each topic, the number of skipped records and the position of the first."""

    def __init__(self) -> None:
        self._by_topic: dict[str, tuple[int, str]] = {}

    def add(self, message: Message) -> None:
        topic = message.topic() or ""
        count, first = self._by_topic.get(topic, (0, f"partition {message.partition()} offset {message.offset()}"))
        self._by_topic[topic] = count + 1, first

    def notes(self) -> list[str]:
        return [
            f"passed over {counted(count, 'record')} on {topic} that wem-refunds did not write, starting at {first}"
            for topic, (count, first) in self._by_topic.items()
        ]
