"""The `demo` command."""

import asyncio
import tempfile
from pathlib import Path
from typing import Annotated

from typer import Option

from wem_refunds.cli.console import say
from wem_refunds.cli.logs import start_logging
from wem_refunds.cli.summary import show_worker_summary
from wem_refunds.cli.web_options import WebOptions
from wem_refunds.demo.run import Demo
from wem_refunds.errors import RefundsError
from wem_refunds.web.site import add_worker_site


def demo(
    web: WebOptions,
    serve: Annotated[bool, Option("--serve", help="Serve the web page, and keep the market running.")] = False,
    out: Annotated[Path | None, Option(help="Where to write the tables; by default, a new temporary folder.")] = None,
    seed: Annotated[int, Option(min=0, help="The random seed of the simulated market.")] = 1,
) -> None:
    out = out or Path(tempfile.mkdtemp(prefix="wem-refunds-demo-"))
    # A day's feeds are read in any order, so warnings come and go within it. The summary gives the final ones.
    start_logging("text", "error")
    show = Demo(seed, out, say, web.settings() if serve else None)
    asyncio.run(show.run(lambda app: add_worker_site(app, show.worker)))
    if not show.finished:
        raise RefundsError("the demo was stopped before it wrote its tables")
    say()
    show_worker_summary(show.worker)
    say(f"The tables are in {out}")
