"""Reading the calculators' inputs, and showing their results. The slow imports wait until they are needed."""

import dataclasses
import time
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from wem_refunds.calculators.inputs import SomeInputs, checked
from wem_refunds.calculators.price import CURVES, Price, PriceInputs, curve_of, curve_share
from wem_refunds.cli.console import complain, say_json, say_table
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.toml_file import read_toml


def read_inputs(kind: type[SomeInputs], path: Path) -> SomeInputs:
    given = read_toml(path)
    try:
        return checked(kind, given)
    except RefundsError as error:
        raise RefundsError(f"{path}: {error}") from None


def read_rows(kind: type[SomeInputs], path: Path, options: FileOptions) -> list[SomeInputs]:
    """A table whose columns are `interval` and the other fields of `kind`."""
    from wem_refunds.feeds.tables.whole import read_whole_table

    fields, report = [field for field in msgspec.structs.fields(kind) if field.name != "interval"], Report(str(path))
    required, optional = (tuple(field.name for field in fields if field.required is wanted) for wanted in (True, False))
    rows = list(read_whole_table(report, options, required, optional, partial(checked, kind)))
    for note in report.notes:
        complain(note, "warning")
    return rows


def show_result(result: Any, as_json: bool) -> None:
    """A table of the result's labelled fields, or all of them as JSON."""
    if as_json:
        say_json(result)
        return
    lines = []
    for field in (field for field in dataclasses.fields(result) if field.metadata):
        value, about = getattr(result, field.name), field.metadata
        for name, own in value.items() if isinstance(value, dict) else [("", value)] * (value is not None):
            lines.append([about["label"].replace("{}", name), _as_text(own, about["shape"]), about["note"]])
    say_table(["Quantity", "Value", "From"], lines)


def _as_text(value: object, shape: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if isinstance(value, str) else format(value, shape)


def plot_curves(inputs: PriceInputs, result: Price, out: Path) -> None:
    from wem_refunds.outputs.html import Chart, html_page, write_page

    chart, percents = (
        Chart("Price against excess capacity", "Surplus (%)", "$ per MW-year"),
        [n / 4 for n in range(-40, 141)],
    )
    for name in CURVES:
        own = curve_of(inputs, name) if name == inputs.curve else None
        prices = [round(inputs.benchmark * curve_share(name, percent / 100, own), 2) for percent in percents]
        chart.add(name, percents, prices, mode="lines", line={"width": 4 if own else 1.5})
    if result.surplus is not None:
        chart.add(
            "this price",
            [100 * result.surplus],
            [result.price_per_mw_year],
            mode="markers",
            marker={"size": 12, "color": "black"},
        )
    write_page(html_page(f"Reserve Capacity Price, at a benchmark of ${inputs.benchmark:,.0f}", [], [chart]), out)


def publish_price(kafka: KafkaOptions, market: str, capacity_year: int | None, price_per_mw_year: float) -> None:
    """To the cent, and at the present time's revision, so that it replaces any earlier price."""
    from wem_refunds.agents.publisher import Publisher, prepare_feeds
    from wem_refunds.agents.topics import TopicShape
    from wem_refunds.engine.batch import to_batches
    from wem_refunds.feeds.parsing import from_fields
    from wem_refunds.rules.cents import to_cents

    fields = {"market": market, "capacity_year": capacity_year, "price_per_mw_year": to_cents(price_per_mw_year) / 100}
    (batch,) = to_batches([from_fields({"type": "price", "revision": int(time.time()), **fields})])
    connection = kafka.connection()
    prepare_feeds(connection, TopicShape())
    publisher = Publisher(connection)
    publisher.send(batch.events())
    publisher.finish()
    complain(f"the price of Capacity Year {capacity_year} to {connection.topic('standing')}", "sent")
