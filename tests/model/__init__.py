"""A plain, slow, exact implementation of the calculation, to judge the engine by.

It shares no code with `wem_refunds`, and recomputes every table from all the events on each call.
"""

from datetime import date
from fractions import Fraction

from tests.model.alerts import alert_rows
from tests.model.facts import markets
from tests.model.intervals import forecast_row, settle
from tests.model.statements import day_rows, monthly_rows
from tests.model.trading_time import stamp

KEYS = {
    "factors": ("market", "interval", "facility"),
    "intervals": ("market", "interval"),
    "forecasts": ("market", "interval"),
    "shortfalls": ("market", "interval", "participant"),
    "statements": ("market", "month", "participant"),
    "months": ("market", "month"),
    "days": ("market", "trading_day", "participant"),
    "alerts": ("market", "kind", "subject", "start"),
}


def tables(
    events: list[dict], outage_window: int = 4320, eligibility_window: int = 1440, by_year_from: date | None = None
) -> dict[str, dict[tuple, dict]]:
    """Every result table for valid events, as {table: {key: JSON row}}, sorted by key."""
    result = {table: {} for table in KEYS}
    for name, market in markets(events, outage_window, eligibility_window, by_year_from).items():
        settled = [settle(market, t) for t in market.metered]
        statements, months = monthly_rows(market, settled)
        exact = {
            "factors": [row for interval in settled for row in interval.factors],
            "intervals": [interval.summary for interval in settled],
            "forecasts": [forecast_row(market, t) for t in market.forecasts],
            "shortfalls": [row for interval in settled for row in interval.shortfalls],
            "statements": statements,
            "months": months,
            "days": day_rows(market, settled),
            "alerts": alert_rows(name, market, settled),
        }
        for table, rows in exact.items():
            for row in rows:
                row = {"market": name} | published(row)
                result[table][tuple(row[field] for field in KEYS[table])] = row
    return {table: dict(sorted(rows.items())) for table, rows in result.items()}


def published(exact: dict) -> dict:
    row = {}
    for column, value in exact.items():
        if column == "interval":
            row[column] = stamp(value)
        elif type(value) in (Fraction, int) and column != "intervals":
            row[column] = float(round(value, 6))
        else:
            assert not isinstance(value, float), f"{column} was not computed exactly"
            row[column] = value
    return row
