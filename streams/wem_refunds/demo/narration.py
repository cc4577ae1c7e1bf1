"""The commentary that the demo prints. Every result is read from the rows that came out of the result topics."""

from collections.abc import Iterator
from textwrap import wrap
from typing import Any

import polars as pl

from wem_refunds.engine.tables import ALERTS, FACTORS, INTERVALS, RUNS, Frames
from wem_refunds.results.latest_rows import standing
from wem_refunds.rules.time import INTERVALS_PER_DAY, parse_interval, spoken
from wem_refunds.simulator import Simulator

HEADING = "Trading Day   Least spare MW   Refund factors   Eligible    Refunds"
_WIDTH = 110


class Narrator:
    """Describes the simulator's scripted events, such as a heatwave and a late outage, as their results arrive."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._story = simulator, simulator.story
        self._peaker_eligible: bool | None = None
        self._reached_six = False
        self._kinds_told: set[str] = set()
        self._outage_rows: dict[str, dict[str, Any]] = {}

    def lines(self, first: int, frames: Frames) -> Iterator[str]:
        """The lines about one Trading Day. `first` is its first interval, counted from the simulation's start."""
        start = self._simulator.stamp(first)
        today = pl.col("interval") >= start
        factors, intervals = frames[FACTORS].filter(today), frames[INTERVALS].filter(today)
        notes = [*self._peaker(factors), *self._spike(first, intervals), *self._correction(frames, start)]
        if ALERTS in frames:
            notes += self._first_alerts(first + INTERVALS_PER_DAY - 1, standing(ALERTS, frames[ALERTS]))
        ends_month = self._simulator.stamp(first + INTERVALS_PER_DAY)[:7] != start[:7]
        if notes or ends_month or not first or first in self._story.heatwave:
            tightest = intervals.sort("spare_mw").row(0, named=True)
            eligible = factors.filter(pl.col("interval") == tightest["interval"])["eligible"]
            low, high = factors["refund_factor"].sort().gather([0, -1])
            refunds = f"${intervals['refund_pool'].sum():,.0f}"
            yield (
                f"{start[:10]}    {tightest['spare_mw']:>14,.0f}   {low:>6.2f} to {high:.2f}   "
                f"{eligible.sum():>2} of {len(eligible)}   {refunds:>8}"
            )
        yield from _indented(notes)

    def run_lines(self, frames: Frames) -> Iterator[str]:
        """The lines about a settlement run, from the rows that closing its month gave."""
        rows = standing(RUNS, frames[RUNS])
        if rows.is_empty():
            return
        month, number = rows.select("month", "run").row(0)
        if number == 1:
            refunds = (rows["generation_refund"] + rows["dsp_refund"]).sum()
            said = f"{month} is closed: run 1 bills ${refunds:,} of refunds, and settles {rows.height} participants."
        else:
            participant, most = rows.sort("adjustment").select("participant", "adjustment").row(0)
            owed = rows.filter(pl.col("adjustment") > 0)["adjustment"]
            said = (
                f"{month} is adjusted: in run {number}, {participant} owes ${-most:,} more, "
                f"and {len(owed)} participants are owed ${owed.sum():,}."
            )
        yield from _indented([said])

    def alert_lines(self, alerts: pl.DataFrame) -> Iterator[str]:
        """The lines about the alerts that are still active when the demo ends."""
        if alerts.height:
            yield "\nStill to come:"
            yield from _indented([f"{message}." for message in alerts.sort("start")["message"]])

    def _first_alerts(self, now: int, alerts: pl.DataFrame) -> Iterator[str]:
        """The first alert about the story's peaking unit, and the first about its heatwave."""
        story, stamp = self._story, self._simulator.stamp
        in_heatwave = (pl.col("kind") == "factor") & (pl.col("end") >= stamp(story.heatwave.start))
        told = alerts.filter(in_heatwave | (pl.col("subject") == story.peaker))
        for kind, start, message in told.sort("start").select("kind", "start", "message").rows():
            if kind not in self._kinds_told:
                self._kinds_told.add(kind)
                hours = (parse_interval(start) - parse_interval(stamp(now))) / 2
                yield f"Alert, {hours:g} h ahead: {message}."

    def _peaker(self, factors: pl.DataFrame) -> Iterator[str]:
        peaker = self._story.peaker
        for interval, eligible in factors.filter(pl.col("facility") == peaker).select("interval", "eligible").rows():
            if self._peaker_eligible and not eligible:
                yield f"{_short(interval)}: {peaker} has not run for 1,440 intervals, and loses its eligibility."
            if self._peaker_eligible is False and eligible:
                yield f"{_short(interval)}: {peaker} runs, and is eligible for rebates again."
            if eligible or self._peaker_eligible:
                self._peaker_eligible = eligible

    def _spike(self, first: int, intervals: pl.DataFrame) -> Iterator[str]:
        at_six = intervals.filter(pl.col("dynamic_factor") >= 6)
        if at_six.height and first in self._story.heatwave and not self._reached_six:
            self._reached_six = True
            interval, spare_mw = at_six.select("interval", "spare_mw").row(0)
            yield f"{_short(interval)}: a heatwave leaves {spare_mw:,.0f} MW spare, and the refund factor reaches 6."

    def _correction(self, frames: Frames, today: str) -> Iterator[str]:
        story, stamp = self._story, self._simulator.stamp
        in_outage = pl.col("interval").is_in(list(map(stamp, story.late_outage)))
        outage_rows = frames[FACTORS].filter(pl.col("facility") == story.late_facility, in_outage)
        charged = outage_rows.filter(pl.col("interval") < today, pl.col("refund") > 0)
        if charged.height:
            restated = frames[FACTORS].filter(pl.col("interval") < today).height
            days_late = (story.late_logged - story.late_outage.start) // INTERVALS_PER_DAY
            yield (
                f"{story.late_facility} logs a {story.late_mw:,.0f} MW forced outage from "
                f"{_short(stamp(story.late_outage.start))}, {days_late} days late. "
                f"{restated:,} rows are restated, among them:"
            )
            now = charged.sort("refund").row(-1, named=True)
            for row in (self._outage_rows[now["interval"]], now):
                yield (
                    f"  {_short(row['interval'])}, version {row['version']}: floor {row['floor_factor']:.4f}, "
                    f"factor {row['refund_factor']:.2f}, refund ${row['refund']:,.2f}"
                )
        self._outage_rows |= {row["interval"]: row for row in outage_rows.iter_rows(named=True)}


def _indented(notes: list[str]) -> Iterator[str]:
    for note in notes:
        yield from wrap(note, _WIDTH, initial_indent="    ", subsequent_indent="      ", break_on_hyphens=False)


def _short(interval: str) -> str:
    return spoken(parse_interval(interval))
