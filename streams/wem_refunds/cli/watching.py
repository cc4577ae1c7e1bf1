"""`publish --watch`: its options, and running the connector until it is told to stop."""

import signal
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from wem_refunds.agents.connection import Connection
from wem_refunds.agents.connector import Connector
from wem_refunds.agents.topics import TopicShape
from wem_refunds.cli.console import say
from wem_refunds.cli.groups import OptionGroup
from wem_refunds.cli.options import ReadingOptions, setting


@dataclass(frozen=True)
class WatchOptions(OptionGroup):
    watch: Annotated[str | None, Option(help="Keep sending this folder's new and changed files.", metavar="DIR")] = None
    settle: Annotated[
        float, setting("settle", "With --watch: seconds that a file must stay unchanged to count as whole.", min=0)
    ] = 3


def keep_sending(connection: Connection, shape: TopicShape, watching: WatchOptions, reading: ReadingOptions) -> None:
    stopping = threading.Event()
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop_signal, lambda *_: stopping.set())
    # Options are worked out again for each file, so that `--revision now` moves on. Check them before the first.
    reading.file_options()
    folder = Path(watching.watch or "")
    connector = Connector(connection, shape, folder, reading.limits(), reading.file_options, stopping)
    connector.run(watching.settle)
    say(f"Files sent: {connector.files_sent:,}. Files set aside: {connector.files_set_aside:,}")
