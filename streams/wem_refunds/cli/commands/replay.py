"""The `replay` command."""

from wem_refunds.cli.console import progress
from wem_refunds.cli.options import Files, Formats, Out, ReadingOptions, RulesFile
from wem_refunds.cli.reading import Reading
from wem_refunds.cli.summary import show_facts, show_tables
from wem_refunds.feeds.rules_file import load_rules
from wem_refunds.outputs.folder import table_folder


def replay(files: Files, out: Out, options: ReadingOptions, rules: RulesFile = None, formats: Formats = None) -> None:
    chosen = load_rules(rules)
    with progress() as show, table_folder(out, formats or ()) as folder:
        reading = Reading(files, options, show, folder.write_rejections)
        folder.write_markets(reading.markets(chosen).values(), show)
    reading.summary.show_input(reading.ledger.collisions, str(out / "rejected.csv"))
    show_facts(reading.ledger.facts())
    show_tables(folder, out)
    raise reading.exit()
