"""Reject valid events that exceed the limits on markets and facilities, or that meter an interval yet to begin."""

from collections.abc import Callable, Iterable, Sequence

from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.store.documents import CODE_FIELDS
from wem_refunds.engine.store.facts import READING_TYPES
from wem_refunds.engine.store.marks import in_force
from wem_refunds.engine.store.series import KEY, STANDS, interval_of, part_of
from wem_refunds.errors import BadValueError
from wem_refunds.events import ContestedRows, Event, FiveMinuteMetering, Meter, MeterDay, Metering, clean_code
from wem_refunds.feeds.limits import Limits
from wem_refunds.rules.time import (
    FIVE_MINUTES_SECONDS,
    INTERVAL_SECONDS,
    INTERVALS_PER_DAY,
    midnight_before,
    parse_date,
    parse_moment,
    stamp,
)

_MARKET_ITSELF = ""


class Admission:
    """Tracks the market, facility and participant codes seen so far, and admits events within the limits.

    `clock` gives epoch seconds. With one, metering for an interval that has not begun is refused.
    """

    def __init__(self, limits: Limits, clock: Callable[[], float] | None = None) -> None:
        self._limits, self._clock = limits, clock
        self._known: dict[str, set[str]] = {}
        self._fresh: list[tuple[str, str]] = []

    def remember(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Restore the codes that `take_new_codes` returned in an earlier run."""
        for market, code in pairs:
            self._known.setdefault(market, set()).update({code} - {_MARKET_ITSELF})

    def take_new_codes(self) -> list[tuple[str, str]]:
        """The (market, code) pairs admitted since the last call."""
        fresh, self._fresh = self._fresh, []
        return fresh

    def admit_all(self, batches: Sequence[Batch]) -> bool:
        """Admit all the batches or none. If this returns False, pass their events to `admit` one by one."""
        named: dict[str, set[str]] = {}
        for batch in batches:
            named.setdefault(batch.market, set()).update(batch.named_codes())
        if len(self._known.keys() | named.keys()) > self._limits.max_markets:
            return False
        if any(self._too_many(market, codes) for market, codes in named.items()):
            return False
        if any(map(self._may_have_early_metering, batches)):
            return False
        for market, codes in named.items():
            self._add(market, codes)
        return True

    def admit(self, event: Event) -> None:
        market = clean_code(event.market)
        names = event.KEY if event.retracted else event.__struct_fields__
        codes = {clean_code(getattr(event, name)) for name in CODE_FIELDS if name in names}
        if isinstance(event, Meter) and not event.retracted:
            codes.update(clean_code(span.facility) for span in event.spans)
        if self._clock and not event.retracted and (metered := _last_metered(event)):
            name, start = metered
            if parse_moment(start).timestamp() > self._clock():
                raise BadValueError(f"{name}: {start} has not begun, so it cannot have been metered")
        if market not in self._known and len(self._known) >= self._limits.max_markets:
            raise BadValueError(f"market: {market} would be over the limit of {self._limits.max_markets} (max_markets)")
        if self._too_many(market, codes):
            raise BadValueError(
                f"{market} would be over the limit of {self._limits.max_facilities:,} "
                "facility and participant codes (max_facilities)"
            )
        self._add(market, codes)

    def _too_many(self, market: str, codes: set[str]) -> bool:
        known = self._known.get(market, set())
        new = codes - known
        return bool(new) and len(known) + len(new) > self._limits.max_facilities

    def _add(self, market: str, codes: set[str]) -> None:
        if market not in self._known:
            self._known[market] = set()
            self._fresh.append((market, _MARKET_ITSELF))
        if new := codes - self._known[market]:
            self._known[market] |= new
            self._fresh.extend((market, code) for code in sorted(new))

    def _may_have_early_metering(self, batch: Batch) -> bool:
        if self._clock is None:
            return False
        today = self._clock() // (INTERVAL_SECONDS * INTERVALS_PER_DAY)
        if any(
            document.day >= today for document in batch.documents if document.type in ("meter_day", "contested_rows")
        ):
            return True
        starts = (
            (interval_of(columns[KEY]) * INTERVAL_SECONDS + part_of(columns[KEY]) * FIVE_MINUTES_SECONDS)
            * in_force(columns[STANDS])
            for name, columns in batch.series.items()
            if name in READING_TYPES
        )
        return any(seconds.max() > self._clock() for seconds in starts)


def _last_metered(event: Event) -> tuple[str, str] | None:
    """The field that dates a reading, and the start of the latest period that it measures."""
    if isinstance(event, Metering | FiveMinuteMetering) or (
        isinstance(event, ContestedRows) and event.of == "metering"
    ):
        return event.KEY[1], getattr(event, event.KEY[1])
    if isinstance(event, MeterDay) and (slots := [slot for slot, given in enumerate(event.measured()) if given]):
        return "date", stamp(midnight_before(parse_date(event.date)) + slots[-1])
    return None
