"""Warnings about a calculator's inputs: those that have no effect, and those that are missing."""

from collections.abc import Iterator, Mapping, Sequence
from math import fsum, isclose

from wem_refunds.calculators.benchmark import BenchmarkInputs
from wem_refunds.calculators.price import BAND_YEARS, BLEND_YEARS, LOCK_IN_YEARS, PriceInputs, curve_of
from wem_refunds.calculators.security import NEEDED_BY_KIND, Security, SecurityInputs, left_out
from wem_refunds.calculators.spinning_reserve import ReserveInterval, period_of
from wem_refunds.calculators.vcr import VcrInputs
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, counted, some_of
from wem_refunds.rules import time


def no_effect(name: str, why: str) -> Finding:
    return Finding(Code.IGNORED_OPTION, f"{name} has no effect {why}", subject=name)


def price_warnings(own: PriceInputs, cpi_is_given: bool) -> Iterator[Finding]:
    """Warnings about the price calculator's inputs, which are named as the command's flags."""
    year, at_auction = own.year or 0, own.auction_price is not None
    in_band = own.facility == "existing" and year <= BAND_YEARS
    is_flat = own.curve is not None and own.curve != "three-point" and not curve_of(own, own.curve).slope
    shape = ("scale", "slope", "offset", "blend_from")
    unused = {
        "curve": at_auction and not own.facility and "beside --auction-price",
        "credits": own.requirement is None and own.contracted_share is None and "without --requirement",
        "requirement": own.credits is None and "without --credits",
        "offset": is_flat and "on a flat curve",
        "blend_from": year >= BLEND_YEARS and f"from year {BLEND_YEARS}, when the blend is complete",
        "year": not (own.blend_from or own.locked_price or own.facility == "existing")
        and "without --blend-from, --locked-price or --facility existing",
        "cpi": cpi_is_given and not in_band and f"outside the first {BAND_YEARS} years of --facility existing",
        "locked_price": year > LOCK_IN_YEARS and f"after year {LOCK_IN_YEARS}",
    } | dict.fromkeys(shape if at_auction else (), "beside --auction-price")
    for name, why in unused.items():
        if why and getattr(own, name) is not None:
            yield no_effect(f"--{name.replace('_', '-')}", why)
    if in_band and year > 1 and not cpi_is_given:
        yield Finding(Code.BLANK_VALUE, f"the band is not indexed to year {year}, since --cpi is not given")


def benchmark_warnings(own: BenchmarkInputs) -> Iterator[Finding]:
    if own.connection_escalation_years and not own.connection_escalation_rate:
        yield no_effect("connection_escalation_years", "without connection_escalation_rate")


def vcr_warnings(own: VcrInputs) -> Iterator[Finding]:
    if not isclose(weights := fsum(segment.weight for segment in own.segments.values()), 1):
        yield Finding(Code.TOTAL_DIFFERS, f"the segments' weights add up to {weights:g}, not 1, and were used as given")
    if own.outages and all(segment.values is None for segment in own.segments.values()):
        yield no_effect("outages", "where every segment has one value")
    for name, segment in own.segments.items():
        if periods := [period for period in segment.values or () if period not in own.outages]:
            yield no_effect(f"segments.{name}.values", f"for {some_of(periods)}, which outages does not list")


def reserve_warnings(rows: Sequence[ReserveInterval]) -> Iterator[Finding]:
    by_interval = {time.parse_interval(row.interval): row for row in rows}
    for name in sorted({"peak", "off_peak"} - set(map(period_of, by_interval))):
        yield no_effect(name, "where the table has none of its intervals")
    gaps = [t for t in range(min(by_interval), max(by_interval)) if t not in by_interval]
    yield from _about(Code.MISSING_INTERVALS, gaps, "the table skips {}, for which nothing is paid")
    stated = [t for t, row in by_interval.items() if row.reserve_mw is not None]
    if stated:
        blank = sorted(by_interval.keys() - set(stated))
        yield from _about(Code.BLANK_VALUE, blank, "reserve_mw is blank in {}, so largest_unit_mw and ramp_mw gave it")
    overridden = [t for t in stated if _is_overridden(by_interval[t])]
    yield from _about(
        Code.IGNORED_COLUMN, overridden, "reserve_mw was used in {} where largest_unit_mw and ramp_mw give another"
    )


def _is_overridden(row: ReserveInterval) -> bool:
    has_parts = (row.largest_unit_mw, row.ramp_mw) != (None, None)
    return has_parts and not isclose(row.derived_mw, row.requirement_mw, abs_tol=0.001)


def security_warnings(
    own: SecurityInputs, energy_mwh: Mapping[str, Mapping[int, float]], result: Security
) -> Iterator[Finding]:
    for kind, name in NEEDED_BY_KIND.items():
        if getattr(own, name) and own.kind != kind:
            yield no_effect(name, f"for the kind {own.kind}")
    for name, reasons in {
        "benchmark_price": ("new", "upgraded", "credits_cancelled"),
        "capacity_price": ("dsp_yearly",),
        "upgraded_mw": ("upgraded",),
        "provided_before": ("new",),
    }.items():
        if getattr(own, name) and own.reason not in reasons:
            yield no_effect(name, f"for the reason {own.reason}")
    if result.to_customers and own.ircr_mw and not result.by_customer:
        yield no_effect("ircr_mw", "where all are 0, so the drawn security is not shared")
    yield from _unassessed(own, energy_mwh, result)


def _unassessed(
    inputs: SecurityInputs, energy_mwh: Mapping[str, Mapping[int, float]], result: Security
) -> Iterator[Finding]:
    readings, dropped = energy_mwh.get(inputs.facility, {}), left_out(inputs, energy_mwh)
    yield from _about(Code.NOT_COMPARED, dropped.late, "readings after the Capacity Year were not assessed, in {}")
    yield from _about(Code.NOT_COMPARED, dropped.unmetered, "an excluded load has no reading in {}, left unassessed")
    if count := result.intervals_without_temperature:
        what = f"there is no temperature within the curve for {counted(count, 'reading')}, left unassessed"
        yield Finding(Code.NOT_COMPARED, what, count=count)
    for (first, last), span in zip(inputs.excluded_intervals, inputs.excluded_spans, strict=True):
        if readings and not any(t in span for t in readings):
            yield no_effect(f"excluded_intervals {first} to {last}", "where there are no readings")
    if result.outcome.startswith("drawn") and inputs.commercial_operation:
        days = time.days_of_year(inputs.capacity_year)
        year = range(days.start * time.INTERVALS_PER_DAY, days.stop * time.INTERVALS_PER_DAY)
        unread = [t for t in year if t not in readings and not any(t in span for span in inputs.excluded_spans)]
        yield from _about(Code.MISSING_READINGS, unread, "the security is drawn, though the year has no reading in {}")


def _about(code: Code, intervals: Sequence[int], what: str) -> Iterator[Finding]:
    if intervals:
        first, last, count = min(intervals), max(intervals), len(intervals)
        message = f"{what.format(counted(count, 'interval'))}, first at {time.stamp(first)}"
        yield Finding(code, message, count=count, subject=what, first=first, last=last)
