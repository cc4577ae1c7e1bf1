"""The `simulate` command."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated

from typer import Option

from wem_refunds.cli.console import progress, say
from wem_refunds.cli.options import MarketCode
from wem_refunds.errors import RefundsError
from wem_refunds.events import clean_code
from wem_refunds.outputs.events import write_events
from wem_refunds.rules.time import FIRST_YEAR, LAST_YEAR
from wem_refunds.simulator import Simulator
from wem_refunds.simulator.today import REFORM_DATE, TodaysSimulator


def simulate(
    out: Annotated[Path, Option(help="The JSON Lines file to write; gzipped if it ends in .gz.", metavar="FILE")],
    days: Annotated[int, Option(min=1, help="Trading Days to simulate.")] = 100,
    facilities: Annotated[int, Option(min=8, help="The size of the fleet.")] = 70,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same events.")] = 1,
    start: Annotated[
        datetime | None,
        Option(formats=["%Y-%m-%d"], help="The first Trading Day: 2022-10-01, or with --today 2023-10-01."),
    ] = None,
    market: MarketCode = "WEM",
    today: Annotated[
        bool, Option("--today", help="Today's market: five-minute readings, batteries, outage spans.")
    ] = False,
) -> None:
    first_day = start.date() if start else REFORM_DATE if today else date(2022, 10, 1)
    if not FIRST_YEAR < first_day.year <= LAST_YEAR - 2 - days // 365:
        raise RefundsError(f"--start and --days must keep the run within {FIRST_YEAR + 1} to {LAST_YEAR - 2}")
    simulator = (TodaysSimulator if today else Simulator)(seed, facilities, days, first_day, clean_code(market))
    with progress() as show:
        count = write_events(simulator.events(), out, show)
    say(f"Events written to {out}: {count:,}")
