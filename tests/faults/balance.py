"""Whether a market's money adds up at every checkpoint."""

from collections import defaultdict
from decimal import Decimal

# By table, what the sums need of a row.
FIELDS = {
    "intervals": ("status", "interval", "refund_pool"),
    "statements": ("status", "month", "net"),
    "months": ("status", "month", "intervals", "refunds", "cap_relief", "rebates", "unallocated"),
}


def unbalanced(market, rows, versions):
    """At each checkpoint, each month balances, and agrees with its statements and with its intervals.

    Each of `rows` is a version, a table's name, a key and a row.
    """
    if versions != sorted(set(versions)):
        yield f"{market} has a checkpoint twice, or out of order"
    rows = sorted(rows, key=lambda item: item[0], reverse=True)
    tables = {name: defaultdict(dict) for name in ("intervals", "statements", "months")}
    for checkpoint in versions:
        touched = set()
        while rows and rows[-1][0] <= checkpoint:
            _, name, key, row = rows.pop()
            month = row.get("month") or _trading_month(row["interval"])
            touched.add(month)
            tables[name][month][key] = row
            if row["status"] == "withdrawn":
                del tables[name][month][key]
        for month in touched:
            for total in tables["months"][month].values():
                refunds, relief, rebates, unallocated = (
                    Decimal(total[n]) for n in ("refunds", "cap_relief", "rebates", "unallocated")
                )
                intervals, statements = tables["intervals"][month].values(), tables["statements"][month].values()
                pool = sum(row["refund_pool"] or 0 for row in intervals)
                if (
                    refunds + relief != rebates + unallocated
                    or sum(Decimal(row["net"]) for row in statements) != rebates - refunds
                    or total["intervals"] != len(intervals)
                    # Each participant's two groups are rounded to the cent.
                    or abs(pool - float(refunds + relief)) > 0.01 * (len(statements) + 1)
                ):
                    yield f"{market} {month} does not balance at checkpoint {checkpoint}"


def _trading_month(interval):
    year, month = int(interval[:4]), int(interval[5:7])
    if interval[8:13] < "01T08":
        year, month = (year, month - 1) if month > 1 else (year - 1, 12)
    return f"{year}-{month:02}"
