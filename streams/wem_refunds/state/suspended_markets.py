"""Track the markets whose publishing is suspended, because the topics lost rows or the calculation fails."""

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
    """The suspended markets of one journal partition, and when to try them again.

    A market in `owed` needs all its rows sent again. It is left out of publications until a republication has been
    requested through the journal, which puts it in `asked`. `faults` says why some markets cannot be calculated. That
    dict is replaced and never changed in place, because other threads read it.
    """

    def __init__(self) -> None:
        self.owed: set[str] = set()
        self.asked: set[str] = set()
        self.faults: dict[str, str] = {}
        self._unreported: set[str] = set()
        self._to_retry: set[str] = set()
        self._next_try = 0.0

    @property
    def settled(self) -> bool:
        return not (self.owed - self.faults.keys() or self.asked or self._to_retry or self._unreported)

    @property
    def has_news(self) -> bool:
        return bool(self._unreported)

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
            self._unreported.add(market)
            self._to_retry.add(market)
        self.owed.add(market)

    def note_earlier_fault(self, market: str, message: str) -> None:
        """Note a fault that the partition's previous worker reported. Retry it: this release may have fixed it."""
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
        """The markets to request a republication of.

        A market that failed is first calculated in full, so that a retry which fails again sends no rows.
        """
        due = self.owed - self.faults.keys() - self.asked
        if self._to_retry and (started := time.monotonic()) >= self._next_try:
            due |= {market for market in sorted(self._to_retry) if self._can_be_calculated(market, market_now)}
            self._to_retry.clear()
            self._next_try = time.monotonic() + _REST_PER_SECOND_TRIED * (time.monotonic() - started)
        self.asked |= due
        return sorted(due)

    def take_news(self) -> dict[str, Finding]:
        """The set-aside warnings that have not been sent yet."""
        unreported, self._unreported = self._unreported, set()
        return {
            market: Finding(Code.SET_ASIDE, self.faults[market]) for market in sorted(unreported & self.faults.keys())
        }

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
