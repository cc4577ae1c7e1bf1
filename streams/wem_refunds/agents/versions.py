"""Markets as they stood at a published version, rebuilt from the journal."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from wem_refunds.agents import journal
from wem_refunds.agents.connection import Connection
from wem_refunds.agents.export import Results
from wem_refunds.agents.topics import JOURNAL, check_journal_start
from wem_refunds.agents.wire import Checkpoint
from wem_refunds.audit.history import Transition
from wem_refunds.engine.facts import Facts
from wem_refunds.engine.market import Market
from wem_refunds.engine.series import KEY, interval_of
from wem_refunds.errors import BadValueError, NoSuchRowError, RefundsError
from wem_refunds.rules.time import INTERVALS_PER_DAY, parse_interval, parse_moment

_NEVER_CAUSES = ("forecast", "input_warning", "acknowledgement")
_DATED_TYPES = ("meter_day", "contested_rows", "spare_capacity")

AsAt = int | datetime | None


def parse_as_at(text: str | None) -> AsAt:
    """A version, a time, or None for the latest."""
    if text is None or text == "latest":
        return None
    try:
        return int(text) if text.isascii() and text.isdigit() else parse_moment(text)
    except BadValueError as error:
        raise RefundsError(f"expected a version, a time or latest, but {error}") from None


class Versions:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._checkpoints: dict[str, list[Checkpoint]] = {}
        for checkpoint in Results(connection).checkpoints():
            self._checkpoints.setdefault(checkpoint.market, []).append(checkpoint)
        self._partitions = connection.partitions().get(connection.topic(JOURNAL), 1)
        check_journal_start(connection.admin(), connection.topic(JOURNAL), self._partitions)

    def markets(self, as_at: AsAt = None, only: str | None = None) -> Iterator[Market]:
        """Each market at its last checkpoint up to that version or time, in the order of their codes."""
        chosen = [
            own[-1] for code in sorted(self._checkpoints) if only in (None, code) and (own := self._upto(code, as_at))
        ]
        if not chosen:
            raise NoSuchRowError(self._nothing_published(only, as_at))
        for checkpoint in chosen:
            fold = journal.Fold(self._partitions)
            for _, entries in self._entries_by_checkpoint([checkpoint]):
                for offset, entry in entries:
                    fold.add(offset, entry)
            yield _market(fold, checkpoint)

    def transitions(self, code: str, intervals: range, as_at: AsAt = None) -> Iterator[Transition]:
        """The market's versions that could have changed a row about these intervals."""
        checkpoints = self._upto(code, as_at)
        if not checkpoints:
            raise NoSuchRowError(self._nothing_published(code, as_at))
        fold, started = journal.Fold(self._partitions), False
        latest: Market | None = None
        previous: Checkpoint | None = None
        for checkpoint, stream in self._entries_by_checkpoint(checkpoints):
            entries = list(stream)
            started = started or any(_speaks_of(entry, intervals) for _, entry in entries)
            matters = started and any(_can_change(entry, intervals) for _, entry in entries)
            before = _market(fold, previous, latest) if matters and previous else None
            for offset, entry in entries:
                fold.add(offset, entry)
            if matters:
                latest = _market(fold, checkpoint, before)
                yield Transition(
                    checkpoint.version, checkpoint.time, before or Market(code, Facts(), latest.rules), latest
                )
            previous = checkpoint

    def _upto(self, code: str, as_at: AsAt) -> list[Checkpoint]:
        own = self._checkpoints.get(code, [])
        if isinstance(as_at, datetime):
            return [checkpoint for checkpoint in own if datetime.fromisoformat(checkpoint.time) <= as_at]
        return [checkpoint for checkpoint in own if as_at is None or checkpoint.version <= as_at]

    def _nothing_published(self, code: str | None, as_at: AsAt) -> str:
        when = (
            "" if as_at is None else f" by {as_at.isoformat() if isinstance(as_at, datetime) else f'version {as_at}'}"
        )
        firsts = [
            f"{own[0].market} from version {own[0].version}, at {own[0].time}" for own in self._checkpoints.values()
        ]
        return (
            f"nothing was published{f' for {code}' if code else ''}{when}. Published: {'; '.join(firsts) or 'nothing'}"
        )

    def _entries_by_checkpoint(
        self, checkpoints: Sequence[Checkpoint]
    ) -> Iterator[tuple[Checkpoint, Iterator[tuple[int, journal.Entry]]]]:
        """For each of one market's checkpoints, its entries since the last. Each run must be read before the next."""
        code, topic = checkpoints[0].market, self._connection.topic(JOURNAL)
        partition = journal.partition_of(code, self._partitions)
        polls = self._connection.read(topic, range(partition, partition + 1), {partition: checkpoints[-1].version + 1})
        messages = (message for polled in polls for message in polled)

        def upto(version: int) -> Iterator[tuple[int, journal.Entry]]:
            for message in messages:
                offset = message.offset() or 0
                if message.key() in (None, code.encode()):
                    yield offset, journal.decode(message.value(), offset)
                if offset >= version:
                    return
            raise RefundsError(f"{topic} ends before version {version}, which was published")

        return ((checkpoint, upto(checkpoint.version)) for checkpoint in checkpoints)


def _market(fold: journal.Fold, checkpoint: Checkpoint, earlier: Market | None = None) -> Market:
    if fold.rules is None:
        raise RefundsError(f"the journal does not say which rules applied at version {checkpoint.version}")
    facts, held = fold.ledger.facts()[checkpoint.market], list(map(parse_interval, checkpoint.held))
    return (
        earlier.followed_by(facts, fold.rules, held)[0]
        if earlier
        else Market(checkpoint.market, facts, fold.rules, held)
    )


def _speaks_of(entry: journal.Entry, intervals: range) -> bool:
    if not isinstance(entry, journal.FactsEntry):
        return False
    # A meter's date starts in the Trading Day before.
    days = range(intervals.start // INTERVALS_PER_DAY, intervals.stop // INTERVALS_PER_DAY + 2)
    if any(own.day in days for own in entry.documents if own.type in ("meter_day", "contested_rows")):
        return True
    stated = (interval_of(columns[KEY]) for columns in entry.batch().series.values())
    return any(((intervals.start <= when) & (when < intervals.stop)).any() for when in stated)


def _can_change(entry: journal.Entry, intervals: range) -> bool:
    """Later readings and outages cannot, and they are most of a journal."""
    if not isinstance(entry, journal.FactsEntry):
        return True
    last_day = intervals.stop // INTERVALS_PER_DAY + 1
    return any(
        own.type not in _NEVER_CAUSES + _DATED_TYPES or (own.type in _DATED_TYPES and own.day <= last_day)
        for own in entry.documents
    ) or _speaks_of(entry, range(intervals.stop))
