"""The `compare` command."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from wem_refunds.cli.console import DIFFERENCES_FOUND, progress, say, say_json, say_table
from wem_refunds.cli.options import Files, Json, MarketCode, ReadingOptions
from wem_refunds.cli.reading import Reading
from wem_refunds.cli.warning_output import Strict
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import grouped
from wem_refunds.engine.market import market_named
from wem_refunds.engine.market_warnings import DISPUTES, findings_of
from wem_refunds.engine.rows import warning_rows
from wem_refunds.errors import RefundsError
from wem_refunds.events import clean_code
from wem_refunds.feeds.rules_file import RuleSet, load_rule_set
from wem_refunds.outputs.html import write_page
from wem_refunds.rules.cents import to_dollars
from wem_refunds.whatif.added import without_effect
from wem_refunds.whatif.comparison import Side, caveats, gains
from wem_refunds.whatif.outcome import outcome_of
from wem_refunds.whatif.report import comparison_report

# To use other rules than a backup's is the very purpose.
_NOT_OF_B = (*DISPUTES, Code.RULES_DIFFER)


def compare(
    files: Files,
    options: ReadingOptions,
    rules: Annotated[
        list[str] | None, Option(help="Give it twice, for A and B: a rule set's name, a file, or several joined by +.")
    ] = None,
    add: Annotated[
        list[Path] | None, Option(help="Extra events for B alone. They replace any fact that they restate.")
    ] = None,
    market: MarketCode = "WEM",
    out: Annotated[Path, Option(help="The HTML report to write.", metavar="FILE")] = Path("comparison.html"),
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    names = rules or ["default"]
    if len(names) > 2 or (len(names) == 1 and not add):
        raise RefundsError("give --rules twice, for A and for B; or give --add, with --rules at most once")
    code, (first, second) = clean_code(market), map(load_rule_set, (names[0], names[-1]))
    with progress() as show:
        reading = Reading(files, options, show)
        own = market_named(reading.markets(first.rules if rules else None), code)
        if not rules and own.rules != first.rules:
            names, first = ["recorded"], RuleSet(own.rules, "The rules that the input records", [])
            second = first
        show(f"Calculating {names[0]}")
        a = Side(names[0], first.title, first.assumed, outcome_of(own))
        # What is added is meant to overrule the rest, so only A's disputes are any.
        warnings = [finding for finding in findings_of(own) if finding.code in DISPUTES]
        added = reading.overrule_with(add or [])
        own = market_named(reading.store.markets(second.rules), code)
        show(f"Calculating {names[-1]}")
        extra = "".join(f" with {path.name}" for path in add or [])
        b = Side(names[-1] + extra, second.title + extra, second.assumed, outcome_of(own))
        warnings += [finding for finding in reading.warnings([own])[code] if finding.code not in _NOT_OF_B]
        warnings = grouped([*warnings, *without_effect(added, own)])
    write_page(comparison_report(code, a, b, warnings), out)
    outcome = reading.finish({code: warnings}, strict)
    gained = gains(a.outcome, b.outcome)
    if as_json:
        sides = {"a": _as_json(a), "b": _as_json(b)}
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


def _as_json(side: Side) -> dict[str, object]:
    outcome = side.outcome
    return {
        "rules": side.name,
        "refunds": to_dollars(outcome.refunds_cents),
        "unallocated": to_dollars(outcome.unallocated_cents),
        "exposure_per_mw": {code: round(dollars, 6) + 0.0 for code, dollars in outcome.exposure_per_mw.items()},
    }
