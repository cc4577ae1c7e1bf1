"""Restatement: find the rows that were added, changed or withdrawn between two states of a market."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import groupby
from operator import or_

import polars as pl

from wem_refunds.engine.affected_intervals import AffectedIntervals
from wem_refunds.engine.market import MAX_GRID_CELLS, Market
from wem_refunds.engine.tables import (
    ALERTS,
    DAYS,
    FACTORS,
    INTERVALS,
    MONTHS,
    SHORTFALLS,
    STATEMENTS,
    WARNINGS,
    Frames,
    Table,
)
from wem_refunds.rules.time import capacity_year_of

_INTERVAL_STAGE, _FORECAST_STAGE, _MONTH_STAGE, _DAY_STAGE, _ALERT_STAGE = range(5)
# How far `changes` has got: a stage, and the last day or month that is finished in it.
Cursor = tuple[int, int]
START: Cursor = (_INTERVAL_STAGE, 0)


@dataclass(frozen=True)
class Change:
    """The difference in one table.

    `rows` are new or changed, and `restated` counts those that replace an earlier row. `withdrawn` has the keys of the
    rows to delete.
    """

    table: Table
    rows: pl.DataFrame
    withdrawn: pl.DataFrame
    restated: int

    def slices(self, most_rows: int) -> Iterator["Change"]:
        for start in range(0, max(self.rows.height, self.withdrawn.height), most_rows):
            yield replace(
                self, rows=self.rows.slice(start, most_rows), withdrawn=self.withdrawn.slice(start, most_rows)
            )

    @property
    def revises_results(self) -> bool:
        """Forecasts and month-to-date statements change all the time, and are not restatements."""
        return self.table in (FACTORS, INTERVALS, SHORTFALLS) and bool(self.restated or self.withdrawn.height)


class UnbalancedError(AssertionError):
    """Money in does not equal money out. This is a fault in the engine, and nothing may be published."""


def changes(
    old: Market,
    new: Market,
    reach: AffectedIntervals,
    done: Cursor = START,
    max_cells: int = MAX_GRID_CELLS,
    resend: bool = False,
    unsent: Collection[Table] = (),
) -> Iterator[tuple[Cursor, list[Change]]]:
    """The difference in bounded pieces, each with a cursor. To resume after a piece, pass its cursor as `done`.

    With `resend`, unchanged rows are included too. `unsent` names those of `LATER_TABLES` whose old rows were never
    published, so that all their rows are given.
    """
    # Rows from another version of the formulas cannot be recalculated, so none can be assumed unchanged.
    resend |= old.rules.formulas != new.rules.formulas
    for span in new.spans((day for day in reach.days if (_INTERVAL_STAGE, day) > done), max_cells):
        yield (_INTERVAL_STAGE, span[-1]), _compare(old.interval_rows(span), new.interval_rows(span), resend)
    for span in new.spans(day for day in reach.forecast_days if (_FORECAST_STAGE, day) > done):
        yield (_FORECAST_STAGE, span[-1]), _compare(old.forecast_rows(span), new.forecast_rows(span), resend)
    for _, of_year in groupby(sorted(m for m in reach.months if (_MONTH_STAGE, m) > done), capacity_year_of):
        months = list(of_year)
        frames = new.month_rows(months)
        check_balance(frames)
        yield (_MONTH_STAGE, months[-1]), _compare([old.month_rows(months)], [frames], resend)
    days = new.facts.metered_days if DAYS in unsent else reach.days
    for span in new.spans((day for day in days if (_DAY_STAGE, day) > done), max_cells):
        yield (_DAY_STAGE, span[-1]), _compare(() if DAYS in unsent else old.day_rows(span), new.day_rows(span), resend)
    if done < (_ALERT_STAGE, 0):
        yield (_ALERT_STAGE, 0), _compare(() if ALERTS in unsent else [old.alert_rows()], [new.alert_rows()], resend)


def check_balance(frames: Frames) -> None:
    """In every month, refunds + cap_relief = rebates + unallocated, and the statements add up to the same."""
    statements = frames[STATEMENTS]["month", "net"].rows()
    for month in frames[MONTHS].iter_rows(named=True):
        net = sum(amount for name, amount in statements if name == month["month"])
        if (
            month["refunds"] + month["cap_relief"] != month["rebates"] + month["unallocated"]
            or net != month["rebates"] - month["refunds"]
        ):
            raise UnbalancedError(f"{month['market']} does not balance in {month['month']}: {month}")


def gathered(pieces: Iterable[Frames]) -> Frames:
    """The pieces of each table joined into one frame."""
    by_table: dict[Table, list[pl.DataFrame]] = {}
    for frames in pieces:
        for table, frame in frames.items():
            by_table.setdefault(table, []).append(frame)
    return {table: pl.concat(frames) if len(frames) > 1 else frames[0] for table, frames in by_table.items()}


def warning_change(published: pl.DataFrame, now: pl.DataFrame) -> Change | None:
    """The change in `warnings`, against the rows really published, which another release may have worded otherwise."""
    change = _difference(WARNINGS, published, now, resend=False)
    return change if change.rows.height or change.withdrawn.height else None


def _compare(old_pieces: Iterable[Frames], new_pieces: Iterable[Frames], resend: bool) -> list[Change]:
    old, new = gathered(old_pieces), gathered(new_pieces)
    found = (
        _difference(table, old[table] if table in old else table.empty(), new.get(table, table.empty()), resend)
        for table in {**new, **old}
    )
    return [change for change in found if change.rows.height or change.withdrawn.height]


def _difference(table: Table, old: pl.DataFrame, new: pl.DataFrame, resend: bool) -> Change:
    key = list(table.key)
    if not old.height:
        return Change(table, new, old, 0)
    kept = new.head(old.height)
    if kept.height == old.height and all(old[name].equals(kept[name]) for name in key[1:]):
        # The usual case, which needs no join: the same keys, and perhaps more after them.
        withdrawn, added = table.empty(), new.slice(old.height)
    else:
        withdrawn = old[key].join(new, key, how="anti", maintain_order="left")
        added = new.join(old, key, how="anti", maintain_order="left")
        kept = new.join(old, key, how="semi", maintain_order="left")
        old = old.join(new, key, how="semi", maintain_order="left")
    if kept.height and not resend:
        pairs = zip(kept.get_columns(), old.get_columns(), strict=True)
        differs = [_differs(now, was) for now, was in pairs if not now.equals(was)]
        kept = kept.filter(reduce(or_, differs)) if differs else table.empty()
    return Change(table, kept.vstack(added), withdrawn, kept.height)


def _differs(now: pl.Series, was: pl.Series) -> pl.Series:
    # `ne_missing` starts a query, which takes ten times as long.
    return now.ne_missing(was) if now.has_nulls() or was.has_nulls() or now.dtype.is_nested() else now != was
