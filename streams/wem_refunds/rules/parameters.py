"""The rules' dated parameters: the defaults in `parameters.toml`, and a user's overrides."""

import hashlib
import tomllib
from collections.abc import Iterator, Mapping
from datetime import date, datetime, time
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Annotated, Any, Literal

import holidays
import msgspec
from msgspec import Meta, Struct
from msgspec.structs import asdict

from wem_refunds.errors import RefundsError
from wem_refunds.rules.time import FIRST_YEAR, LAST_YEAR, WA_TIME, check_window, day_number, parse_clock

# Raise this whenever a change to the code changes a published value: workers then republish every row.
FORMULAS_VERSION = 1

Factor = Annotated[float, Meta(ge=0, le=1000)]
Window = Annotated[int, Meta(ge=1, le=3 * 366 * 48)]
MonthlyFactors = Annotated[tuple[Factor, ...], Meta(min_length=12, max_length=12)]
SpareMw = Annotated[float, Meta(ge=0, le=1e6)]


class Parameters(Struct, frozen=True, forbid_unknown_fields=True):
    """The constants in force on one Trading Day. `parameters.toml` explains each field."""

    max_factor: Annotated[float, Meta(ge=0)]
    factor_curve: Annotated[tuple[tuple[SpareMw, Factor], ...], Meta(min_length=2)]
    min_floor: Factor
    max_floor: Factor
    outage_window: Window
    eligibility_window: Window
    peak_from: str
    peak_to: str
    off_peak_factors: MonthlyFactors
    business_peak_factors: MonthlyFactors
    other_peak_factors: MonthlyFactors
    # Older journals hold parameters without the newer fields, so a new field needs a default here too.
    factor_source: Literal["dynamic", "table"] = "dynamic"
    benchmark_price: Annotated[float, Meta(ge=0, le=1e7)] = 0
    rebates: Literal["availability", "dispatch", "none"] = "availability"
    price_spread: Literal["month", "year"] = "month"
    storage_from: str = "16:30"
    storage_to: str = "20:30"
    alert_factor: Factor = 3.0
    alert_lapse_days: Annotated[float, Meta(ge=0, le=3 * 366)] = 3.0
    alert_cap_share: Annotated[float, Meta(gt=0, le=1)] = 0.8

    def __post_init__(self) -> None:
        if any(left[0] >= right[0] for left, right in pairwise(self.factor_curve)):
            raise ValueError("factor_curve must list its points by rising spare MW")
        if self.min_floor > self.max_floor:
            raise ValueError("min_floor must not exceed max_floor")
        if parse_clock(self.peak_from) >= parse_clock(self.peak_to):
            raise ValueError("peak_from must be before peak_to")
        check_window(self.storage_from, self.storage_to, "storage_from", "storage_to")


# A parameter with the value given here is left out of the fingerprint, so that earlier releases' fingerprints hold.
_LEFT_OUT_OF_FINGERPRINT = {
    "price_spread": "month",
    "storage_from": "16:30",
    "storage_to": "20:30",
    "alert_factor": 3,
    "alert_lapse_days": 3,
    "alert_cap_share": 0.8,
}


class Rules(Struct, frozen=True):
    """A complete rule set: everything that results depend on, other than the facts.

    Days are Trading Day numbers. `periods` has each set of parameters with the first day on which it applies.
    """

    commencement_day: int
    periods: tuple[tuple[int, Parameters], ...]
    holidays: tuple[int, ...]
    formulas: int = FORMULAS_VERSION

    def on(self, day: int) -> Parameters:
        return next(parameters for first_day, parameters in reversed(self.periods) if first_day <= day)

    @property
    def longest_outage_window(self) -> int:
        return max(parameters.outage_window for _, parameters in self.periods)

    @property
    def longest_eligibility_window(self) -> int:
        return max(parameters.eligibility_window for _, parameters in self.periods)

    @property
    def fingerprint(self) -> str:
        """A short hash that identifies these rules."""
        periods = [
            (
                day,
                {
                    name: value
                    for name, value in asdict(parameters).items()
                    if _LEFT_OUT_OF_FINGERPRINT.get(name) != value
                },
            )
            for day, parameters in self.periods
        ]
        return hashlib.sha256(msgspec.msgpack.encode(asdict(self) | {"periods": periods})).hexdigest()[:16]

    def stretches(self, days: range) -> Iterator[tuple[range, Parameters]]:
        """These days, cut wherever the parameters change."""
        edges = sorted({days.start, days.stop, *(first_day for first_day, _ in self.periods if first_day in days)})
        return ((range(start, stop), self.on(start)) for start, stop in pairwise(edges))


def make_rules(overrides: Mapping[str, Any] | None = None) -> Rules:
    """The default rules, with the keys of a `--rules` file laid over them."""
    values = tomllib.loads(files(__package__).joinpath("parameters.toml").read_text("utf-8")) | dict(overrides or {})
    try:
        commencement = _trading_day(values.pop("commencement"), "commencement")
        added, removed = (
            {_trading_day(day, name) for day in msgspec.convert(values.pop(name), list[Any])}
            for name in ("add_holidays", "remove_holidays")
        )
        changes = msgspec.convert(values.pop("change", []), list[dict[str, Any]])
        periods = [(0, msgspec.convert(values, Parameters))]
        for change in sorted(changes, key=_first_day):
            values |= {name: value for name, value in change.items() if name != "from"}
            periods.append((_first_day(change), msgspec.convert(values, Parameters)))
    except msgspec.ValidationError as error:
        raise RefundsError(f"the rules cannot be used: {error}".replace("$.", "")) from None
    return Rules(commencement, tuple(periods), tuple(sorted((_wa_holidays() | added) - removed)))


def _first_day(change: Mapping[str, Any]) -> int:
    return _trading_day(change.get("from"), "`from` in a [[change]]")


def _trading_day(value: object, name: str) -> int:
    if isinstance(value, str):
        try:
            value = date.fromisoformat(value) if len(value) == len("2016-10-01") else datetime.fromisoformat(value)
        except ValueError:
            value = None
    if isinstance(value, datetime):
        local = value.astimezone(WA_TIME) if value.tzinfo else value
        value = local.date() if local.time() == time(8) else None
    if not isinstance(value, date):
        raise RefundsError(f"the rules cannot be used: {name} must be a Trading Day, such as 2016-10-01")
    return day_number(value)


@cache
def _wa_holidays() -> frozenset[int]:
    calendar = holidays.country_holidays("AU", subdiv="WA", years=range(FIRST_YEAR - 1, LAST_YEAR + 1))
    return frozenset(map(day_number, calendar))
