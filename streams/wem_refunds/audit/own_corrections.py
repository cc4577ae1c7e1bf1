"""Which of the causes of a change one participant may read."""

from collections.abc import Iterable, Iterator
from datetime import datetime

from wem_refunds.audit.cause_runs import CauseLine
from wem_refunds.audit.corrections import Correction, Fields, span_change_in
from wem_refunds.audit.holdings import OTHERS, Holdings, holdings_of
from wem_refunds.audit.spans import SPAN
from wem_refunds.data_warnings.finding import counted
from wem_refunds.engine.store.register import Register
from wem_refunds.events import EVENT_CLASSES, VisibleTo
from wem_refunds.rules import time


class CorrectionFilter:
    """It passes a viewer's own corrections and the market's, and counts the rest. With no viewer, it passes all."""

    def __init__(self, register: Register, viewer: str | None) -> None:
        self._register, self._holdings, self.withheld = register, holdings_of(register, viewer), 0

    def own(self, corrections: Iterable[Correction]) -> Iterator[Correction]:
        """What one replaced is left out, if that was another's."""
        for correction in corrections:
            event, was = correction.event, correction.was
            if self._holdings is None:
                yield correction
            elif event["type"] == SPAN:
                parts = [span_change_in(correction, held) for held in self._holdings.periods(event["facility"])]
                yield from filter(None, parts)
                self.withheld += not any(parts)
            elif EVENT_CLASSES[event["type"]].VISIBLE_TO is VisibleTo.NAMED_HOLDER:
                readers = special_price_readers(self._register, correction)
                yield from (own := [part for reader, part in readers if reader == self._holdings.participant])
                self.withheld += not own
            # A retraction may give no more than its key.
            elif _is_own(self._holdings, (was or {}) | event):
                yield Correction(event, was if was and _is_own(self._holdings, was) else None)
            else:
                self.withheld += 1

    def lines(self) -> list[CauseLine]:
        """One for all that were withheld, if any were."""
        return [CauseLine(f"{OTHERS}' input: {counted(self.withheld, 'fact')}", self.withheld)] * bool(self.withheld)


def special_price_readers(register: Register, correction: Correction) -> Iterator[tuple[str | None, Correction]]:
    """A special price is for the participant that it names to read, if that one held the facility in its month.

    One that moved to another participant is told as a retraction to the first, and as a new price to the second.
    """
    event, was, parts = correction.event, correction.was, [correction]
    if was and event.get("participant", was["participant"]) != was["participant"]:
        gone = {name: event[name] for name in ("type", "facility", "month", "revision")} | {"retracted": True}
        parts = [Correction(gone, was), Correction(event, None)]
    month = time.intervals_of_month(time.parse_month(event["month"]))
    for part in parts:
        named = ((part.was or {}) | part.event).get("participant", "")
        yield named if Holdings(register, named).periods(event["facility"], month) else None, part


def _is_own(holdings: Holdings, event: Fields) -> bool:
    visible_to = EVENT_CLASSES[event["type"]].VISIBLE_TO
    if visible_to is VisibleTo.FACILITY_HOLDER:
        moment = time.parse_moment(event.get("interval") or event["dispatch_interval"])
        return holdings.holds(event["facility"], int(moment.timestamp()) // time.INTERVAL_SECONDS)
    is_named = event.get("participant") == holdings.participant
    return visible_to is VisibleTo.EVERYONE or (visible_to is VisibleTo.NAMED_PARTICIPANT and is_named)


def time_or_nothing(origin: str) -> str:
    """A version's origin is its time, or else the name of a file, which could be anyone's."""
    try:
        datetime.fromisoformat(origin)
    except ValueError:
        return ""
    return origin
