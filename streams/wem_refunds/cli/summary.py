"""The short account with which a command ends."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from wem_refunds.cli.console import complain, say, some_of
from wem_refunds.engine.facts import Facts
from wem_refunds.engine.series import Collisions
from wem_refunds.feeds.decoder import Decoded
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.outputs.folder import TableFolder

_REJECTIONS_SHOWN = 5


@dataclass
class Summary:
    accepted: int = 0
    rejected: int = 0
    first_rejections: list[Rejection] = field(default_factory=list)

    def count(self, decoded: Decoded) -> None:
        self.accepted += decoded.events
        self.rejected += len(decoded.rejections)
        self.first_rejections += decoded.rejections[: _REJECTIONS_SHOWN - len(self.first_rejections)]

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


def show_unregistered(facts: Mapping[str, Facts]) -> None:
    several = len(facts) > 1
    codes = [f"{market}/{code}" if several else code for market, own in facts.items() for code in own.unregistered()]
    say(f"Unregistered facilities: {counted(codes)}")


def show_tables(folder: TableFolder, out: Path) -> None:
    if folder.stale_positions.count:
        complain(str(folder.stale_positions), "warning")
    say(f"Provisional intervals: {folder.provisional_intervals:,}")
    show_rows(folder.rows, out)


def show_rows(rows: Mapping[str, int], where: object) -> None:
    by_table = ", ".join(f"{count:,} {name}" for name, count in rows.items() if count)
    say(f"Rows written to {where}: {sum(rows.values()):,}" + (f" ({by_table})" if by_table else ""))


def counted(names: Sequence[str]) -> str:
    return f"{len(names):,} ({some_of(names)})" if names else "0"
