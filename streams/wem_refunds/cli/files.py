"""Commands that need no broker."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

from wem_refunds.cli.console import progress, say
from wem_refunds.cli.options import Files, Formats, Json, Out, ReadingOptions, RulesFile
from wem_refunds.errors import RefundsError


def replay(files: Files, out: Out, options: ReadingOptions, rules: RulesFile = None, formats: Formats = None) -> None:
    """Do the whole calculation from files, and write the tables."""
    from wem_refunds.cli.reading import Reading
    from wem_refunds.cli.summary import show_facts, show_tables
    from wem_refunds.feeds.rules_file import load_rules
    from wem_refunds.outputs.folder import table_folder

    chosen = load_rules(rules)
    with progress() as show, table_folder(out, formats or ()) as folder:
        reading = Reading(files, options, show, folder.write_rejections)
        folder.write_markets(reading.markets(chosen).values(), show)
    reading.summary.show_input(reading.ledger.collisions, str(out / "rejected.csv"))
    show_facts(reading.ledger.facts())
    show_tables(folder, out)
    raise reading.exit()


def validate(files: Files, options: ReadingOptions, as_json: Json = False) -> None:
    """Say what each file is and what is wrong with it. Nothing is sent or written."""
    from wem_refunds.cli.validating import validate_files

    validate_files(files, options, as_json)


def simulate(
    out: Annotated[Path, Option(help="The JSON Lines file to write; gzipped if it ends in .gz.", metavar="FILE")],
    days: Annotated[int, Option(min=1, help="Trading Days to simulate.")] = 100,
    facilities: Annotated[int, Option(min=8, help="The size of the fleet.")] = 70,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same events.")] = 1,
    start: Annotated[datetime, Option(formats=["%Y-%m-%d"], help="The first Trading Day.")] = "2022-10-01",  # type: ignore[assignment]
    market: Annotated[str, Option(help="The market's code.")] = "WEM",
) -> None:
    """Write an invented market's events to a file."""
    from wem_refunds.engine.events import clean_code
    from wem_refunds.outputs.events import write_events
    from wem_refunds.rules.time import FIRST_YEAR, LAST_YEAR
    from wem_refunds.simulator import Simulator

    if not FIRST_YEAR < start.year <= LAST_YEAR - 2 - days // 365:
        raise RefundsError(f"--start and --days must keep the run within {FIRST_YEAR + 1} to {LAST_YEAR - 2}")
    with progress() as show:
        count = write_events(Simulator(seed, facilities, days, start.date(), clean_code(market)).events(), out, show)
    say(f"Events written to {out}: {count:,}")
