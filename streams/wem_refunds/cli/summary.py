"""The short account with which a command ends."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from wem_refunds.cli.console import complain, say
from wem_refunds.engine.facts import Facts
from wem_refunds.engine.series import Collisions
from wem_refunds.feeds.decoder import Decoded
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.outputs.folder import TableFolder
from wem_refunds.rules.time import stamp
from wem_refunds.warnings.finding import some_of

if TYPE_CHECKING:
    from wem_refunds.agents.worker import Worker


@dataclass
class Summary:
    accepted: int = 0
    rejected: int = 0
    first_rejections: list[Rejection] = field(default_factory=list)
    most_kept: int = 5
    notes: list[str] = field(default_factory=list)

    def count(self, decoded: Decoded) -> None:
        self.accepted += decoded.events
        self.rejected += len(decoded.rejections)
        self.first_rejections += decoded.rejections[: self.most_kept - len(self.first_rejections)]

    def show_rejections(self) -> None:
        for note in self.notes:
            complain(note, "warning")
        for rejection in self.first_rejections:
            complain(f"{rejection.source}: {rejection.reason}", "rejected")
        if self.first_rejections and self.rejected > len(self.first_rejections):
            complain(f"{self.rejected - len(self.first_rejections):,} more", "rejected")

    def show_input(self, collisions: Collisions, where_rejected: str = "") -> None:
        self.show_rejections()
        say(
            f"Events read: {self.accepted + self.rejected:,} ({collisions.superseded:,} superseded, "
            f"{collisions.duplicates:,} duplicates, {collisions.conflicts:,} conflicts, {self.rejected:,} rejected"
            f"{f': see {where_rejected}' if self.rejected and where_rejected else ''})"
        )


def incomplete_readings(facts: Facts) -> Iterator[str]:
    incomplete = facts.incomplete_readings()
    if first := next(incomplete, None):
        yield (
            f"{1 + sum(1 for _ in incomplete):,} readings are missing because fewer than six five-minute values "
            f"are in, such as {first[0]} at {stamp(first[1])}"
        )


def show_facts(facts: Mapping[str, Facts]) -> None:
    for warning in chain.from_iterable(map(incomplete_readings, facts.values())):
        complain(warning, "warning")
    several = len(facts) > 1
    codes = [f"{market}/{code}" if several else code for market, own in facts.items() for code in own.unregistered()]
    say(f"Unregistered facilities: {counted(codes)}")


def show_tables(folder: TableFolder, out: Path) -> None:
    for warning in folder.unsettled:
        complain(warning, "warning")
    if folder.stale_positions.count:
        complain(str(folder.stale_positions), "warning")
    say(f"Provisional intervals: {folder.provisional_intervals:,}")
    show_rows(folder.rows, out)


def show_rows(rows: Mapping[str, int], where: object) -> None:
    by_table = ", ".join(f"{count:,} {name}" for name, count in rows.items() if count)
    say(f"Rows written to {where}: {sum(rows.values()):,}" + (f" ({by_table})" if by_table else ""))


def counted(names: Sequence[str]) -> str:
    return f"{len(names):,} ({some_of(names)})" if names else "0"


def show_worker_summary(worker: "Worker") -> None:
    tally, connection = worker.tally, worker.settings.connection
    Summary(tally.accepted, tally.rejected).show_input(tally.collisions, connection.topic("rejected"))
    show_facts({code: market.facts for code, market in worker.final_markets.items()})
    say(f"Provisional intervals: {sum(market.provisional_intervals() for market in worker.final_markets.values()):,}")
    show_rows(tally.rows, f"{connection.prefix}.*")
