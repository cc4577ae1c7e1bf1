"""Filter the result tables by `--month` and `--participant`, and warn of a filter that matches no row."""

from collections.abc import Collection
from dataclasses import dataclass, field

import polars as pl

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, some_of
from wem_refunds.engine.tables import ALERTS, Table
from wem_refunds.rules import time


@dataclass
class _Matched:
    months: set[str] = field(default_factory=set)
    participants: set[str] = field(default_factory=set)
    participants_in_months: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Selection:
    """A filter by Trading Months, such as `2022-11`, and by participants' clean codes. Empty means all."""

    months: Collection[str] = ()
    participants: Collection[str] = ()
    _matched: _Matched = field(default_factory=_Matched, init=False, compare=False, repr=False)

    def apply(self, table: Table, frame: pl.DataFrame) -> pl.DataFrame:
        """Keep the selected rows. A table or row with no participant is market-wide, so only the months filter it."""
        by_participant = bool(self.participants) and "participant" in frame.columns
        if by_participant:
            self._matched.participants |= self._participants_in(frame)
        if self.months:
            within = frame.select(_in_month(table, month).alias(month) for month in set(self.months))
            self._matched.months |= {month.name for month in within if month.any()}
            frame = frame.filter(within.select(pl.any_horizontal(pl.all())).to_series())
        if by_participant:
            self._matched.participants_in_months |= self._participants_in(frame)
            frame = frame.filter(pl.col("participant").is_in(list(self.participants)).fill_null(True))
        return frame

    def unmatched(self) -> list[Finding]:
        """A warning for each month or participant that was in none of the frames given to `apply` so far."""
        matched, months = self._matched, sorted(set(self.months))
        found = [_no_row(f"--month {month}") for month in months if month not in matched.months]
        for code in sorted(set(self.participants) - matched.participants_in_months):
            if code not in matched.participants:
                found.append(_no_row(f"--participant {code}"))
            elif matched.months:
                found.append(_no_row(f"--participant {code}", f" in {some_of(months)}"))
        return found

    def _participants_in(self, frame: pl.DataFrame) -> set[str]:
        return set(self.participants).intersection(frame["participant"].unique())


def _in_month(table: Table, month: str) -> pl.Expr:
    if "month" in table.schema:
        return pl.col("month") == month
    if "trading_day" in table.schema:
        return pl.col("trading_day").str.starts_with(month)
    # Stamps are all in WA time, so their text sorts as they do.
    intervals = time.intervals_of_month(time.parse_month(month))
    when = pl.col("start" if table is ALERTS else "interval")
    return when.is_between(pl.lit(time.stamp(intervals[0])), pl.lit(time.stamp(intervals[-1])))


def _no_row(option: str, where: str = "") -> Finding:
    return Finding(Code.IGNORED_OPTION, f"{option} matches no row{where}", subject=option)
