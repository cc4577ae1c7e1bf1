"""What `outlook`, `cost` and `plan` share: one market, from files or a broker, and one answer about it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Protocol, TypeVar

from typer import Argument, Exit, Option

from wem_refunds.cli.console import complain, progress, say_json
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.open_market import open_books
from wem_refunds.cli.options import ReadingOptions
from wem_refunds.engine.market import Market
from wem_refunds.errors import BadValueError, RefundsError
from wem_refunds.events import clean_code
from wem_refunds.rules.time import INTERVAL_SECONDS, parse_interval, parse_period, spoken

_WHEN = "An interval (2022-11-15T17:00), a Trading Day (2022-11-15) or a month (2022-11)."
FacilityCode = Annotated[str, Argument(metavar="FACILITY", help="The facility's code.")]
From = Annotated[str, Option("--from", help=f"{_WHEN} Included.", metavar="WHEN")]
To = Annotated[str, Option("--to", help="The same. Included.", metavar="WHEN")]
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
    """Nothing, for what is not known."""
    return "" if amount is None else f"${amount:z,.{places}f}".replace("$-", "-$")


def when(stamp: str) -> str:
    return spoken(parse_interval(stamp))


def staleness(now: str | None) -> list[str]:
    """The engine has no clock, so it is for a command to say that "now" is long ago."""
    hours = (time.time() - (parse_interval(now) + 1) * INTERVAL_SECONDS) / 3600 if now else 0
    age = f"{hours:,.0f} hours" if hours < 72 else f"{hours / 24:,.0f} days"
    return [f"the last results are {age} old, and this looks ahead from then"] if hours > _STALE_HOURS else []


@dataclass(frozen=True)
class Asking:
    """`participant` is that of --for."""

    files: Sequence[Path] | None
    options: ReadingOptions
    kafka: KafkaOptions
    market: str
    rules: str | None
    participant: str | None
    as_json: bool
    strict: bool

    def answer(self, ask: Callable[[Market, str | None], Answer], show_text: Callable[[Answer], None]) -> Exit:
        """`ask` is given the market and the viewer. The answer's notes go to standard error, as warnings do."""
        viewer = None if self.participant is None else clean_code(self.participant)
        with progress() as show:
            opened = open_books(self.files, self.options, self.kafka, self.market, None, self.rules, show, keeps=False)
            show("Calculating")
            try:
                answer = ask(opened.books.market, viewer)
            except (RefundsError, BadValueError) as error:
                # What it lacks may be among the input that could not be used.
                opened.finish(self.strict, viewer)
                raise RefundsError(str(error)) from None
        (say_json if self.as_json else show_text)(answer)
        for note in answer.notes:
            complain(note, "note")
        return opened.finish(self.strict, viewer)
