"""Read the operator's SCADA and forecast tables, which give one event for each row.

- Facility SCADA, with Energy Generated (MWh), gives `metering`.
- Five-minute SCADA, with Dispatch Interval and Average MWh, gives `five_minute_metering`.
- The balancing summary, with Load Forecast (MW), and `pulse.csv` give `forecast`.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import BadValueError
from wem_refunds.events import MAX_QUANTITY
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.decoding.row_flags import with_flags_applied
from wem_refunds.feeds.formats.several_owners import contested, participant_of
from wem_refunds.feeds.tables.header import Format
from wem_refunds.feeds.tables.records import Record, Table
from wem_refunds.feeds.tables.survey import FACILITY_CODE as FACILITY_CODE
from wem_refunds.feeds.tables.survey import INTERVAL_NUMBER, PARTICIPANT_CODE, TRADING_DATE, TRADING_INTERVAL

EXTRACTED_AT = "Extracted At"
_ENERGY, _DISPATCH_INTERVAL, _AVERAGE = "Energy Generated (MWh)", "Dispatch Interval", "Average MWh"
_LOAD, _FORECAST_AS_AT = "Load Forecast (MW)", "Forecast As At"
_PULSE_INTERVAL, _PULSE_LOAD, _PULSE_NSG = "TRADING_DAY_INTERVAL", "FORECAST_MW", "FORECAST_NSG_MW"
_PULSE_OUTAGES = "TOTAL_OUTAGE_MW"
BESIDE_TRADING_INTERVAL = (TRADING_DATE, INTERVAL_NUMBER, EXTRACTED_AT)
TRADING_TIMES = (TRADING_INTERVAL, TRADING_DATE)


def _unless_blank(record: Record, column: str, field: str, fields: dict[str, Any]) -> dict[str, Any] | None:
    value = record.number(column)
    if value is None:
        record.table.report.warn(Code.BLANK_VALUE, f"{column} is blank, so it is missing, not 0", record.source)
        return None
    return fields | {field: value}


def _scada(table: Table) -> Iterator[Entry]:
    # Only the rows of facilities that the file gives to more than one participant wait to be compared.
    waiting: dict[tuple[object, ...], list[tuple[Record, dict[str, Any]]]] = defaultdict(list)

    def convert(record: Record) -> dict[str, Any] | None:
        code, interval = record.text(FACILITY_CODE), record.stamp(TRADING_INTERVAL)
        fields = {"type": "metering", "facility": code, "interval": interval, "source_kind": "scada"}
        given = _unless_blank(record, _ENERGY, "energy_mwh", fields)
        is_flagged = given is not None and with_flags_applied(given | record.flags()).fields != given | record.flags()
        if code is None or is_flagged or code.upper() not in table.survey.shared_facilities:
            return given
        waiting[table.revision, code.upper(), interval].append(
            (record, {"revision": table.revision} | (given or fields))
        )
        return None

    yield from table.entries(convert)
    for rows in waiting.values():
        values = {participant_of(record): fields.get("energy_mwh") for record, fields in rows}
        if len(values) == 1 or set(values.values()) == {None}:
            yield from (record.entry(fields) for record, fields in rows if "energy_mwh" in fields)
        else:
            (record, fields), sources = rows[0], [record.source for record, _ in rows]
            yield record.entry(contested(fields, "energy_mwh", values, sources, table.report))


def five_minute_fields(record: Record) -> dict[str, Any] | None:
    place = {"facility": record.text(FACILITY_CODE), "dispatch_interval": record.stamp(_DISPATCH_INTERVAL)}
    return _unless_blank(record, _AVERAGE, "energy_mwh", {"type": "five_minute_metering", **place})


def _balancing_summary(table: Table) -> Iterator[Entry]:
    def convert(record: Record) -> dict[str, Any] | None:
        fields: dict[str, Any] = {"type": "forecast", "interval": record.stamp(TRADING_INTERVAL)}
        fields["states_only"] = ["load_mw"]
        if as_at := record.moment(_FORECAST_AS_AT):
            fields["revision"] = int(as_at.timestamp())
        return _unless_blank(record, _LOAD, "load_mw", fields)

    return table.entries(convert)


def _pulse(table: Table) -> Iterator[Entry]:
    def convert(record: Record) -> dict[str, Any] | None:
        fields: dict[str, Any] = {"type": "forecast", "interval": record.stamp(_PULSE_INTERVAL)}
        given: dict[str, Any] = {}
        for column, field in ((_PULSE_LOAD, "load_mw"), (_PULSE_NSG, "non_scheduled_mw")):
            given |= _unless_blank(record, column, field, {}) or {}
        # The total is only used to check the outages, so a bad total must not get the forecast rejected.
        with suppress(BadValueError):
            if (total_mw := record.number(_PULSE_OUTAGES)) is not None and 0 <= total_mw <= MAX_QUANTITY:
                fields["total_outage_mw"] = total_mw
        # A row with one blank amends an existing forecast, but must not create a forecast with 0 for the blank.
        return (
            {"load_mw": 0, **fields, **given, "states_only": list(given), "amends_only": len(given) < 2}
            if given
            else None
        )

    return table.entries(convert)


FIVE_MINUTE_SCADA: Format[Any] = Format(
    "five-minute SCADA",
    lambda table: table.entries(five_minute_fields),
    (_DISPATCH_INTERVAL, FACILITY_CODE, _AVERAGE),
    (TRADING_DATE, EXTRACTED_AT),
    numbers=(_AVERAGE,),
    times=(_DISPATCH_INTERVAL,),
    day_first=True,
)
FORMATS: list[Format[Any]] = [
    Format(
        "facility SCADA",
        _scada,
        (TRADING_INTERVAL, FACILITY_CODE, _ENERGY),
        (*BESIDE_TRADING_INTERVAL, PARTICIPANT_CODE, "EOI Quantity (MW)"),
        numbers=(_ENERGY,),
        times=TRADING_TIMES,
    ),
    FIVE_MINUTE_SCADA,
    Format(
        "a balancing summary",
        _balancing_summary,
        (TRADING_INTERVAL, _LOAD),
        (*BESIDE_TRADING_INTERVAL, _FORECAST_AS_AT),
        numbers=(_LOAD,),
        times=(*TRADING_TIMES, _FORECAST_AS_AT),
    ),
    Format(
        "pulse forecasts",
        _pulse,
        (_PULSE_INTERVAL, _PULSE_LOAD, _PULSE_NSG),
        ("AS_AT", _PULSE_OUTAGES),
        numbers=(_PULSE_LOAD, _PULSE_NSG, _PULSE_OUTAGES),
        times=(_PULSE_INTERVAL,),
    ),
]
