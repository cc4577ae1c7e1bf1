"""The `simulate` command."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

from wem_refunds.cli.console import progress, say
from wem_refunds.cli.options import MarketCode
from wem_refunds.events import clean_code
from wem_refunds.library.simulation import make_simulator
from wem_refunds.outputs.events import write_events
from wem_refunds.simulator.fleet import MIN_FACILITIES


def simulate(
    out: Annotated[Path, Option(help="The JSON Lines file to write; gzipped if it ends in .gz.", metavar="FILE")],
    days: Annotated[int, Option(min=1, help="Trading Days to simulate.")] = 100,
    facilities: Annotated[int, Option(min=MIN_FACILITIES, help="The number of facilities.")] = 70,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same events.")] = 1,
    start: Annotated[
        datetime | None,
        Option(formats=["%Y-%m-%d"], help="The first Trading Day: by default 2022-10-01, or 2023-10-01 with --today."),
    ] = None,
    market: MarketCode = "WEM",
    today: Annotated[
        bool,
        Option(
            "--today", help="Simulate the market since October 2023: five-minute readings, batteries, outages as spans."
        ),
    ] = False,
) -> None:
    simulator = make_simulator(days, facilities, seed, start.date() if start else None, clean_code(market), today, "--")
    with progress() as show:
        count = write_events(simulator.events(), out, show)
    say(f"Events written to {out}: {count:,}")
