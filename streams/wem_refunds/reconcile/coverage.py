"""List and warn of every table, column and row that `diff` did not compare."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, counted, some_of
from wem_refunds.engine.tables import Table
from wem_refunds.reconcile.diff import WHOLE_ROW, Comparison, Figures, is_numeric, must_be_matched, trading_month


@dataclass(frozen=True)
class Column:
    """A column that was not compared. `like` is the known column whose name it resembles."""

    table: str
    side: str
    column: str
    like: str | None = None


@dataclass
class Coverage:
    """What a comparison left out. `has_gaps` is set if an invoice's amounts went unchecked, which fails `diff`."""

    columns: list[Column] = field(default_factory=list)
    tables: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    has_gaps: bool = False

    def warn(self, code: Code, message: str, *, is_gap: bool = False, count: int = 1) -> None:
        self.findings.append(Finding(code, message, count=count, subject=message))
        self.has_gaps |= is_gap


class _Side(NamedTuple):
    letter: str
    figures: Figures
    must_be_matched: bool

    def __str__(self) -> str:
        return f"{self.letter} ({self.figures.path})" if self.figures.path else self.letter


def coverage_of(a: Figures, b: Figures, comparison: Comparison) -> Coverage:
    checked = must_be_matched(a, b)
    sides, coverage = (_Side("A", a, checked[0]), _Side("B", b, checked[1])), Coverage()
    for side, other in (sides, sides[::-1]):
        coverage.findings += side.figures.findings
        _unknown_columns(coverage, side)
        _in_one_only(coverage, side, other)
        _wholly_absent(coverage, side, other, comparison)
    invoice = sides[1] if checked[1] else sides[0]
    for table, keys in comparison.left_out.items():
        if keys.height:
            flags = "--market, --month or --participant"
            what = f"{invoice} leaves out {counted(keys.height, 'row')} of {table.name}: {_some_keys(keys)}"
            coverage.warn(Code.NOT_COMPARED, f"{what}. If it should, say which with {flags}", count=keys.height)
    for (table, column), keys in comparison.blank.items():
        what = f"{invoice} leaves {column} blank in {counted(keys.height, 'row')} of {table.name}: {_some_keys(keys)}"
        coverage.warn(Code.BLANK_VALUE, f"{what}. A blank is not 0, and was not compared", count=keys.height)
    return coverage


def _unknown_columns(coverage: Coverage, side: _Side) -> None:
    for table, heading, like in side.figures.unread:
        coverage.columns.append(Column(table.name, side.letter, heading, like))
        what = f"{heading!r} in {side} is no column of {table.name}, and was not compared"
        if like:
            coverage.warn(Code.NOT_COMPARED, f"{what}. If it is {like}, name it so. If not, remove it", is_gap=True)
        else:
            coverage.warn(Code.IGNORED_COLUMN, what)


def _in_one_only(coverage: Coverage, side: _Side, other: _Side) -> None:
    is_invoice = side.must_be_matched and not side.figures.whole and side.figures.standing <= other.figures.standing
    for table, frame in side.figures.frames.items():
        if table not in other.figures.frames:
            if frame.height:
                coverage.tables[table.name] = side.letter
            if frame.height and side.must_be_matched:
                what = f"{table.name} is only in {side}, and was not compared"
                coverage.warn(Code.NOT_COMPARED, what, is_gap=is_invoice)
            continue
        theirs = other.figures.frames[table].columns
        alone = [name for name in frame.columns if name not in theirs and frame[name].is_not_null().any()]
        coverage.columns += [Column(table.name, side.letter, name) for name in alone]
        if alone and (is_invoice or other.figures.whole):
            what = f"only {side} has {', '.join(alone)} in {table.name}, so there was nothing to compare with"
            coverage.warn(Code.NOT_COMPARED, what, is_gap=is_invoice and any(is_numeric(table, n) for n in alone))


def _wholly_absent(coverage: Coverage, side: _Side, other: _Side, comparison: Comparison) -> None:
    """Warn if the other side has no rows at all for a month or a participant.

    Files do not say that they were written with `--month` or `--participant`, so their other rows seem to be gone.
    """
    alone = comparison.differences.filter(pl.col("column") == WHOLE_ROW, pl.col(side.letter.lower()) == "present")
    if not alone.height or not other.figures.path:
        return
    for name in ("month", "participant"):
        held = {value for table, frame in other.figures.frames.items() for value in _values(table, frame, name)}
        stated = {
            value
            for table, frame in side.figures.frames.items()
            if table.name in alone["table"]
            for value in _values(table, frame, name)
        }
        if held and (absent := sorted(stated - held)):
            what = f"{other} has no rows at all for {some_of(absent)}, so adjustments take its amounts there as 0"
            coverage.warn(Code.NOT_COMPARED, f"{what}. If it was written with --{name}, give the same here")


def _values(table: Table, frame: pl.DataFrame, name: str) -> Iterator[str]:
    if name in frame.columns:
        yield from frame[name].drop_nulls().unique()
    elif name == "month" and "interval" in table.key:
        yield from frame.select(trading_month(pl.col("interval").unique())).to_series().unique()


def _some_keys(keys: pl.DataFrame, most: int = 3) -> str:
    more = f" and {keys.height - most:,} more" if keys.height > most else ""
    return ", ".join(map("|".join, keys.head(most).rows())) + more
