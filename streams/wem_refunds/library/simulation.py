"""`simulate`: an invented market's events. The `simulate` command uses this too."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from numbers import Integral
from typing import Any

from wem_refunds.errors import BadInputError
from wem_refunds.events import DEFAULT_MARKET
from wem_refunds.library.arguments import market_code
from wem_refunds.rules.time import FIRST_YEAR, LAST_YEAR
from wem_refunds.simulator import Simulator
from wem_refunds.simulator.fleet import MIN_FACILITIES
from wem_refunds.simulator.today import REFORM_DATE, TodaysSimulator


@dataclass(frozen=True)
class _SimulatedEvents:
    """Unlike a generator, this is not empty the second time that it is read."""

    simulator: Simulator

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return self.simulator.events()


def simulate(
    *,
    days: int = 100,
    facilities: int = 70,
    seed: int = 1,
    start: date | str | None = None,
    market: str = DEFAULT_MARKET,
    today: bool = False,
) -> Iterable[dict[str, Any]]:
    """The events of an invented market, as a source for `calculate` or `compare`.

    The arguments mean what the `simulate` command's flags do, and give the same events. The events are made as they
    are read, so a long run needs little memory, and they can be read again.
    """
    for name, value, least in (("days", days, 1), ("facilities", facilities, MIN_FACILITIES), ("seed", seed, 0)):
        if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
            raise BadInputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    code = market_code(market)
    return _SimulatedEvents(make_simulator(int(days), int(facilities), int(seed), _date(start), code, today))


def make_simulator(
    days: int, facilities: int, seed: int, start: date | None, code: str, today: bool, dashes: str = ""
) -> Simulator:
    """`dashes` goes before each argument's name in an error, so that a command names its flags."""
    first_day = start or (REFORM_DATE if today else date(2022, 10, 1))
    if not FIRST_YEAR < first_day.year <= LAST_YEAR - 2 - days // 365:
        years = f"{FIRST_YEAR + 1} to {LAST_YEAR - 2}"
        raise BadInputError(f"{dashes}start and {dashes}days must keep the run within {years}")
    return (TodaysSimulator if today else Simulator)(seed, facilities, days, first_day, code)


def _date(start: date | str | None) -> date | None:
    if start is None or isinstance(start, date):
        return start.date() if isinstance(start, datetime) else start
    try:
        return date.fromisoformat(start)
    except (TypeError, ValueError):
        raise BadInputError(f"start must be a date, such as '2022-10-01', not {start!r}") from None
