"""Whole months of a small market, and ways to read what was billed for them."""

from collections import defaultdict
from decimal import Decimal

from tests.support import NOW, PRICE, at, facility, outage, reading

OCTOBER, NOVEMBER, DECEMBER = (f"2022-{month}-01T08:00:00+08:00" for month in (10, 11, 12))
REGISTER = [PRICE, facility("COAL_1", 400), facility("GAS_1", 1200, "BETA"), facility("PEAK_1", 500, "GAMMA")]
# Spare capacity is 1,125 MW, so the factor is 3.125, and ALPHA refunds 3.125 x $10 x 100 MW. PEAK_1 never runs, so the
# rebates go to COAL_1 and GAS_1, by their 300 and 1,200 MW: ALPHA's net is -$2,500.
TRIP = outage("COAL_1", 100)
# The same again on each of the next two evenings.
SECOND_TRIP, THIRD_TRIP = (outage("COAL_1", 100, at(48 * days, NOW)) for days in (1, 2))


def readings(first=NOVEMBER, days=30, **energies_mwh):
    energies_mwh = energies_mwh or {"COAL_1": 150, "GAS_1": 287.5, "PEAK_1": 0}
    return [reading(code, mwh, at(number, first)) for number in range(48 * days) for code, mwh in energies_mwh.items()]


def november():
    return [*REGISTER, TRIP, *readings()]


def by_participant(rows, column="adjustment", **wanted):
    chosen = (row for row in rows if all(str(row[name]) == str(value) for name, value in wanted.items()))
    return {row["participant"]: Decimal(str(row[column])) for row in chosen}


def assert_adjustments_add_up(rows):
    """For every amount, month and participant."""
    assert rows
    columns = {"net": "adjustment"} | {name[:-11]: name for name in rows[0] if name.endswith("_adjustment")}
    for amount, adjustment in columns.items():
        sums, last = defaultdict(Decimal), {}
        for row in sorted(rows, key=lambda row: int(row["run"])):
            if row[amount] not in ("", None):
                whose = row["market"], row["month"], row["participant"]
                sums[whose] += Decimal(str(row[adjustment]))
                last[whose] = Decimal(str(row[amount]))
        assert sums == last, amount
