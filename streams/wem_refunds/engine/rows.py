"""Turn calculated values into the rows of the result tables. All rounding to six decimals happens here."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import fsum
from operator import attrgetter
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.engine.months.settlement import Settlement
from wem_refunds.engine.months.statements import GROUP_OF_ITEM, SettledMonth
from wem_refunds.engine.months.totals import Totals
from wem_refunds.engine.tables import (
    CODES,
    DAYS,
    FACTORS,
    INTERVALS,
    MONTHS,
    SETTLEMENT_TERMS,
    SHORTFALLS,
    STATEMENTS,
    TEXT,
    WARNINGS,
    Frames,
)
from wem_refunds.rules.arrays import MILLION, six_decimals
from wem_refunds.rules.cents import to_cents, to_dollars
from wem_refunds.rules.time import INTERVALS_PER_DAY, date_of, month_name, parse_interval, stamp

_NONE_MISSING = pl.Series([[]], dtype=CODES)
_STATUSES = pl.Series(["complete", "provisional"])


def interval_rows(market: str, money: IntervalAmounts) -> Frames:
    grid, shortfalls = money.grid, money.shortfalls
    stamps = _stamps(grid)
    status = _STATUSES[grid.provisional.astype(np.uint32)]
    holders = np.broadcast_to(grid.holder, grid.shape)
    # Polars takes 32-bit indices as they are, and indexing avoids the query that `gather` would start.
    row, facility = np.array(np.nonzero(holders), np.uint32)

    def of_holders(values: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(values, grid.shape)[holders]

    factor_columns = {
        "interval": stamps[row],
        "facility": pl.Series(grid.register.facilities, dtype=TEXT)[facility],
        "participant": pl.Series(grid.register.participants, dtype=TEXT)[
            of_holders(grid.register.participant[grid.records])
        ],
        "status": status[row],
        "warm": grid.warm.take(row),
        "dispatchable": of_holders(grid.dispatchable),
        "floor_factor": of_holders(grid.floor_factor),
        "refund_factor": of_holders(grid.refund_factor),
        "eligible": of_holders(grid.eligible),
        "deficit_mw": of_holders(grid.deficit_w) / MILLION,
        "refund_rate": of_holders(money.refund_rate),
        "refund": of_holders(money.refund),
        "dsp_refund": of_holders(money.dsp_refund),
        "available_mw": of_holders(grid.available_w) / MILLION,
        "rebate": of_holders(money.rebate),
    }
    interval_columns = {
        "interval": stamps,
        "status": status,
        "warm": grid.warm,
        "spare_mw": grid.spare_mw,
        "spare_min_mw": grid.spare_min_mw,
        "dynamic_factor": grid.dynamic_factor,
        "missing": _missing(grid),
        "refund_pool": money.refund_pool,
        "unallocated": money.unallocated,
    }
    frames = {FACTORS: _frame(market, factor_columns), INTERVALS: _frame(market, interval_columns)}
    if shortfalls.participants:
        shortfall_columns = {
            "interval": stamps[shortfalls.row],
            "participant": pl.Series(shortfalls.participants, dtype=TEXT),
            "status": status[shortfalls.row],
            "shortfall_mw": shortfalls.shortfall_w / MILLION,
            "net_shortfall_mw": shortfalls.net_shortfall_w / MILLION,
            "logged_forced_mw": shortfalls.logged_forced_w / MILLION,
            "refund": shortfalls.refund,
        }
        frames[SHORTFALLS] = _frame(market, shortfall_columns)
    return frames


def forecast_rows(market: str, grid: Grid) -> pl.DataFrame:
    return _frame(market, {"interval": _stamps(grid), "spare_mw": grid.spare_mw, "dynamic_factor": grid.dynamic_factor})


def day_rows(market: str, days: Mapping[int, Totals]) -> pl.DataFrame:
    """The rows of the table `days`, whose amounts are before the annual caps. `days` must be in order."""
    heads, amounts = [], []
    for day, totals in days.items():
        terms: dict[tuple[str, str], list[float]] = defaultdict(list)
        for (item, participant, _), amount in totals.amounts.items():
            terms[participant, GROUP_OF_ITEM.get(item, item)].append(amount)
        complete = totals.intervals == INTERVALS_PER_DAY and not totals.provisional
        name, status = date_of(day).isoformat(), "complete" if complete else "provisional"
        for code in sorted(totals.participants):
            generation, dsp, rebate = (fsum(terms[code, group]) for group in ("generators", "dsps", "rebate"))
            heads.append((name, code, status, totals.intervals))
            amounts.append((generation, dsp, generation + dsp, rebate))
    if not heads:
        return DAYS.empty()
    columns = (*zip(*heads, strict=True), *np.array(amounts).T)
    return _frame(market, dict(zip(DAYS.schema.names()[1:], columns, strict=True)))


def month_rows(market: str, months: Sequence[tuple[SettledMonth, Settlement, bool]]) -> Frames:
    """The rows of `statements` and `months`. Each month comes with its settlement amounts, and whether it is warm."""
    statement_rows, summary_rows = [], []
    for month, settlement, warm in months:
        name, status = month_name(month.month), "complete" if month.complete else "provisional"
        refunds = relief = rebates = 0
        for participant, statement in month.statements.items():
            generation, dsp = (statement.groups[group].charge_cents for group in ("generators", "dsps"))
            participant_relief, rebate = statement.relief_cents, statement.rebate_cents
            cents = (statement.capacity_payment_cents, generation, dsp, participant_relief, rebate, statement.net_cents)
            amounts = settlement.terms.get(participant)
            terms = [to_dollars(getattr(amounts, term)) if amounts else None for term in SETTLEMENT_TERMS]
            statement_rows.append((market, name, participant, status, warm, *map(to_dollars, cents), *terms))
            refunds, relief, rebates = refunds + generation + dsp, relief + participant_relief, rebates + rebate
        sums = map(to_dollars, (refunds, relief, rebates, month.unallocated_cents))
        balance = (
            None if cents is None else to_dollars(cents) for cents in (settlement.owed_outside, settlement.imbalance)
        )
        summary_rows.append((market, name, status, warm, month.totals.intervals, *sums, *balance, settlement.awaited))
    return {
        STATEMENTS: pl.DataFrame(statement_rows, STATEMENTS.schema, orient="row"),
        MONTHS: pl.DataFrame(summary_rows, MONTHS.schema, orient="row"),
    }


def warning_rows(market: str, warnings: Sequence[Finding]) -> pl.DataFrame:
    rows = [
        (
            market,
            warning.code,
            warning.subject,
            warning.message,
            *(";".join(codes) or None for codes in (warning.facilities, warning.participants)),
            *(None if interval is None else stamp(interval) for interval in (warning.first, warning.last)),
            warning.count,
            None if warning.dollars is None else to_dollars(to_cents(warning.dollars)),
            list(warning.sources),
        )
        for warning in sorted(warnings, key=attrgetter("code", "subject"))
    ]
    return pl.DataFrame(rows, WARNINGS.schema, orient="row") if rows else WARNINGS.empty()


def warnings_in(rows: pl.DataFrame) -> dict[str, list[Finding]]:
    """The reverse of `warning_rows`: rows of `warnings` as findings, by market."""
    by_market: dict[str, list[Finding]] = {}
    for market, code, subject, message, facility, participant, first, last, count, dollars, sources in rows.iter_rows():
        facilities, participants = (tuple(codes.split(";")) if codes else () for codes in (facility, participant))
        start, end = (text and parse_interval(text) for text in (first, last))
        amount = None if dollars is None else float(dollars)
        finding = Finding(code, message, tuple(sources), count, subject, facilities, participants, start, end, amount)
        by_market.setdefault(market, []).append(finding)
    return by_market


def _stamps(grid: Grid) -> pl.Series:
    return pl.Series(list(map(stamp, grid.intervals.tolist())), dtype=TEXT)


def _missing(grid: Grid) -> pl.Series:
    if not grid.provisional.any():
        return _NONE_MISSING.new_from_index(0, len(grid.intervals))
    codes = np.array(grid.register.facilities, dtype=object)
    joined = [
        ";".join(codes[row]) if lacks else None for row, lacks in zip(grid.missing, grid.provisional, strict=True)
    ]
    return pl.Series(joined, dtype=TEXT).str.split(";").fill_null(pl.lit([], CODES))


def _frame(market: str, columns: Mapping[str, Any]) -> pl.DataFrame:
    series = [
        pl.Series(name, six_decimals(values), nan_to_null=True)
        if isinstance(values, np.ndarray) and values.dtype == np.float64
        else pl.Series(name, values)
        for name, values in columns.items()
    ]
    return pl.DataFrame([pl.Series("market", [market]).new_from_index(0, len(series[0])), *series])
