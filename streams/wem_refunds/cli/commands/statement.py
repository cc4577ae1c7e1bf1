"""The `statement` command."""

from collections.abc import Iterator, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wem_refunds.billing.books import Bill, Books
from wem_refunds.billing.documents import file_name, render
from wem_refunds.billing.documents.formatting import dollars
from wem_refunds.cli.console import INPUT_REJECTED, complain, progress, say, show_notes
from wem_refunds.cli.open_market import MarketOptions, OpenedMarket
from wem_refunds.cli.warning_output import Strict
from wem_refunds.data_warnings.finding import some_of
from wem_refunds.errors import BadValueError, NoSuchRowError, RefundsError
from wem_refunds.events import clean_code
from wem_refunds.outputs.folder import staged
from wem_refunds.rules.time import parse_month


class Format(StrEnum):
    PDF = "pdf"
    XLSX = "xlsx"
    HTML = "html"


def statement(
    source: MarketOptions,
    given: Annotated[
        list[str],
        Argument(
            metavar="PARTICIPANT MONTH FILE...",
            help="A participant, unless --all is given; a Trading Month; and any files to read instead of a broker.",
        ),
    ],
    out: Annotated[Path, Option(help="A .pdf, .xlsx or .html file. With --all, a folder.", metavar="FILE|DIR")],
    run: Annotated[int | None, Option(min=1, help="The settlement run's number; by default, the month's last.")] = None,
    everyone: Annotated[bool, Option("--all", help="Write every participant's statement.")] = False,
    formats: Annotated[
        list[Format] | None, Option("--format", help="With --all: the format, by default pdf. May be repeated.")
    ] = None,
    strict: Strict = False,
) -> None:
    participant, month, files = _parsed(given, everyone)
    chosen = _formats_of_folder(out, formats) if everyone else [_format_of_file(out, formats, files)]
    with progress() as show:
        opened = OpenedMarket(files, source, show)
        books = opened.books
        show("Calculating the run")
        bill = books.bill(month, run)
        if participant is None:
            names = {
                file_name(bill.run, code, file_format): (code, file_format)
                for code in bill.run.lines
                for file_format in chosen
            }
        else:
            _require_in_run(participant, bill, books)
            names = {out.name: (participant, chosen[0])}
        folder = out if everyone else out.parent
        with staged(folder, "the statements" if everyone else out.name) as staging:
            for name, (code, file_format) in names.items():
                show(f"Writing {name}")
                (staging / name).write_bytes(render(bill, code, file_format))
        notes = list(_notes(bill, books, participant, lacks_book=bool(files) and source.book is None))
    for name in names:
        say(f"Wrote {folder / name}")
    ending = opened.finish(strict)
    show_notes(notes)
    if bill.no_detail:
        complain(f"only the amounts were written, with no detail: {bill.no_detail}", "warning")
        ending.exit_code = ending.exit_code or INPUT_REJECTED * strict
    raise ending


def _parsed(given: Sequence[str], everyone: bool) -> tuple[str | None, int, list[Path]]:
    if everyone:
        if len(given) > 1 and _is_month(given[1]) and not _is_month(given[0]):
            raise RefundsError(f"--all writes everyone's, so leave out either it or {given[0]}")
        return None, parse_month(given[0]), list(map(Path, given[1:]))
    if len(given) < 2 or (_is_month(given[0]) and not _is_month(given[1])):
        raise RefundsError("give a participant and then a month, as in `statement ALPHA 2022-11`, or --all and a month")
    return clean_code(given[0]), parse_month(given[1]), list(map(Path, given[2:]))


def _is_month(text: str) -> bool:
    try:
        parse_month(text)
    except BadValueError:
        return False
    return True


def _format_of_file(out: Path, formats: Sequence[Format] | None, files: Sequence[Path]) -> Format:
    if out.is_dir() or (ending := out.suffix[1:].lower()) not in list(Format):
        raise RefundsError(f"--out must be a file that ends in .pdf, .xlsx or .html, and {out} is not")
    if formats and set(formats) != {ending}:
        raise RefundsError(f"--format is for --all. One statement's format is that of its file, {out}")
    if out.resolve() in map(Path.resolve, files):
        raise RefundsError(f"--out would replace {out}, which is one of the files to read")
    return Format(ending)


def _formats_of_folder(out: Path, formats: Sequence[Format] | None) -> Sequence[Format]:
    if not out.is_dir() and out.suffix[1:].lower() in list(Format):
        raise RefundsError(f"with --all, --out is a folder and not a file like {out}. --format chooses the format")
    return formats or [Format.PDF]


def _require_in_run(participant: str, bill: Bill, books: Books) -> None:
    run = bill.run
    if participant not in run.lines:
        others = [str(other.number) for other in books.runs_of(run.month) if participant in other.lines]
        hint = f"It is in run {', '.join(others)}" if others else f"Those that have are {some_of(list(run.lines))}"
        raise NoSuchRowError(f"{participant} has no statement in {run.name if run.issued else run.event.month}. {hint}")


def _notes(bill: Bill, books: Books, participant: str | None, lacks_book: bool) -> Iterator[str]:
    """Notes for whoever sends the statement, which are not printed in the statement itself."""
    month, name = bill.run.month, bill.run.event.month
    if not bill.run.issued:
        unless = ". If it was closed into a book, give --book DIR" * lacks_book
        yield f"{name} has not been closed, so what was written is a draft, and no invoice{unless}"
        return
    last = books.run(month)
    if last.number > bill.run.number:
        yield f"{bill.run.name} has since been adjusted: the last run is {last.number}"
    for why in books.unknown(month).values():
        yield f"{why}, so whether anything is unbilled is not known"
    for draft in books.unbilled(month, with_causes=False):
        line = draft.lines.get(participant or "")
        net = line.adjustment["net"] if line else None
        amount = f", with {dollars(abs(net))} more payable {'to' if net > 0 else 'by'} {participant}" if net else ""
        yield (
            f"{name} has unbilled changes since run {last.number}{amount}. "
            f"No statement has them yet: see `wem-refunds unbilled {name}`"
        )
