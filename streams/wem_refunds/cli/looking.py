"""`serve` and `compare`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from wem_refunds.cli.options import Files, Json, ReadingOptions, RulesFile
from wem_refunds.cli.web_options import WebOptions
from wem_refunds.errors import RefundsError


def serve(files: Files, options: ReadingOptions, web: WebOptions, rules: RulesFile = None) -> None:
    """Serve the web page and the API from files, with no broker."""
    from wem_refunds.cli.serving import serve_files

    serve_files(files, options, rules, web.settings())


def compare(
    files: Files,
    options: ReadingOptions,
    rules: Annotated[
        list[str] | None, Option(help="Give it twice, for A and B: a rule set's name, a file, or several joined by +.")
    ] = None,
    add: Annotated[
        list[Path] | None, Option(help="Extra events for B alone. They replace any fact that they restate.")
    ] = None,
    market: Annotated[str, Option(help="The market's code.")] = "WEM",
    out: Annotated[Path, Option(help="The HTML report to write.", metavar="FILE")] = Path("comparison.html"),
    as_json: Json = False,
) -> None:
    """Run the same facts under two rule sets, and show who gains and who loses."""
    from wem_refunds.cli.comparing import compare_rules

    names = rules or ["default"]
    if len(names) > 2 or (len(names) == 1 and not add):
        raise RefundsError("give --rules twice, for A and for B; or give --add, with --rules at most once")
    compare_rules(files, options, (names[0], names[-1]), add or [], market, out, as_json)
