"""The `price` command."""

import time
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from wem_refunds.calculators.input_warnings import no_effect, price_warnings
from wem_refunds.calculators.inputs import checked
from wem_refunds.calculators.price import (
    CURVES,
    CurveName,
    Price,
    PriceInputs,
    curve_of,
    curve_share,
    reserve_capacity_price,
)
from wem_refunds.cli.calculators import finish
from wem_refunds.cli.console import complain
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.options import Json
from wem_refunds.cli.warning_output import Strict
from wem_refunds.outputs.html import Chart, html_page, write_page
from wem_refunds.rules.cents import to_cents

_CURVE, _FACILITY, _COSTS = "Changing the curve", "A facility's own price, under three-point", "Costs"


def _option(help: str, panel: str | None = None) -> Any:
    return Option(help=help, rich_help_panel=panel)


def price(
    kafka: KafkaOptions,
    benchmark: Annotated[float, _option("The Benchmark Reserve Capacity Price, in $/MW-year.")],
    curve: Annotated[CurveName | None, _option("The price curve.")] = None,
    surplus: Annotated[float | None, _option("Excess capacity as a fraction, such as 0.06.")] = None,
    credits: Annotated[float | None, _option("All Capacity Credits, in MW.")] = None,
    requirement: Annotated[float | None, _option("The Reserve Capacity Requirement, in MW.")] = None,
    auction_price: Annotated[float | None, _option("An auction's price, to use in place of the curve's.")] = None,
    scale: Annotated[float | None, _option("The curve's multiple of the benchmark price.", _CURVE)] = None,
    slope: Annotated[float | None, _option("How fast the price falls as the surplus grows.", _CURVE)] = None,
    offset: Annotated[float | None, _option("The shortfall at which the price starts to fall.", _CURVE)] = None,
    blend_from: Annotated[CurveName | None, _option("Move from this curve in three yearly steps.", _CURVE)] = None,
    year: Annotated[int | None, _option("The year of the blend, the band or the lock-in, from 1.")] = None,
    facility: Annotated[
        Literal["existing", "new", "dsp"] | None, _option("The class of facility to price.", _FACILITY)
    ] = None,
    cpi: Annotated[float | None, _option("The inflation index for the price band, such as 1.05.", _FACILITY)] = None,
    locked_price: Annotated[float | None, _option("The price in a new generator's first year.", _FACILITY)] = None,
    contracted_mw: Annotated[
        float | None, _option("MW under bilateral contracts, for the cost of excess capacity.", _COSTS)
    ] = None,
    contracted_share: Annotated[
        float | None, _option("The share of credits under contract, for the cost to retailers.", _COSTS)
    ] = None,
    contract_price: Annotated[
        float | None, _option("The contracts' price, as a fraction of the benchmark price.", _COSTS)
    ] = None,
    plot: Annotated[Path | None, Option(help="Write a chart of the curves.", metavar="FILE.html")] = None,
    publish: Annotated[
        bool, Option("--publish", help="Send this price to Kafka, as the price of --capacity-year.")
    ] = False,
    capacity_year: Annotated[int | None, _option("With --publish: the Capacity Year. 2022 means 2022/23.")] = None,
    market: Annotated[str, _option("With --publish: the market's code.")] = "WEM",
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    given = locals()
    inputs = checked(
        PriceInputs, {name: given[name] for name in PriceInputs.__struct_fields__ if given[name] is not None}
    )
    result = reserve_capacity_price(inputs)
    if plot:
        plot_curves(inputs, result, plot)
    if publish:
        publish_price(kafka, market, capacity_year, result.price_per_mw_year)
    findings = list(price_warnings(inputs, cpi is not None))
    if publish and facility:
        findings.append(no_effect("--facility", "on what is published, which is the market's price"))
    for flag, is_given in (("--capacity-year", capacity_year is not None), ("--market", market != "WEM")):
        if is_given and not publish:
            findings.append(no_effect(flag, "without --publish"))
    finish(result, findings, as_json, strict)


def plot_curves(inputs: PriceInputs, result: Price, out: Path) -> None:
    chart, percents = (
        Chart("Price against excess capacity", "Surplus (%)", "$ per MW-year"),
        [n / 4 for n in range(-40, 141)],
    )
    for name in CURVES:
        chosen_curve = curve_of(inputs, name) if name == inputs.curve else None
        prices = [round(inputs.benchmark * curve_share(name, percent / 100, chosen_curve), 2) for percent in percents]
        chart.add(name, percents, prices, mode="lines", line={"width": 4 if chosen_curve else 1.5})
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
    """Send the price, to the cent. Its revision is the present time, so that it replaces any earlier price."""
    # Only --publish pays to import the engine and Kafka.
    from wem_refunds.connectors.source.publisher import Publisher, prepare_feeds
    from wem_refunds.engine.store.batch import to_batches
    from wem_refunds.feeds.decoding.parsing import from_fields
    from wem_refunds.topics import TopicShape

    fields = {"market": market, "capacity_year": capacity_year, "price_per_mw_year": to_cents(price_per_mw_year) / 100}
    (batch,) = to_batches([from_fields({"type": "price", "revision": int(time.time()), **fields})])
    connection = kafka.connection()
    prepare_feeds(connection, TopicShape())
    publisher = Publisher(connection)
    publisher.send(batch.events())
    publisher.finish()
    complain(f"the price of Capacity Year {capacity_year} to {connection.topic('standing')}", "sent")
