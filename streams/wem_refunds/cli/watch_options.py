"""`publish --watch`: its options, and running the connector until it is told to stop."""

import hashlib
import os
import signal
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from wem_refunds.cli.console import say
from wem_refunds.cli.option_groups import OptionGroup
from wem_refunds.cli.options import ReadingOptions, setting
from wem_refunds.connectors.source.connector import Connector
from wem_refunds.connectors.source.listing.address import Address
from wem_refunds.connectors.source.listing.settings import ListingSettings
from wem_refunds.connectors.source.watched import FileSource
from wem_refunds.kafka.connection import Connection
from wem_refunds.topics import TopicShape

_DAY_SECONDS = 86_400


def _of_listing(flag: str, help: str, **more: Any) -> Any:
    return setting(flag, help, "With --watch URL", **more)


def _seconds(flag: str, help: str) -> Any:
    return _of_listing(flag, help, min=0.1, max=_DAY_SECONDS, metavar="SECONDS")


@dataclass(frozen=True)
class WatchOptions(OptionGroup):
    watch: Annotated[
        str | None,
        Option(help="Keep sending the new and changed files of a folder, or of a web listing.", metavar="DIR|URL"),
    ] = None
    settle: Annotated[
        float, setting("settle", "With --watch: seconds that a file must stay unchanged before it is sent.", min=0)
    ] = 3
    state: Annotated[
        Path | None,
        _of_listing("state", "Where to record what was sent. By default, under ~/.local/state.", metavar="DIR"),
    ] = None
    poll: Annotated[float, _seconds("poll", "The pause between checks of the listing.")] = ListingSettings.poll_seconds
    depth: Annotated[int, _of_listing("depth", "Levels of subfolders to enter.", min=0, max=10)] = ListingSettings.depth
    match: Annotated[
        list[str] | None,
        _of_listing("match", "Send only files with names like this. May be repeated.", metavar="PATTERN"),
    ] = None
    http_timeout: Annotated[float, _seconds("http-timeout", "The longest that the server may be silent.")] = (
        ListingSettings.timeout_seconds
    )
    download_deadline: Annotated[float, _seconds("download-deadline", "The longest that one download may take.")] = (
        ListingSettings.deadline_seconds
    )
    max_download_bytes: Annotated[int, _of_listing("max-download-bytes", "The largest file to download.", min=1)] = (
        ListingSettings.max_download_bytes
    )
    max_listing_bytes: Annotated[int, _of_listing("max-listing-bytes", "The largest listing page.", min=1)] = (
        ListingSettings.max_listing_bytes
    )
    max_listed: Annotated[int, _of_listing("max-listed", "The most files and subfolders to take, in all.", min=1)] = (
        ListingSettings.max_listed
    )

    def source(self, connection: Connection, stopping: threading.Event) -> Path | FileSource:
        given = self.watch or ""
        # A mistyped URL must not be quoted back as a folder's name, with its password.
        if os.path.isdir(given) or not ("://" in given or "@" in given):  # noqa: PTH112 (Path's raises for a long name)
            return Path(given)
        from wem_refunds.connectors.source.listing.folder import ListedFolder

        address = Address.parse(given)
        settings = ListingSettings(
            poll_seconds=self.poll,
            depth=self.depth,
            match=tuple(self.match or ()),
            timeout_seconds=self.http_timeout,
            deadline_seconds=self.download_deadline,
            max_download_bytes=self.max_download_bytes,
            max_listing_bytes=self.max_listing_bytes,
            max_listed=self.max_listed,
        )
        state = self.state or _default_state(address, connection)
        return ListedFolder(address, settings, state, connection.prefix, stopping)


def _default_state(address: Address, connection: Connection) -> Path:
    """A folder for each listing and broker, so that a file sent to one broker is still sent to another."""
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return home / "wem-refunds" / hashlib.sha256(f"{address.url} {connection.broker}".encode()).hexdigest()[:16]


def keep_sending(connection: Connection, shape: TopicShape, watching: WatchOptions, reading: ReadingOptions) -> None:
    stopping = threading.Event()
    source = watching.source(connection, stopping)
    # Options are worked out again for each file, so that `--revision now` moves on. Check them before the first.
    reading.file_options()
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop_signal, lambda *_: stopping.set())
    connector = Connector(connection, shape, source, reading.limits(), reading.file_options, stopping)
    connector.run(watching.settle)
    say(f"Files sent: {connector.files_sent:,}. Files set aside: {connector.files_set_aside:,}")
