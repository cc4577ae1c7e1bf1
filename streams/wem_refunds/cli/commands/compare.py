"""The `compare` command."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from wem_refunds.cli.console import DIFFERENCES_FOUND, progress, say, say_json, say_table
from wem_refunds.cli.input_files import InputFiles
from wem_refunds.cli.options import Files, Json, MarketCode, ReadingOptions
from wem_refunds.cli.warning_output import Strict
from wem_refunds.engine.market import market_named
from wem_refunds.engine.rows import warning_rows
from wem_refunds.errors import RefundsError
from wem_refunds.events import clean_code
from wem_refunds.feeds.rules_file import load_rule_set
from wem_refunds.library.comparison import calculate_sides, side_totals
from wem_refunds.outputs.html import write_page
from wem_refunds.rules.cents import to_dollars
from wem_refunds.whatif.comparison import caveats, gains
from wem_refunds.whatif.report import comparison_report


def compare(
    files: Files,
    options: ReadingOptions,
    rules: Annotated[
        list[str] | None,
        Option(help="A rule set's name, a rules file, or several joined by +. Give it twice: for side A, then B."),
    ] = None,
    add: Annotated[
        list[Path] | None,
        Option(help="A file of events for side B alone, which override the other input. May be repeated."),
    ] = None,
    market: MarketCode = "WEM",
    out: Annotated[Path, Option(help="The HTML report to write.", metavar="FILE")] = Path("comparison.html"),
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    names = rules or ["default"]
    if len(names) > 2 or (len(names) == 1 and not add):
        raise RefundsError("give --rules twice, for A and for B; or give --add, with --rules at most once")
    code, chosen, added = clean_code(market), [(name, load_rule_set(name)) for name in rules or ()], add or []
    with progress() as show:
        reading = InputFiles(files, options, show)
        market_a = market_named(reading.markets(chosen[0][1].rules if chosen else None), code)
        read_added, added_names = partial(reading.overrule_with, added), [path.name for path in added]
        a, b, warnings = calculate_sides(market_a, reading.store, chosen, read_added, added_names, show)
    write_page(comparison_report(code, a, b, warnings), out)
    outcome = reading.finish({code: warnings}, strict)
    gained = gains(a.outcome, b.outcome)
    if as_json:
        sides = {"a": side_totals(a), "b": side_totals(b)}
        say_json(
            sides
            | {
                "participants": [gain._asdict() for gain in gained],
                "notes": caveats(a, b),
                "report": str(out),
                "warnings": warning_rows(code, warnings).to_dicts(),
            }
        )
    else:
        for label, side in (("A", a), ("B", b)):
            say(f"{label}: {side.title}. Refunds ${to_dollars(side.outcome.refunds_cents):,}")
        say()
        rows = ([g.participant, f"{g.a:,}", f"{g.b:,}", f"{g.gain:+,}"] for g in gained)
        say_table(["Participant", "Net under A", "Net under B", "Gain under B"], rows)
        say("\n".join([*caveats(a, b), f"The report is {out}"]))
    raise typer.Exit(DIFFERENCES_FOUND) if any(gain.gain for gain in gained) else outcome
