"""The `replay` command."""

from wem_refunds.cli.console import progress
from wem_refunds.cli.input_files import InputFiles
from wem_refunds.cli.open_market import read_book
from wem_refunds.cli.options import BookFolder, Files, Formats, Out, ReadingOptions, RulesFile
from wem_refunds.cli.selection import SelectionOptions
from wem_refunds.cli.summary import show_approximations, show_facts, show_lone_participants, show_ranges, show_tables
from wem_refunds.cli.warning_output import Strict, add_to_first
from wem_refunds.feeds.rules_file import chosen_rules
from wem_refunds.outputs.folder import table_folder


def replay(
    files: Files,
    out: Out,
    options: ReadingOptions,
    only: SelectionOptions,
    rules: RulesFile = None,
    formats: Formats = None,
    strict: Strict = False,
    book: BookFolder = None,
) -> None:
    chosen, selection = chosen_rules(rules), only.selection()
    with progress() as show, table_folder(out, formats or (), selection) as folder:
        reading = InputFiles(files, options, show, folder.write_rejections, out)
        read_book(reading, book)
        markets = reading.markets(chosen).values()
        folder.write_markets(markets, show)
        warnings = reading.warnings(markets)
        add_to_first(warnings, selection.unmatched())
        folder.write_warnings(warnings)
    outcome = reading.finish(warnings, strict, str(out / "rejected.csv"))
    show_facts(reading.store.facts())
    show_tables(folder, out)
    show_lone_participants(markets)
    show_ranges(markets, selection)
    show_approximations(markets)
    raise outcome
