"""Find the days and months whose result rows a change of facts or rules can affect.

Including too many only costs time, because old and new rows are compared before they are published.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from wem_refunds.engine.months.inputs import MONTHLY_TYPES
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.register import FOREVER
from wem_refunds.rules import time
from wem_refunds.rules.parameters import Rules
from wem_refunds.rules.time import INTERVALS_PER_DAY

_ALL_DAYS = range(FOREVER)


@dataclass(frozen=True)
class AffectedIntervals:
    """What must be recalculated: Trading Days of results, Trading Days of forecasts, and Trading Months."""

    days: set[int]
    forecast_days: set[int]
    months: set[int]

    def __or__(self, other: "AffectedIntervals") -> "AffectedIntervals":
        return AffectedIntervals(
            self.days | other.days, self.forecast_days | other.forecast_days, self.months | other.months
        )


def affected_by_change(
    old: Facts, new: Facts, old_rules: Rules, rules: Rules, held_or_released: Collection[int]
) -> AffectedIntervals:
    """`held_or_released` are the intervals that have entered or left their grace period."""
    outage_days = new.outage_days_changed_since(old)
    running_days = new.running_days_changed_since(old)
    position_days = new.series["position"].days_changed_since(old.series["position"])
    spare_days = new.documents["spare_capacity"].days_changed_since(old.documents["spare_capacity"])
    obligation_days = new.obligation_days_changed_since(old)
    # These change capacity payments or `warm`, and so the statements of months in which no interval changes.
    whole_years: list[range] = []
    spans = [
        *_onward(outage_days, rules.longest_outage_window),
        *_onward(running_days, rules.longest_eligibility_window),
        *_onward(position_days | spare_days | obligation_days, 1),
        *_onward({interval // INTERVALS_PER_DAY for interval in held_or_released}, 1),
    ]
    forecast_days = new.documents["forecast"].days_changed_since(old.documents["forecast"])
    forecast_spans = _onward(outage_days | obligation_days | forecast_days, 1)

    records = new.documents["facility"].changed_since(old.documents["facility"])
    starts = [time.parse_interval(record.fields()["effective_from"]) // INTERVALS_PER_DAY for record in records]
    if starts or (rules is not old_rules and rules != old_rules):
        onward = range(min(starts), FOREVER) if rules == old_rules else _ALL_DAYS
        spans.append(onward)
        forecast_spans.append(onward)
        whole_years.append(range(_year_start(onward.start), FOREVER))
    repriced = [time.days_of_year(year) for year in new.all_prices.years_changed_since(old.all_prices)]
    spans += repriced
    # Some regimes scale the dynamic factor by the price.
    forecast_spans += repriced
    if old.earliest_metered != new.earliest_metered:
        edges = [interval for interval in (old.earliest_metered, new.earliest_metered) if interval is not None]
        warming = range(
            min(edges) // INTERVALS_PER_DAY, (max(edges) + rules.longest_outage_window) // INTERVALS_PER_DAY + 1
        )
        spans.append(warming)
        whole_years.append(range(warming.start, warming.stop + 366))

    days = _within(new.metered_days, spans)
    months = {time.month_of(day) for day in days | _within(new.metered_days, whole_years)}
    for name in MONTHLY_TYPES:
        for day in new.documents[name].days_changed_since(old.documents[name]):
            # A special price changes the whole year's payments, and so its caps.
            months.add(time.month_of(_year_start(day) if name == "special_price" else day))
    for month in list(months):
        # Through the annual caps, a month affects the rest of its Capacity Year.
        months.update(range(month, time.months_of_year(time.capacity_year_of(month)).stop))
    return AffectedIntervals(days, _within(sorted(new.documents["forecast"].days), forecast_spans), months)


def capacity_years_of(days: Iterable[int]) -> list[int]:
    return sorted({time.capacity_year_of(time.month_of(day)) for day in days})


def _year_start(day: int) -> int:
    return time.days_of_year(time.capacity_year_of(time.month_of(day))).start


def _onward(days: Iterable[int], window: int) -> list[range]:
    """Each day, and the later days whose window of that many intervals includes some of it."""
    later_days = -(-(window - 1) // INTERVALS_PER_DAY)
    return [range(day, day + later_days + 1) for day in days]


def _within(sorted_days: Sequence[int], spans: Iterable[range]) -> set[int]:
    days: set[int] = set()
    for span in spans:
        days.update(sorted_days[bisect_left(sorted_days, span.start) : bisect_left(sorted_days, span.stop)])
    return days
