"""The operator's CSV files, and tables of our own events."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from decimal import Decimal, InvalidOperation
from typing import IO, Any

from wem_refunds.engine.events import EVENT_CLASSES
from wem_refunds.errors import BadValueError, RefundsError
from wem_refunds.feeds.decoder import Entry
from wem_refunds.rules.time import parse_moment

Row = dict[str, str]


def read_table(name: str, stream: IO[bytes]) -> Iterator[Entry]:
    reader = csv.DictReader(io.TextIOWrapper(stream, "utf-8-sig", newline=""))
    header = set(reader.fieldnames or ())
    convert = _format_of(name, header)
    outages: dict[tuple[str, ...], dict[str, Entry]] = defaultdict(dict)
    issued = ""
    for row in reader:
        source, text = f"{name} line {reader.line_num}", ",".join(map(str, row.values()))
        issued = issued or row.get("Extracted At") or row.get("AS_AT") or ""
        try:
            fields = convert(row)
            if moment := row.get("Forecast As At") or issued:
                fields["revision"] = int(parse_moment(_iso(moment)).timestamp())
        except BadValueError as error:
            yield Entry(source, error, text)
            continue
        if convert is _outage:
            outages[fields["facility"], fields["interval"], fields["kind"]][text] = Entry(source, fields, text)
        else:
            yield Entry(source, fields, text)
    for parts in outages.values():
        rows: list[Any] = [entry.fields for entry in parts.values()]
        yield next(iter(parts.values()))._replace(fields=rows[0] | {"mw": str(sum(row["mw"] for row in rows))})


def _format_of(name: str, header: set[str]) -> Callable[[Row], dict[str, Any]]:
    operators = {"Energy Generated (MWh)": _scada, "Outage Type": _outage, "FORECAST_MW": _pulse}
    for column, convert in operators.items():
        if column in header:
            return convert
    for type_name, event_class in EVENT_CLASSES.items():
        if set(event_class.KEY) <= header <= set(event_class.__struct_fields__):
            return lambda row: {"type": type_name} | {column: cell for column, cell in row.items() if cell}
    raise RefundsError(f"{name}: this is no known format. Its columns are {', '.join(sorted(header))}")


def _scada(row: Row) -> dict[str, Any]:
    energy = row["Energy Generated (MWh)"] or None
    interval = _iso(row["Trading Interval"])
    return {"type": "metering", "facility": row["Facility Code"], "interval": interval, "energy_mwh": energy}


def _outage(row: Row) -> dict[str, Any]:
    try:
        mw = Decimal(row["Ex-Post Outage (MW)"] or row["Ex-Ante Outage (MW)"])
    except InvalidOperation:
        raise BadValueError("the outage is not a number") from None
    interval = _iso(row["Trading Interval"])
    return {
        "type": "outage",
        "facility": row["Facility Code"],
        "interval": interval,
        "kind": row["Outage Type"],
        "mw": mw,
    }


def _pulse(row: Row) -> dict[str, Any]:
    interval = _iso(row["TRADING_DAY_INTERVAL"])
    return {
        "type": "forecast",
        "interval": interval,
        "load_mw": row["FORECAST_MW"],
        "non_scheduled_mw": row["FORECAST_NSG_MW"],
    }


def _iso(text: str) -> str:
    return re.sub(r"^(\d\d)[-/](\d\d)[-/](\d{4})", r"\3-\2-\1", text)
