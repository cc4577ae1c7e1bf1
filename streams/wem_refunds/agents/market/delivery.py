"""Send one publication's rows and warnings, splitting the rows over as many transactions as they need."""

import time
from collections import deque
from collections.abc import Callable, Iterator

from wem_refunds.agents.market.publication import Publication, RowsSent
from wem_refunds.agents.market.result_writer import ResultWriter
from wem_refunds.engine.market import MAX_GRID_CELLS, Market
from wem_refunds.engine.restate import Change
from wem_refunds.results.published_warnings import PublishedWarnings

_TRANSACTION_WORK_SECONDS = 2


class Delivery:
    """The progress of sending one publication.

    The caller must commit between calls to `send_rows`. `pause` is called during long reads.
    """

    def __init__(self, publication: Publication, outlet: ResultWriter, pause: Callable[[], None]) -> None:
        self.publication, self._result_writer, self._pause = publication, outlet, pause
        self._rows_sent = False
        self._leftovers: deque[Change] | None = None

    @property
    def awaits_own_rows(self) -> bool:
        """Whether a republication must wait until its committed rows are readable.

        Its last step reads the result topics, to withdraw the old rows that it did not replace.
        """
        return self._rows_sent and self._leftovers is None and not self._result_writer.can_read_own_rows()

    def send_rows(self, scale: float, sent: RowsSent) -> bool:
        """Send as many rows as one transaction has time for. Return whether every row is now sent."""
        deadline, finished = None, False
        for piece in self._pieces(int(MAX_GRID_CELLS * scale)):
            deadline = deadline or time.monotonic() + _TRANSACTION_WORK_SECONDS * scale
            self._result_writer.start_sending(piece, self.publication.version)
            for change in piece:
                sent.count(change)
            if time.monotonic() > deadline:
                break
        else:
            finished = not self.publication.republished or self._leftovers is not None
        self._result_writer.finish_sending()
        return finished

    def send_warnings(self, warned: PublishedWarnings) -> list[Market]:
        """Send the warnings that changed, and return their markets."""
        publication = self.publication
        markets = map(publication.markets.__getitem__, publication.steps)
        changes = [(market, warned.change(market, market.code in publication.republished)) for market in markets]
        for change in filter(None, (change for _, change in changes)):
            self._result_writer.send(change, publication.version)
        return [market for market, change in changes if change]

    def _pieces(self, max_cells: int) -> Iterator[list[Change]]:
        """Yield the unsent rows. Once a republication's rows are committed, yield withdrawals of leftover rows."""
        publication = self.publication
        yield from publication.pieces(max_cells, self._result_writer.unsent)
        committed, self._rows_sent = self._rows_sent, True
        if publication.republished and committed:
            if self._leftovers is None:
                self._leftovers = deque(
                    self._result_writer.leftovers(publication.republished, publication.version, self._pause)
                )
            while self._leftovers:
                yield [self._leftovers.popleft()]
