"""Rebuild markets from the journal as they were at a published version or time, as `--as-at` asks."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path

from msgspec.structs import replace

from wem_refunds.audit.history import Transition
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.series import KEY, interval_of
from wem_refunds.engine.tables import WARNINGS
from wem_refunds.errors import BadValueError, NoSuchRowError, RefundsError
from wem_refunds.events import EVENT_CLASSES, Effect, types_with
from wem_refunds.journal.entries import FileEntry, PaddingEntry, RepublishEntry
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.errors import LostDataError
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.kafka.open_transactions import open_transactions
from wem_refunds.results.messages import Checkpoint
from wem_refunds.results.published import PublishedResults, every_checkpoint
from wem_refunds.results.reader import require_topic
from wem_refunds.rules.time import INTERVALS_PER_DAY, parse_moment
from wem_refunds.state import journal_state
from wem_refunds.state.at_checkpoint import entries_by_checkpoint, market_at, market_from_snapshot, market_of
from wem_refunds.state.snapshots.cache import Snapshots
from wem_refunds.topics import CHECKPOINTS, JOURNAL

_NEVER_CAUSES = types_with(Effect.FORECASTS, Effect.NONE)
_DATED_TYPES = tuple(name for name, event_class in EVENT_CLASSES.items() if {"interval", "date"} & {*event_class.KEY})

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
    """Gives markets at their published versions, and the changes between versions.

    `set_aside` has a warning for each market that was asked for at its latest version, but whose later input could not
    be used. `given` has the version at which `markets` gave each market.
    """

    def __init__(self, connection: Connection, state_dir: Path | None = None) -> None:
        require_topic(connection, CHECKPOINTS)
        self._connection, self.snapshots = connection, Snapshots(connection, state_dir, read_only=True)
        self._foreign, self._notes = ForeignRecords(), list[str]()
        self.set_aside: dict[str, Finding] = {}
        self.given: dict[str, int] = {}

    def notes(self) -> list[str]:
        """Messages about the records that were skipped, or found to be missing, so far."""
        return [*dict.fromkeys(self._notes), *self._foreign.notes()]

    def markets(self, as_at: AsAt = None, only: str | None = None) -> Iterator[Market]:
        """Each market at its last checkpoint up to that version or time, in the order of their codes."""
        published, chosen = self._upto(as_at, only)
        for checkpoints in chosen:
            self.given[checkpoints[-1].market] = checkpoints[-1].version
            quick = market_from_snapshot(published, checkpoints[-1], self.snapshots)
            yield quick or market_at(published, checkpoints[-1], self._foreign)

    def transitions(self, code: str, intervals: range, as_at: AsAt = None) -> Iterator[Transition]:
        """The market's versions that could have changed a row about these intervals."""
        published, (checkpoints,) = self._upto(as_at, code)
        for first, last in published.latest[code].lost_versions:
            self._notes.append(f"the journal lost versions {first} to {last} of {code}, so they are left out")
        state, started = journal_state.JournalState(published.count(JOURNAL)), False
        latest: Market | None = None
        previous: Checkpoint | None = None
        for checkpoint, stream in entries_by_checkpoint(published, checkpoints, self._foreign):
            entries = list(stream)
            started = started or any(_is_about(entry, intervals) for _, entry in entries)
            new_rules = previous is not None and previous.rules != checkpoint.rules
            matters = started and (new_rules or any(_can_change(entry, intervals) for _, entry in entries))
            before = market_of(state, previous, latest) if matters and previous else None
            for offset, entry in entries:
                state.add(offset, entry)
            if matters:
                latest = market_of(state, checkpoint, before)
                yield Transition(
                    checkpoint.version, checkpoint.time, before or Market(code, Facts(), latest.rules), latest
                )
            previous = checkpoint

    def _upto(self, as_at: AsAt, only: str | None) -> tuple[PublishedResults, list[list[Checkpoint]]]:
        """For each market in order, its checkpoints up to `as_at` whose entries the journal still has, if any."""
        published, every = every_checkpoint(self._connection, only)
        if published.has_lost_start(CHECKPOINTS):
            self._notes.append(f"{self._connection.topic(CHECKPOINTS)} has lost its start, and the earliest versions")
        places = [*published.places(JOURNAL), *published.places(WARNINGS.topic)]
        if as_at is None and (hidden := open_transactions(self._connection, places)):
            raise hidden[0]
        chosen = {
            code: upto
            for code, history in every.items()
            if published.concerns(code) and (upto := _surviving(history, as_at))
        }
        for code, why in published.set_aside().items():
            if code not in every or every[code][-1] in chosen.get(code, ()):
                self.set_aside[code] = replace(why, message=published.staleness(code, why))
        if not chosen:
            raise NoSuchRowError(
                ". ".join([_nothing_published(only, as_at, every), *map(str, self.set_aside.values())])
            )
        return published, list(chosen.values())


def _surviving(checkpoints: Sequence[Checkpoint], as_at: AsAt) -> list[Checkpoint]:
    latest = checkpoints[-1]

    def is_lost(version: int) -> bool:
        return version != latest.version and any(first <= version <= last for first, last in latest.lost_versions)

    if isinstance(as_at, datetime):
        upto = [each for each in checkpoints if datetime.fromisoformat(each.time) <= as_at]
    else:
        upto = [each for each in checkpoints if as_at is None or each.version <= as_at]
    for version in filter(
        is_lost, [*([as_at] if isinstance(as_at, int) else []), *(each.version for each in upto[-1:])]
    ):
        later = next(
            each.version
            for each in checkpoints
            if each is latest or (each.version > version and not is_lost(each.version))
        )
        raise LostDataError(
            f"the journal lost version {version} of {latest.market} before it was repaired, so that cannot be "
            f"calculated again. The next that can is version {later}"
        )
    return [each for each in upto if not is_lost(each.version)]


def _nothing_published(code: str | None, as_at: AsAt, checkpoints: Mapping[str, Sequence[Checkpoint]]) -> str:
    when = "" if as_at is None else f" by {as_at.isoformat() if isinstance(as_at, datetime) else f'version {as_at}'}"
    firsts = [f"{each[0].market} from version {each[0].version}, at {each[0].time}" for each in checkpoints.values()]
    return f"nothing was published{f' for {code}' if code else ''}{when}. Published: {'; '.join(firsts) or 'nothing'}"


def _is_about(entry: journal_state.Entry, intervals: range) -> bool:
    if not isinstance(entry, journal_state.FactsEntry):
        return False
    # A meter's date starts in the Trading Day before.
    days = range(intervals.start // INTERVALS_PER_DAY, intervals.stop // INTERVALS_PER_DAY + 2)
    if any(document.day in days for document in entry.documents if document.type in ("meter_day", "contested_rows")):
        return True
    stated = (interval_of(columns[KEY]) for columns in entry.batch().series.values())
    return any(((intervals.start <= when) & (when < intervals.stop)).any() for when in stated)


def _can_change(entry: journal_state.Entry, intervals: range) -> bool:
    """Whether an entry can change these intervals' rows. Later readings and outages, most of a journal, cannot."""
    if not isinstance(entry, journal_state.FactsEntry):
        return not isinstance(entry, RepublishEntry | FileEntry | PaddingEntry)
    last_day = intervals.stop // INTERVALS_PER_DAY + 1
    return any(
        document.type not in _NEVER_CAUSES and (document.type not in _DATED_TYPES or document.day <= last_day)
        for document in entry.documents
    ) or _is_about(entry, range(intervals.stop))
