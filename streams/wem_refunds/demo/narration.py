"""What the demo says. Every figure is read from the rows that came out of the result topics."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from wem_refunds.engine.tables import FACTORS, INTERVALS, Frames
from wem_refunds.simulator import Simulator

HEADING = "Trading Day   Least spare MW   Dynamic factor   Refund factors   Eligible   Refunds"
_DAYS_BETWEEN_LINES = 10


class Narrator:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._story = simulator, simulator.story
        self._peaker_eligible: bool | None = None
        self._reached_six = False
        self._outage_rows: dict[str, dict[str, Any]] = {}

    def lines(self, first: int, frames: Frames) -> Iterator[str]:
        """`first` is the number, within the run, of the day's first interval."""
        start = self._simulator.stamp(first)
        today = pl.col("interval") >= start
        factors, intervals = frames[FACTORS].filter(today), frames[INTERVALS].filter(today)
        notes = [*self._peaker(factors), *self._heatwave(intervals), *self._correction(frames, start)]
        if notes or first // 48 % _DAYS_BETWEEN_LINES == 0 or first in self._story.heatwave:
            tightest = intervals.sort("spare_mw").row(0, named=True)
            eligible = factors.filter(pl.col("interval") == tightest["interval"])["eligible"]
            low, high = factors["refund_factor"].sort().gather([0, -1])
            yield (
                f"{start[:10]}    {tightest['spare_mw']:>14,.0f}   {tightest['dynamic_factor']:>14.2f}   "
                f"{low:>6.2f} to {high:.2f}   {eligible.sum():>2} of {len(eligible)}   "
                f"${intervals['refund_pool'].sum():,.0f}"
            )
        yield from (f"    {note}" for note in notes)

    def _peaker(self, factors: pl.DataFrame) -> Iterator[str]:
        peaker = self._story.peaker
        for interval, eligible in factors.filter(pl.col("facility") == peaker).select("interval", "eligible").rows():
            if self._peaker_eligible and not eligible:
                yield f"{_short(interval)}: {peaker} has not run for 1,440 intervals, and loses its eligibility."
            if self._peaker_eligible is False and eligible:
                yield f"{_short(interval)}: {peaker} runs, and is eligible for rebates again."
            if eligible or self._peaker_eligible:
                self._peaker_eligible = eligible

    def _heatwave(self, intervals: pl.DataFrame) -> Iterator[str]:
        at_six = intervals.filter(pl.col("dynamic_factor") >= 6)
        if at_six.height and not self._reached_six:
            self._reached_six = True
            interval, spare_mw = at_six.select("interval", "spare_mw").row(0)
            yield f"{_short(interval)}: a heatwave leaves {spare_mw:,.0f} MW spare, and the refund factor reaches 6."

    def _correction(self, frames: Frames, today: str) -> Iterator[str]:
        story, stamp = self._story, self._simulator.stamp
        in_outage = pl.col("interval").is_in(list(map(stamp, story.late_outage)))
        own = frames[FACTORS].filter(pl.col("facility") == story.late_facility, in_outage)
        charged = own.filter(pl.col("interval") < today, pl.col("refund") > 0)
        if charged.height:
            restated = frames[FACTORS].filter(pl.col("interval") < today).height
            yield (
                f"{story.late_facility} logs a {story.late_mw:,.0f} MW forced outage from "
                f"{_short(stamp(story.late_outage.start))}, {(story.late_logged - story.late_outage.start) // 48} "
                f"days late. {restated:,} rows are restated, among them:"
            )
            now = charged.sort("refund").row(-1, named=True)
            for row in (self._outage_rows[now["interval"]], now):
                yield (
                    f"  {_short(row['interval'])}, version {row['version']}: floor {row['floor_factor']:.4f}, "
                    f"factor {row['refund_factor']:.2f}, refund ${row['refund']:,.2f}"
                )
        self._outage_rows |= {row["interval"]: row for row in own.iter_rows(named=True)}


def _short(interval: str) -> str:
    return interval[:16].replace("T", " ")
