"""The `--month` and `--participant` options, which filter the rows that a command writes or compares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from typer import Option

from wem_refunds.cli.option_groups import OptionGroup
from wem_refunds.errors import BadValueError, RefundsError
from wem_refunds.events import clean_code
from wem_refunds.outputs.selection import Selection
from wem_refunds.rules.time import month_name, parse_month


@dataclass(frozen=True)
class SelectionOptions(OptionGroup):
    month: Annotated[
        list[str] | None, Option("--month", help="Only this Trading Month. May be repeated.", metavar="YYYY-MM")
    ] = None
    participant: Annotated[
        list[str] | None, Option("--participant", help="Only this participant. May be repeated.", metavar="CODE")
    ] = None

    def selection(self) -> Selection:
        """Call this once: the `Selection` records which months and participants have matched a row."""
        return Selection(
            _checked("--month", self.month, lambda text: month_name(parse_month(text))),
            _checked("--participant", self.participant, clean_code),
        )


def _checked(flag: str, given: list[str] | None, standard: Callable[[str], str]) -> tuple[str, ...]:
    try:
        return tuple(sorted(set(map(standard, given or ()))))
    except BadValueError as error:
        raise RefundsError(f"{flag}: {error}") from None
