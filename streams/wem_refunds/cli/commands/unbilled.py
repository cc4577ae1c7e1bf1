"""The `unbilled` command."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from wem_refunds.billing.runs import Run
from wem_refunds.cli.console import INPUT_REJECTED, complain, progress, say, say_json, say_table
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.open_market import MarketOptions, OpenedMarket
from wem_refunds.cli.options import Json
from wem_refunds.cli.run_output import run_document, show_run
from wem_refunds.cli.warning_output import Strict
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, counted
from wem_refunds.errors import RefundsError
from wem_refunds.rules.time import month_name, parse_month

_CATCH_UP_SECONDS = 5


def unbilled(
    source: MarketOptions,
    given: Annotated[
        list[str] | None,
        Argument(
            metavar="[MONTH] [FILE]...",
            help="A closed month, by default all; then any files to read instead of a broker.",
        ),
    ] = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    month, files = _month_and_files(given or [])
    with progress() as show:
        opened = OpenedMarket(files, source, show)
        behind = [] if files else list(_unless_caught_up(source.kafka, opened.code, show))
        books = opened.books
        opened.findings += behind
        opened.require_runs()
        show("Looking for the corrections")
        drafts, unknown = books.unbilled(month), books.unknown(month)
    if as_json:
        say_json(
            {
                "months": list(map(run_document, drafts)),
                "totals": _totals(drafts),
                "unknown": {month_name(number): why for number, why in unknown.items()},
            }
        )
    else:
        _show(drafts, (len(books.closed_months) if month is None else 1) - len(unknown), books.market.code)
    ending = opened.finish(strict)
    for why in unknown.values():
        complain(f"{why}, so what is unbilled for it is not known")
    raise Exit(INPUT_REJECTED) if unknown else ending


def _month_and_files(given: Sequence[str]) -> tuple[int | None, list[Path]]:
    """A first argument like 2022-11 is the month. A folder with such a name must be given as ./2022-11."""
    if given and given[0][:1].isdigit() and len(given[0]) <= len("2022-11") and "-" in given[0]:
        return parse_month(given[0]), list(map(Path, given[1:]))
    return None, list(map(Path, given))


def _unless_caught_up(kafka: KafkaOptions, code: str, show: Callable[[str], None]) -> Iterator[Finding]:
    # Files need no Kafka client.
    from wem_refunds.admin.waiting import await_results

    try:
        await_results(kafka.connection(), code, _CATCH_UP_SECONDS, show)
    except RefundsError as error:
        yield Finding(Code.UNCHECKED, f"these figures may lack input that has been sent: {error}")


def _totals(drafts: Sequence[Run]) -> dict[str, Decimal]:
    totals: dict[str, Decimal] = {}
    for code, line in (item for draft in drafts for item in draft.lines.items()):
        totals[code] = totals.get(code, 0) + (line.adjustment["net"] or Decimal("0.00"))
    return dict(sorted(totals.items()))


def _show(drafts: Sequence[Run], compared: int, code: str) -> None:
    for draft in drafts:
        provisional = " The month is now provisional." * (draft.event.status == "provisional")
        say(f"{code} {draft.event.month} would have a run {draft.number}.{provisional}")
        show_run(draft)
        say()
    if len(drafts) > 1:
        say("All months together:")
        rows = [
            [participant, f"{-net:,}" * (net < 0), f"{net:,}" * (net > 0)]
            for participant, net in _totals(drafts).items()
            if net
        ]
        say_table(["Participant", "Owes", "Is owed"], rows)
    say(f"Months with unbilled changes: {len(drafts):,} of {counted(compared, 'closed month')} of {code}")
