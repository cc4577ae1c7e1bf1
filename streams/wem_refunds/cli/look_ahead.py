"""What `outlook`, `cost` and `plan` share: their options, and printing an answer about one market."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Annotated, Protocol, TypeVar

from typer import Argument, Exit, Option

from wem_refunds.cli.console import progress, say_json, show_notes
from wem_refunds.cli.open_market import FilesOrBroker, MarketOptions, OpenedMarket, Viewer
from wem_refunds.cli.options import Json
from wem_refunds.cli.warning_output import Strict
from wem_refunds.engine.market import Market
from wem_refunds.errors import BadValueError, RefundsError
from wem_refunds.events import clean_code
from wem_refunds.rules.time import INTERVAL_SECONDS, parse_interval, parse_period, spoken

_WHEN = "an interval (2022-11-15T17:00), a Trading Day (2022-11-15) or a month (2022-11)."
FacilityCode = Annotated[str, Argument(metavar="FACILITY", help="The facility's code.")]
From = Annotated[str, Option("--from", help=f"The start of the period: {_WHEN}", metavar="WHEN")]
To = Annotated[
    str, Option("--to", help="The end of the period, in the same forms. Both ends are included.", metavar="WHEN")
]
_STALE_HOURS = 2


class HasNotes(Protocol):
    notes: list[str]


Answer = TypeVar("Answer", bound=HasNotes)


def period_named(first: str, last: str) -> tuple[int, int]:
    """The first and last intervals of --from and --to."""
    return _named("--from", first)[0], _named("--to", last)[-1]


def _named(option: str, text: str) -> range:
    try:
        return parse_period(text)
    except BadValueError as error:
        raise RefundsError(f"{option}: {error}") from None


def dollars(amount: float | Decimal | None, places: int = 0) -> str:
    """An unknown amount is shown as a blank."""
    return "" if amount is None else f"${amount:z,.{places}f}".replace("$-", "-$")


def when(stamp: str) -> str:
    return spoken(parse_interval(stamp))


def staleness(now: str | None) -> list[str]:
    """A note if the latest results, at `now`, are old. The engine has no clock, so the command checks this."""
    hours = (time.time() - (parse_interval(now) + 1) * INTERVAL_SECONDS) / 3600 if now else 0
    age = f"{hours:,.0f} hours" if hours < 72 else f"{hours / 24:,.0f} days"
    return [f"the last results are {age} old, and this looks ahead from then"] if hours > _STALE_HOURS else []


@dataclass(frozen=True)
class LookAheadOptions(MarketOptions):
    """These commands use no settlement runs, and so have no `--book`."""

    book: None = field(default=None, init=False)
    files: FilesOrBroker = None
    viewer: Viewer = None
    as_json: Json = False
    strict: Strict = False

    def answer(self, ask: Callable[[Market, str | None], Answer], show_text: Callable[[Answer], None]) -> Exit:
        """Open the market, call `ask` with it and the participant of `--for`, and print the answer and its notes."""
        viewer = None if self.viewer is None else clean_code(self.viewer)
        with progress() as show:
            opened = OpenedMarket(self.files, self, show, keeps=False)
            market = opened.books.market
            show("Calculating")
            try:
                answer = ask(market, viewer)
            except (RefundsError, BadValueError) as error:
                # What the question lacks may be among the input that could not be used.
                opened.finish(self.strict, viewer)
                raise RefundsError(str(error)) from None
        (say_json if self.as_json else show_text)(answer)
        show_notes(answer.notes)
        return opened.finish(self.strict, viewer)
