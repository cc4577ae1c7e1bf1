"""Commands that need no broker."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from wem_refunds.cli.console import INPUT_REJECTED, progress, say
from wem_refunds.cli.options import Files, Out, RulesFile
from wem_refunds.errors import RefundsError


def replay(files: Files, out: Out, rules_file: RulesFile = None) -> None:
    """Do the whole calculation from files, and write the tables."""
    from wem_refunds.cli import summary as shown
    from wem_refunds.cli.reading import read_files
    from wem_refunds.engine.ledger import Ledger
    from wem_refunds.engine.market import Market
    from wem_refunds.feeds.decoder import Decoder
    from wem_refunds.feeds.rules_file import load_rules
    from wem_refunds.outputs.folder import table_folder

    rules, ledger, summary = load_rules(rules_file), Ledger(), shown.Summary()
    with progress() as show, table_folder(out) as folder:
        for decoded in read_files(files, Decoder(), summary, show):
            folder.write_rejections(decoded.rejections)
            for batch in decoded.batches:
                ledger.add(batch)
        facts = ledger.facts()
        for code in sorted(facts):
            for frames in Market(code, facts[code], rules).all_rows():
                folder.write(frames)
                show(f"Calculating {code}: {folder.rows.total():,} rows so far")
    summary.show_input(ledger.collisions, str(out / "rejected.csv"))
    shown.show_unregistered(facts)
    say(f"Provisional intervals: {folder.provisional_intervals:,}")
    shown.show_rows(folder.rows, out)
    raise typer.Exit(INPUT_REJECTED if summary.rejected else 0)


def simulate(
    out: Annotated[Path, Option(help="The JSON Lines file to write; gzipped if it ends in .gz.", metavar="FILE")],
    days: Annotated[int, Option(min=1, help="Trading Days to simulate.")] = 100,
    facilities: Annotated[int, Option(min=8, help="The size of the fleet.")] = 70,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same events.")] = 1,
    start: Annotated[datetime, Option(formats=["%Y-%m-%d"], help="The first Trading Day.")] = "2022-10-01",  # type: ignore[assignment]
    market: Annotated[str, Option(help="The market's code.")] = "WEM",
) -> None:
    """Write an invented market's events to a file."""
    import gzip

    import orjson

    from wem_refunds.engine.events import clean_code
    from wem_refunds.rules.time import FIRST_YEAR, LAST_YEAR
    from wem_refunds.simulator import Simulator

    if not FIRST_YEAR < start.year <= LAST_YEAR - 2 - days // 365:
        raise RefundsError(f"--start and --days must keep the run within {FIRST_YEAR + 1} to {LAST_YEAR - 2}")
    count = 0
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with progress() as show, gzip.open(out, "wb", 1) if out.suffix == ".gz" else out.open("wb") as file:
            for count, event in enumerate(
                Simulator(seed, facilities, days, start.date(), clean_code(market)).events(), 1
            ):
                file.write(orjson.dumps(event, option=orjson.OPT_APPEND_NEWLINE))
                if count % 50_000 == 0:
                    show(f"Simulating: {count:,} events so far")
    except OSError as error:
        raise RefundsError(f"{out} cannot be written: {error.strerror}") from None
    say(f"Events written to {out}: {count:,}")
