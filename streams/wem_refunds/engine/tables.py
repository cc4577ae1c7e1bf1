"""The result tables: their names, topics, keys and columns."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from wem_refunds.events.base import VisibleTo
from wem_refunds.rules.settlement import Terms

TEXT, FLAG, NUMBER, COUNT = pl.String(), pl.Boolean(), pl.Float64(), pl.Int64()
CODES, CENTS = pl.List(pl.String), pl.Decimal(38, 2)
WITHDRAWN = "withdrawn"
SETTLEMENT_TERMS = Terms._fields


@dataclass(frozen=True, eq=False)
class Table:
    """A result table. `topic` is without its prefix, and `values` are the columns that follow the key."""

    name: str
    topic: str
    key: tuple[str, ...]
    values: dict[str, pl.DataType]
    nullable: tuple[str, ...] = ()
    # Which participants may see its rows. `audit.visibility` applies this, and removes others' names from them.
    visible_to: VisibleTo = VisibleTo.OPERATOR

    @cached_property
    def schema(self) -> pl.Schema:
        return pl.Schema({**{name: COUNT if name == "run" else TEXT for name in self.key}, **self.values})

    def empty(self) -> pl.DataFrame:
        return self._no_rows.clone()

    @cached_property
    def _no_rows(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self.schema)


FACTORS = Table(
    "factors",
    "refund-factors",
    ("market", "interval", "facility"),
    {
        "participant": TEXT,
        "status": TEXT,
        "warm": FLAG,
        **dict.fromkeys(("dispatchable", "floor_factor", "refund_factor"), NUMBER),
        "eligible": FLAG,
        **dict.fromkeys(("deficit_mw", "refund_rate", "refund", "dsp_refund", "available_mw", "rebate"), NUMBER),
    },
    nullable=("refund_rate", "refund", "dsp_refund", "rebate"),
    visible_to=VisibleTo.NAMED_PARTICIPANT,
)
INTERVALS = Table(
    "intervals",
    "intervals",
    ("market", "interval"),
    {
        "status": TEXT,
        "warm": FLAG,
        **dict.fromkeys(("spare_mw", "spare_min_mw", "dynamic_factor"), NUMBER),
        "missing": CODES,
        **dict.fromkeys(("refund_pool", "unallocated"), NUMBER),
    },
    nullable=("refund_pool", "unallocated"),
    visible_to=VisibleTo.EVERYONE,
)
FORECASTS = Table(
    "forecasts",
    "spare-forecasts",
    ("market", "interval"),
    {"spare_mw": NUMBER, "dynamic_factor": NUMBER},
    visible_to=VisibleTo.EVERYONE,
)
SHORTFALLS = Table(
    "shortfalls",
    "shortfalls",
    ("market", "interval", "participant"),
    {"status": TEXT, **dict.fromkeys(("shortfall_mw", "net_shortfall_mw", "logged_forced_mw", "refund"), NUMBER)},
    nullable=("refund",),
    visible_to=VisibleTo.NAMED_PARTICIPANT,
)
STATEMENTS = Table(
    "statements",
    "statements",
    ("market", "month", "participant"),
    {
        "status": TEXT,
        "warm": FLAG,
        **dict.fromkeys(("capacity_payment", "generation_refund", "dsp_refund", "cap_relief", "rebate", "net"), CENTS),
        **dict.fromkeys(SETTLEMENT_TERMS, CENTS),
    },
    nullable=SETTLEMENT_TERMS,
    visible_to=VisibleTo.NAMED_PARTICIPANT,
)
MONTHS = Table(
    "months",
    "months",
    ("market", "month"),
    {
        "status": TEXT,
        "warm": FLAG,
        "intervals": COUNT,
        **dict.fromkeys(("refunds", "cap_relief", "rebates", "unallocated"), CENTS),
        **dict.fromkeys(("owed_outside", "imbalance"), CENTS),
        "awaiting": CODES,
    },
    nullable=("owed_outside", "imbalance"),
    visible_to=VisibleTo.EVERYONE,
)
TABLES = {table.name: table for table in (FACTORS, INTERVALS, FORECASTS, SHORTFALLS, STATEMENTS, MONTHS)}

DAYS = Table(
    "days",
    "days",
    ("market", "trading_day", "participant"),
    {
        "status": TEXT,
        "intervals": COUNT,
        **dict.fromkeys(("generation_refund", "dsp_refund", "refunds", "rebate"), NUMBER),
    },
    visible_to=VisibleTo.NAMED_PARTICIPANT,
)
_ALERT_VALUES = {
    **dict.fromkeys(("participant", "end"), TEXT),
    "peak": NUMBER,
    "peak_interval": TEXT,
    "spare_mw": NUMBER,
    **dict.fromkeys(("rebates", "charged", "cap"), CENTS),
}
ALERTS = Table(
    "alerts",
    "alerts",
    ("market", "kind", "subject", "start"),
    {**_ALERT_VALUES, "groups": CODES, "message": TEXT},
    nullable=tuple(_ALERT_VALUES),
    visible_to=VisibleTo.NAMED_PARTICIPANT,
)
ALERT_TIMES = ("start", "end", "peak_interval")
# Users' programs rely on `TABLES` having exactly the first release's six tables, so newer ones are listed here.
LATER_TABLES = (DAYS, ALERTS)
ALL_TABLES = TABLES | {table.name: table for table in LATER_TABLES}

# Not among `TABLES`: warnings say where input came from, so they differ between files and a broker.
WARNINGS = Table(
    "warnings",
    "warnings",
    ("market", "code", "subject"),
    {
        **dict.fromkeys(("message", "facility", "participant", "first_interval", "last_interval"), TEXT),
        "count": COUNT,
        "dollars": CENTS,
        "sources": CODES,
    },
    nullable=("facility", "participant", "first_interval", "last_interval", "dollars"),
)

AMOUNTS = tuple(name for name, dtype in STATEMENTS.values.items() if dtype == CENTS)
ADJUSTMENTS = {name: "adjustment" if name == "net" else f"{name}_adjustment" for name in AMOUNTS}
# Not among `TABLES` either: runs are stored, not calculated. `version` is that of the results that were billed.
RUNS = Table(
    "runs",
    "settlement-runs",
    ("market", "month", "run", "participant"),
    {
        **dict.fromkeys(("issued_at", "issued_by", "note"), TEXT),
        "version": COUNT,
        **dict.fromkeys(("rules", "forced", "status"), TEXT),
        "warm": FLAG,
        **dict.fromkeys((*AMOUNTS, "adjustment", *ADJUSTMENTS.values()), CENTS),
    },
    nullable=("note", "forced", *SETTLEMENT_TERMS, *(ADJUSTMENTS[name] for name in SETTLEMENT_TERMS)),
    visible_to=VisibleTo.NAMED_PARTICIPANT,
)
# Every table that is written to a folder, a topic or a database.
WRITTEN_TABLES = (*ALL_TABLES.values(), WARNINGS, RUNS)
# The tables that follow from the facts alone, and so can be calculated again and compared.
CALCULATED_TABLES = tuple(table for table in WRITTEN_TABLES if table is not RUNS)

Frames = dict[Table, pl.DataFrame]
