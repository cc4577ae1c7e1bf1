"""Two sets of tables compared, as an adjustment statement."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from wem_refunds.engine.tables import CENTS, COUNT, FACTORS, NUMBER, STATEMENTS, TEXT, Table
from wem_refunds.errors import RefundsError

EXACT = pl.Decimal(38, 6)
WHOLE_ROW = "(row)"
# What each column adds to the amount that a participant is owed, when `net` itself is not given.
_SIGNS = {"rebate": 1, "generation_refund": -1, "dsp_refund": -1, "refund": -1}
_DIFFERENCE_COLUMNS = ("table", "market", "period", "code", "participant", "column", "a", "b", "change")
_AMOUNTS = ("adjustment", "capacity_payment", "settlement_amount")
_ADJUSTMENT_KEY = ("market", "month", "participant")


@dataclass(frozen=True)
class Figures:
    """Frames with numbers as `EXACT` and all else as text. Unless `whole`, they vouch only for the cells they have."""

    frames: Mapping[Table, pl.DataFrame]
    whole: bool


@dataclass(frozen=True)
class Comparison:
    """An adjustment is B less A: above 0, the participant is owed that much more."""

    adjustments: pl.DataFrame
    differences: pl.DataFrame
    compared: dict[str, int]
    not_compared: dict[str, int]


def is_numeric(table: Table, column: str) -> bool:
    return table.schema[column] in (NUMBER, COUNT, CENTS)


def compare_figures(a: Figures, b: Figures, tolerance: Decimal = Decimal(0)) -> Comparison:
    shared = [table for table in a.frames if table in b.frames]
    if not shared:
        raise RefundsError("the two have no table in common")
    differences, compared, not_compared, money = [], {}, {}, {}
    for table in shared:
        columns = [name for name in table.values if name in a.frames[table].columns and name in b.frames[table].columns]
        if not columns:
            raise RefundsError(f"the two have no column of {table.name} in common, apart from its key")
        left, right = _labelled(a.frames[table], table, "a"), _labelled(b.frames[table], table, "b")
        rows = left.join(right, table.key, how="full", coalesce=True)
        # Partial figures say nothing of the rows that they leave out.
        silent = pl.col("in_b").is_null() & (not b.whole) | pl.col("in_a").is_null() & (not a.whole and b.whole)
        judged = rows.filter(~silent)
        compared[table.name], not_compared[table.name] = judged.height, rows.height - judged.height
        differences += _differences(table, judged, columns, tolerance, (a.whole, b.whole))
        money[table] = (judged, columns)
    found = pl.concat(differences).sort("table", "market", "period", "code", maintain_order=True)
    return Comparison(_adjustments(money, tolerance), found, compared, not_compared)


def _labelled(frame: pl.DataFrame, table: Table, side: str) -> pl.DataFrame:
    return frame.select(*table.key, pl.exclude(table.key).name.prefix(f"{side}."), pl.lit(True).alias(f"in_{side}"))


def _differences(
    table: Table, rows: pl.DataFrame, columns: list[str], tolerance: Decimal, whole: tuple[bool, bool]
) -> list[pl.DataFrame]:
    def listed(which: pl.Expr, column: str, a: pl.Expr, b: pl.Expr, change: pl.Expr) -> pl.DataFrame:
        code = pl.col(table.key[2]) if len(table.key) > 2 else pl.lit(None, TEXT)
        values = (pl.lit(table.name), pl.col("market"), pl.col(table.key[1]), code, _participant(rows), pl.lit(column))
        named = zip((*values, a, b, change), _DIFFERENCE_COLUMNS, strict=True)
        return rows.filter(which).select(value.alias(name) for value, name in named)

    no_change, in_both = pl.lit(None, EXACT), pl.col("in_a").is_not_null() & pl.col("in_b").is_not_null()
    presence = (pl.when(pl.col(side)).then(pl.lit("present")).otherwise(pl.lit("absent")) for side in ("in_a", "in_b"))
    found = [listed(~in_both, WHOLE_ROW, next(presence), next(presence), no_change)]
    for column in columns:
        a, b = pl.col(f"a.{column}"), pl.col(f"b.{column}")
        stated = in_both & (a.is_not_null() | whole[0]) & (b.is_not_null() | whole[1])
        if is_numeric(table, column):
            differs = ((b - a).abs() > pl.lit(tolerance, EXACT)).fill_null(a.is_null() != b.is_null())
            found.append(listed(stated & differs, column, _plain(a), _plain(b), b - a))
        else:
            found.append(listed(stated & a.ne_missing(b), column, a, b, no_change))
    return found


def _adjustments(money: Mapping[Table, tuple[pl.DataFrame, list[str]]], tolerance: Decimal) -> pl.DataFrame:
    """From the statements. Without them, from the interval amounts, which are before caps and rounding."""
    for table in (STATEMENTS, FACTORS):
        rows, columns = money.get(table, (pl.DataFrame(), []))
        signs = {name: sign for name, sign in _SIGNS.items() if name in columns}
        if "net" in columns or signs:
            parts = pl.sum_horizontal([pl.lit(0, EXACT), *(_change(name) * sign for name, sign in signs.items())])
            owed = pl.coalesce(_change("net"), parts) if "net" in columns else parts
            payment = _change("capacity_payment") if "capacity_payment" in columns else pl.lit(None, EXACT)
            month = pl.col("month") if table is STATEMENTS else _trading_month(pl.col("interval"))
            settled = _change("settlement_amount") if "settlement_amount" in columns else pl.lit(None, EXACT)
            changes = rows.select(
                "market",
                month=month,
                participant=_participant(rows),
                adjustment=owed.cast(EXACT),
                capacity_payment=payment,
                settlement_amount=settled,
            )
            sums = changes.group_by(_ADJUSTMENT_KEY).sum().sort(_ADJUSTMENT_KEY)
            amounts = pl.col(_AMOUNTS)
            sums = sums.filter(pl.any_horizontal(amounts.abs() > pl.lit(tolerance, EXACT)))
            return sums.with_columns(amounts.round(2, "half_away_from_zero").cast(CENTS))
    return pl.DataFrame(schema={**dict.fromkeys(_ADJUSTMENT_KEY, TEXT), **dict.fromkeys(_AMOUNTS, CENTS)})


def _change(column: str) -> pl.Expr:
    """A row that does not exist was invoiced as nothing. An empty cell is unknown, and gives no adjustment."""
    a, b = (pl.when(pl.col(f"in_{side}")).then(pl.col(f"{side}.{column}")).otherwise(0) for side in "ab")
    return b - a


def _participant(rows: pl.DataFrame) -> pl.Expr:
    present = [name for name in ("participant", "b.participant", "a.participant") if name in rows.columns]
    return pl.coalesce([*present, pl.lit(None, TEXT)])


def _trading_month(interval: pl.Expr) -> pl.Expr:
    return interval.str.to_datetime("%Y-%m-%dT%H:%M:%S%z", time_zone="UTC").dt.strftime("%Y-%m")


def _plain(value: pl.Expr) -> pl.Expr:
    return value.cast(TEXT).str.replace(r"\.?0+$", "")
