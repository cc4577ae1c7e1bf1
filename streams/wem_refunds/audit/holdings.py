"""What is one participant's own: its code, and its facilities for the time that it held each."""

from collections import defaultdict

from wem_refunds.engine.store.register import FOREVER, Register
from wem_refunds.errors import NoSuchRowError

ALWAYS = range(FOREVER)
OTHERS = "other participants"


def overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


class Holdings:
    """The register decides, as it now stands. A facility is held whether or not it has credits."""

    def __init__(self, register: Register, participant: str) -> None:
        self.participant = participant
        periods: dict[str, list[range]] = defaultdict(list)
        for record, start, stop in zip(register.records, register.start.tolist(), register.stop.tolist(), strict=True):
            if record.facility and record.participant == participant:
                own = periods[record.facility]
                own.append(range(own.pop().start if own and own[-1].stop == start else start, stop))
        self._periods = dict(periods)

    def periods(self, facility: str, within: range = ALWAYS) -> list[range]:
        """The unbroken runs of intervals in which it held the facility."""
        return [part for period in self._periods.get(facility, ()) if (part := overlap(period, within))]

    def holds(self, facility: str, interval: int) -> bool:
        return any(interval in period for period in self._periods.get(facility, ()))

    def holds_throughout(self, facility: str, intervals: range) -> bool:
        return self.periods(facility, intervals) == [intervals]

    def require(self, facility: str, within: range, when: str) -> None:
        """The error is the same for another's code as for nobody's."""
        if not self.periods(facility, within):
            raise NoSuchRowError(f"{self.participant} holds no facility of that code {when}")

    def facilities(self, within: range = ALWAYS) -> list[str]:
        return [facility for facility in self._periods if self.periods(facility, within)]


def holdings_of(register: Register, viewer: str | None) -> Holdings | None:
    """None stands for an operator, who sees everything."""
    return None if viewer is None else Holdings(register, viewer)
