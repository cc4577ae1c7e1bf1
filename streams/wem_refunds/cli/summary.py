"""The summary that a command prints last: events read, rows written, and refunds that are still provisional."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from wem_refunds.audit.approximation import approximations
from wem_refunds.cli.console import complain, say, say_table, show_notes
from wem_refunds.cli.warning_output import show_by_market
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, some_of
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import findings_of
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.series import Collisions
from wem_refunds.feeds.decoding.decoder import Decoded
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.outputs.folder import TableFolder
from wem_refunds.outputs.selection import Selection
from wem_refunds.rules.cents import to_dollars
from wem_refunds.rules.time import month_name, month_of, stamp

if TYPE_CHECKING:
    from wem_refunds.agents.worker import Worker

_RANGES_SHOWN = 12


@dataclass
class Summary:
    """Counts of the events read, and the first `most_kept` rejections."""

    accepted: int = 0
    rejected: int = 0
    first_rejections: list[Rejection] = field(default_factory=list)
    most_kept: int = 5

    def count(self, decoded: Decoded) -> None:
        self.accepted += decoded.events
        self.rejected += len(decoded.rejections)
        self.first_rejections += decoded.rejections[: self.most_kept - len(self.first_rejections)]

    def show_rejections(self) -> None:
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
    several = len(facts) > 1
    codes = [f"{market}/{code}" if several else code for market in facts for code in facts[market].unregistered()]
    say(f"Unregistered facilities: {counted(codes)}")


def show_lone_participants(markets: Iterable[Market]) -> None:
    """Say if a register has one participant. This affects every factor, and the warning can be acknowledged away."""
    for market in markets:
        facts = market.facts
        if len(facts.register.participants) == 1 and facts.metered_days and not facts.documents["spare_capacity"].days:
            say(
                f"The register of {market.code} has only {facts.register.participants[0]}, whose facilities are taken "
                "for the whole market. If there are others, factors are too high: give spare_capacity"
            )


def show_approximations(markets: Iterable[Market]) -> None:
    show_notes(approximations(markets))


def show_tables(folder: TableFolder, out: Path) -> None:
    say(f"Provisional intervals: {folder.provisional_intervals:,}")
    show_rows(folder.rows, out)


def show_ranges(markets: Iterable[Market], selection: Selection) -> None:
    """Print the statements whose refunds could rise most once the missing readings are in."""
    ranges = [
        (market.code, month_name(month), participant, refund_range)
        for market in markets
        for month in sorted(set(map(month_of, market.facts.metered_days)))
        if not selection.months or month_name(month) in selection.months
        for participant, refund_range in market.refund_ranges(month).items()
        if not selection.participants or participant in selection.participants
    ]
    if ranges:
        ranges.sort(key=lambda row: row[3].now_cents - row[3].highest_cents)
        rest = f" (the widest {_RANGES_SHOWN} of {len(ranges):,}; choose with --month and --participant)"
        say("Refunds that are in doubt, for want of readings" + rest * (len(ranges) > _RANGES_SHOWN) + ":")
        lines = ([*row[:3], *(f"${to_dollars(cents):,}" for cents in row[3])] for row in ranges[:_RANGES_SHOWN])
        say_table(["Market", "Month", "Participant", "Refunds", "Could be as high as"], lines)


def show_rows(rows: Mapping[str, int], where: object) -> None:
    by_table = ", ".join(f"{count:,} {name}" for name, count in rows.items() if count)
    say(f"Rows written to {where}: {sum(rows.values()):,}" + (f" ({by_table})" if by_table else ""))


def counted(names: Sequence[str]) -> str:
    return f"{len(names):,} ({some_of(names)})" if names else "0"


def show_worker_summary(worker: "Worker") -> int:
    """Print what a worker did, and its markets' warnings. Returns the number of warnings."""
    counters, connection = worker.tally, worker.settings.connection
    Summary(counters.accepted, counters.rejected).show_input(counters.collisions, connection.topic("rejected"))
    show_facts({code: market.facts for code, market in worker.final_markets.items()})
    say(f"Provisional intervals: {sum(market.provisional_intervals() for market in worker.final_markets.values()):,}")
    show_approximations(worker.final_markets.values())
    show_rows(counters.rows, f"{connection.prefix}.*")
    warnings = {code: findings_of(market) for code, market in worker.final_markets.items()}
    warnings |= {code: [Finding(Code.SET_ASIDE, message)] for code, message in worker.final_set_aside.items()}
    return show_by_market(warnings)
