"""The `publish` command."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument

from wem_refunds.cli.console import progress, say
from wem_refunds.cli.input_files import InputFiles
from wem_refunds.cli.kafka_options import KafkaOptions, LogOptions, TopicOptions
from wem_refunds.cli.options import ReadingOptions
from wem_refunds.cli.warning_output import Strict
from wem_refunds.cli.watch_options import WatchOptions, keep_sending
from wem_refunds.connectors.source.publisher import Publisher, prepare_feeds
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.store.facts import Facts
from wem_refunds.errors import RefundsError, UnreadableFileError
from wem_refunds.feeds.decoding.decoder import Decoded
from wem_refunds.feeds.io.read_ahead import read_ahead
from wem_refunds.kafka.connection import Connection
from wem_refunds.topics import TopicShape

_CHUNKS_AHEAD = 6


def publish(
    kafka: KafkaOptions,
    topics: TopicOptions,
    reading: ReadingOptions,
    watching: WatchOptions,
    logs: LogOptions,
    files: Annotated[
        list[Path] | None, Argument(help="Events as JSON Lines, the operator's files, or folders.", metavar="[FILE]...")
    ] = None,
    strict: Strict = False,
) -> None:
    if bool(files) == bool(watching.watch):
        raise RefundsError("give either files to send, or --watch DIR|URL")
    connection = kafka.connection()
    if watching.watch:
        logs.start(connection)
        keep_sending(connection, topics.shape(), watching, reading)
    else:
        publish_files(connection, topics.shape(), files or [], reading, strict)


def publish_files(
    connection: Connection, shape: TopicShape, files: Sequence[Path], options: ReadingOptions, strict: bool
) -> None:
    if absent := [path for path in files if not path.exists()]:
        raise UnreadableFileError(str(absent[0]), "there is no such file. Nothing was sent")
    with progress() as show:
        reading = InputFiles(files, options, show, for_a_stream=True)
        prepare_feeds(connection, shape)
        publisher, notes = Publisher(connection), []
        try:
            # The next files are read and prepared while this file is sent. Not so with a pipe, which may never end.
            ahead = _CHUNKS_AHEAD * all(map(Path.is_file, reading.paths))
            with (
                read_ahead(_files_in_turn(reading), ahead) as read,
                read_ahead((chunk and publisher.prepared(chunk) for chunk in read), ahead) as chunks,
            ):
                for path in reading.paths:
                    if in_pieces := publisher.send_file(iter(partial(next, chunks), None)):
                        notes.append(f"{path} {in_pieces}")
        except UnreadableFileError as error:
            sent = publisher.events_sent
            raise RefundsError(f"{error}. {sent:,} events were sent before it; sending them again is safe") from None
    warnings = reading.warnings_of_a_part()
    for market, facts in reading.store.facts().items():
        warnings[market] += _unchecked(facts)
    outcome = reading.finish(warnings, strict, connection.topic("rejected"))
    say(f"Events sent to {connection.prefix}.* at {connection.broker}: {reading.summary.accepted:,}")
    for note in notes:
        say(note)
    raise outcome


def _files_in_turn(reading: InputFiles) -> Iterator[Decoded | None]:
    """Each file's chunks, followed by None to mark that file's end."""
    for path in reading.paths:
        yield from reading.chunks([path])
        yield None


def _unchecked(facts: Facts) -> Iterator[Finding]:
    for needing, needed, what in (("meter_day", "meter", "map of NMIs"), ("capacity_credits", "facility", "register")):
        if facts.documents[needing].days and not facts.documents[needed].days:
            said = (
                f"no {what} was given, so the {needing} events were sent unchecked. They count once the stream has one"
            )
            yield Finding(Code.UNCHECKED, said)
