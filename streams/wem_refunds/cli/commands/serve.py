"""The `serve` command."""

import asyncio
import signal
from collections import deque

from typer import Exit

from wem_refunds.agents.app import running_app, site_of
from wem_refunds.cli.console import INPUT_REJECTED, progress, say
from wem_refunds.cli.input_files import InputFiles
from wem_refunds.cli.logs import start_logging
from wem_refunds.cli.open_market import books_of_files, read_book
from wem_refunds.cli.options import BookFolder, Files, ReadingOptions, RulesFile
from wem_refunds.cli.warning_output import Strict
from wem_refunds.cli.web_options import WebOptions
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.feeds.rules_file import chosen_rules
from wem_refunds.settings import WebSettings
from wem_refunds.web.site import add_site
from wem_refunds.web.source import MOST_LISTED, FileSource


def serve(
    files: Files,
    options: ReadingOptions,
    web: WebOptions,
    book: BookFolder = None,
    rules: RulesFile = None,
    strict: Strict = False,
) -> None:
    settings = web.settings()
    chosen, rejections = chosen_rules(rules), deque[Rejection](maxlen=MOST_LISTED)
    with progress() as show:
        reading = InputFiles(files, options, show, rejections.extend, keeps=True)
        runs = read_book(reading, book)
        transitions = list(reading.transitions(chosen))
        # Only a backup's events are needed again, for the runs that it holds.
        reading.kept = [[batch for batch in batches if batch.before_run] for batches in reading.kept]
        source = FileSource(transitions, list(rejections), lambda market: books_of_files(reading, market, runs))
        warnings = reading.warnings(published.market for published in source.published().values())
    reading.finish(warnings, strict, "")
    if strict and any(warnings.values()):
        raise Exit(INPUT_REJECTED)
    start_logging("text", "warning")
    asyncio.run(_serve(source, settings))


async def _serve(source: FileSource, settings: WebSettings) -> None:
    stopping = asyncio.Event()
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop_signal, stopping.set)
    async with running_app(settings, lambda app: add_site(site_of(app), source, settings)):
        say(f"Serving at {settings.url} until Ctrl-C")
        await stopping.wait()
