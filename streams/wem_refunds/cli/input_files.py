"""Reads a command's input files into facts, counts their events, and reports what was rejected."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import typer

from wem_refunds.audit.history import Transition
from wem_refunds.cli.console import complain, say
from wem_refunds.cli.options import ReadingOptions
from wem_refunds.cli.summary import Summary
from wem_refunds.cli.warning_output import Warnings, exit_for, show_by_market
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.fact_store import FactStore
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import findings_in_part, findings_of, future_readings
from wem_refunds.engine.recorded_rules import rules_notes
from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.store.facts import Facts
from wem_refunds.feeds.decoding.decoder import Decoded, Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.io.folders import files_in
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.warning_events import with_warnings
from wem_refunds.rules.parameters import Rules


class InputFiles:
    """A command's input files, with folders expanded. Events go into `store`, and are counted in `summary`.

    With `keeps`, `kept` also holds each file's batches.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        options: ReadingOptions,
        show: Callable[[str], None],
        on_rejected: Callable[[list[Rejection]], None] = lambda rejections: None,
        out: Path | None = None,
        for_a_stream: bool = False,
        keeps: bool = False,
    ) -> None:
        self.store, self.summary = FactStore(), Summary()
        self._show, self._on_rejected, self._of_folders = show, on_rejected, Report("")
        self.paths = files_in(paths, self._of_folders, out)
        self._named, self._keeps = set(paths), keeps
        self.kept: list[list[Batch]] = []
        # A backup's recorded rules also apply when the backup is published to Kafka.
        self._uses_recorded_rules = for_a_stream
        self._decoder = Decoder(options.limits())
        self._options = replace(options.file_options(), for_a_stream=for_a_stream)
        self._reader = FileReader(self._decoder, self._options, self.paths)

    def chunks(self, paths: Sequence[Path] | None = None) -> Iterator[Decoded]:
        """Read and store the command's files, or only `paths`, a chunk at a time."""
        for path in self.paths if paths is None else paths:
            self.kept.append([])
            for decoded in self._read(path, self._reader):
                self._keep(decoded.batches)
                self.kept[-1] += decoded.batches if self._keeps else ()
                yield decoded

    def markets(self, rules: Rules | None, paths: Sequence[Path] | None = None) -> dict[str, Market]:
        """Read the files, and give every market. With no `rules`, the recorded rules or the defaults apply."""
        self._uses_recorded_rules = rules is None
        for _ in self.chunks(paths):
            pass
        return self.store.markets(rules)

    def overrule_with(self, paths: Sequence[Path], revision: int) -> list[Batch]:
        """Read more files at this revision, so that their events replace facts from any other source."""
        self._named.update(paths)
        paths = files_in(paths, self._of_folders)
        reader = FileReader(self._decoder, replace(self._options, revision=revision), [*self.paths, *paths])
        batches = [
            batch.unsourced() for path in paths for decoded in self._read(path, reader) for batch in decoded.batches
        ]
        self._keep(batches)
        return batches

    def transitions(self, rules: Rules | None) -> Iterator[Transition]:
        """Each market before and after each file. Files have no versions, so each file counts as a version."""
        earlier: dict[str, Market] = {}
        for version, path in enumerate(self.paths, 1):
            for code, market in self.markets(rules, [path]).items():
                before = earlier.get(code) or Market(code, Facts(), market.rules)
                earlier[code], _ = before.followed_by(market.facts, market.rules)
                yield Transition(version, str(path), before, earlier[code])

    def guesses(self) -> Mapping[str, Sequence[str]]:
        return self._reader.guesses

    def warnings(self, markets: Iterable[Market]) -> Warnings:
        return {market.code: [*findings_of(market), *future_readings(market.facts, time.time())] for market in markets}

    def warnings_of_a_part(self, also: Collection[Code] = ()) -> Warnings:
        """The warnings that hold even if these files are only part of a market's input."""
        by_market = self.store.facts().items()
        return {
            code: [*findings_in_part(facts, also), *future_readings(facts, time.time())] for code, facts in by_market
        }

    def finish(self, warnings: Warnings, strict: bool, where_rejected: str | None = None) -> typer.Exit:
        """Print rejections and warnings, and give the exit code. With `where_rejected`, print event counts too."""
        if where_rejected is None:
            self.summary.show_rejections()
        else:
            self.summary.show_input(self.store.collisions, where_rejected)
        for note in rules_notes(self.store.facts()) if self._uses_recorded_rules else ():
            if where_rejected is None:
                complain(note, "note")
            else:
                say(note)
        warned = show_by_market(warnings)
        return exit_for(self.summary.rejected, strict, warned)

    def _read(self, path: Path, reader: FileReader) -> Iterator[Decoded]:
        # Warnings about files that were skipped in a folder are reported with the first file.
        report, self._of_folders = self._of_folders, Report("")
        report.name = str(path)
        read = reader.read if path in self._named else reader.read_if_known
        for decoded in with_warnings(read(path, report), report):
            self.summary.count(decoded)
            self._on_rejected(decoded.rejections)
            self._show(f"Reading {path.name}: {self.summary.accepted + self.summary.rejected:,} events so far")
            yield decoded

    def _keep(self, batches: Iterable[Batch]) -> None:
        for batch in batches:
            self.store.add(batch)
