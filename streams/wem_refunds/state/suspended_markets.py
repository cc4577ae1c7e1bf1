"""Markets whose published rows cannot be built on: the topics lost some, or the market cannot be calculated."""

import logging
import time
from collections.abc import Callable, Iterable

from polars.exceptions import PanicException

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import findings_of
from wem_refunds.engine.restate import check_balance
from wem_refunds.engine.tables import MONTHS
from wem_refunds.feeds.rejection import as_text
from wem_refunds.kafka.errors import StaleStateError

log = logging.getLogger(__name__)
CALCULATION_ERRORS = (Exception, PanicException)
# So that a market which keeps failing takes at most a tenth of the time from those beside it.
_REST_PER_SECOND_TRIED = 10


class SuspendedMarkets:
    """A market in `owed` is left out of publications until it has been `asked` for whole, through the journal.

    `faults` says why some cannot be calculated. It is replaced, never changed, since other threads read it.
    """

    def __init__(self) -> None:
        self.owed: set[str] = set()
        self.asked: set[str] = set()
        self.faults: dict[str, str] = {}
        self._untold: set[str] = set()
        self._to_retry: set[str] = set()
        self._next_try = 0.0

    @property
    def settled(self) -> bool:
        return not (self.owed - self.faults.keys() or self.asked or self._to_retry or self._untold)

    @property
    def has_news(self) -> bool:
        return bool(self._untold)

    def note_loss(self, market: str, cause: str) -> None:
        log.warning("%s: every row of %s will be sent again", cause, market, extra={"fields": {"market": market}})
        self.owed.add(market)

    def note_fault(self, market: str, error: BaseException) -> None:
        if isinstance(error, StaleStateError):
            # The disk's fault, and not the market's.
            raise error
        said = as_text(f"{type(error).__name__}: {error}")[:1_000]
        message = f"{market} is set aside, and its tables are out of date, because it cannot be calculated: {said}"
        if self.faults.get(market) != message:
            log.error("%s", message, exc_info=error, extra={"fields": {"market": market, "code": Code.SET_ASIDE}})
            self.faults = self.faults | {market: message}
            self._untold.add(market)
            self._to_retry.add(market)
        self.owed.add(market)

    def note_earlier_fault(self, market: str, message: str) -> None:
        """The last owner's. This may be a release that has mended it."""
        log.error("%s", message, extra={"fields": {"market": market, "code": Code.SET_ASIDE}})
        self.faults = self.faults | {market: message}
        self.owed.add(market)
        self._to_retry.add(market)

    def admits(self, market: str) -> bool:
        """Whether a market that has new entries goes into the publication. If not, it is tried again soon."""
        if market in self.asked:
            self.asked.discard(market)
            self.owed.discard(market)
        elif market in self.faults and market in self.owed:
            self._to_retry.add(market)
        return market not in self.owed

    def note_published(self, markets: Iterable[str]) -> None:
        if mended := self.faults.keys() & markets:
            log.info("no longer set aside", extra={"fields": {"markets": sorted(mended)}})
            self.faults = {market: message for market, message in self.faults.items() if market not in mended}

    def take_due(self, market_now: Callable[[str], Market]) -> list[str]:
        """Those to ask for. One that failed is first calculated whole, so that trying again sends no rows."""
        due = self.owed - self.faults.keys() - self.asked
        if self._to_retry and (started := time.monotonic()) >= self._next_try:
            due |= {market for market in sorted(self._to_retry) if self._can_be_calculated(market, market_now)}
            self._to_retry.clear()
            self._next_try = time.monotonic() + _REST_PER_SECOND_TRIED * (time.monotonic() - started)
        self.asked |= due
        return sorted(due)

    def take_news(self) -> dict[str, Finding]:
        untold, self._untold = self._untold, set()
        return {market: Finding(Code.SET_ASIDE, self.faults[market]) for market in sorted(untold & self.faults.keys())}

    def _can_be_calculated(self, code: str, market_now: Callable[[str], Market]) -> bool:
        try:
            market = market_now(code)
            for frames in market.all_rows():
                if MONTHS in frames:
                    check_balance(frames)
            findings_of(market)
        except CALCULATION_ERRORS as error:
            self.note_fault(code, error)
            return False
        return True
