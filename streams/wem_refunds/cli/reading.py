"""Reading a command's files, with progress and a running summary."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import typer

from wem_refunds.audit.history import Transition
from wem_refunds.cli.console import INPUT_REJECTED
from wem_refunds.cli.options import ReadingOptions
from wem_refunds.cli.summary import Summary
from wem_refunds.engine.facts import Facts
from wem_refunds.engine.ledger import Ledger
from wem_refunds.engine.market import Market
from wem_refunds.feeds.decoder import Decoded, Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.feeds.report import Report
from wem_refunds.rules.parameters import Rules


class Reading:
    """Everything read so far goes into `ledger`, and is counted in `summary`."""

    def __init__(
        self,
        paths: Sequence[Path],
        options: ReadingOptions,
        show: Callable[[str], None],
        on_rejected: Callable[[list[Rejection]], None] = lambda rejections: None,
    ) -> None:
        self.ledger, self.summary = Ledger(), Summary()
        self._paths, self._show, self._on_rejected = paths, show, on_rejected
        self._decoder = Decoder(options.limits())
        self.use(options)

    def use(self, options: ReadingOptions) -> None:
        """For the files read from now on."""
        self._reader = FileReader(self._decoder, options.file_options(), self._paths)

    def chunks(self, paths: Sequence[Path] | None = None) -> Iterator[Decoded]:
        """Of all the command's files, unless others are named."""
        for path in self._paths if paths is None else paths:
            report = Report(str(path))
            for decoded in self._reader.read(path, report):
                self.summary.count(decoded)
                self._on_rejected(decoded.rejections)
                for batch in decoded.batches:
                    self.ledger.add(batch)
                self._show(f"Reading {path.name}: {self.summary.accepted + self.summary.rejected:,} events so far")
                yield decoded
            self.summary.notes += report.notes

    def markets(self, rules: Rules, paths: Sequence[Path] | None = None) -> dict[str, Market]:
        for _ in self.chunks(paths):
            pass
        return self.ledger.markets(rules)

    def transitions(self, rules: Rules) -> Iterator[Transition]:
        """Files have no versions, so each file counts as one."""
        earlier: dict[str, Market] = {}
        for version, path in enumerate(self._paths, 1):
            for code, market in self.markets(rules, [path]).items():
                before = earlier.get(code) or Market(code, Facts(), rules)
                earlier[code], _ = before.followed_by(market.facts, rules)
                yield Transition(version, str(path), before, earlier[code])

    def exit(self) -> typer.Exit:
        return typer.Exit(INPUT_REJECTED if self.summary.rejected else 0)
