"""Warn of one day's facts that are valid but unused or implausible, such as an unregistered facility's readings."""

from collections.abc import Iterator

import numpy as np
import orjson

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.checks.columns import cause_from_columns, in_name_order
from wem_refunds.engine.checks.outages import outage_causes
from wem_refunds.engine.checks.sizes import FAR_ABOVE, far_above, likely_unit, sizes_w
from wem_refunds.engine.store import marks
from wem_refunds.engine.store.facts import OBLIGATION_TYPES, Facts
from wem_refunds.engine.store.five_minutes import with_five_minute_sums
from wem_refunds.engine.store.layouts import DISPATCH, FORCED
from wem_refunds.engine.store.register import FOREVER, NO_RECORD
from wem_refunds.engine.store.series import KEY, REVISION, STANDS, VALUES, code_of, find, interval_of, make_key, part_of
from wem_refunds.rules.arrays import Ints
from wem_refunds.rules.time import first_and_last_of, parse_interval

# Outages that pay no refund have a separate warning, so that they do not hide those that do.
NOT_FORCED = "outage, not forced"
# The operator rounds each component's obligation to three decimals.
_ROUNDING_W = 10_000


class DayOfFacts:
    def __init__(self, facts: Facts, day: int) -> None:
        self._facts, self._day, self._span = facts, day, first_and_last_of(day)
        self._readings, self.outages = facts.readings(*self._span), facts.interval_outages(*self._span)
        self._dispatches = facts.series["dispatch"].standing(*self._span)
        self.metered: Ints = np.unique(interval_of(self._readings[KEY]))

    def doubts(self) -> Iterator[WarningCause]:
        yield from self.outside_results()
        yield from outage_causes(self._facts, self._day)
        yield from self._against_the_register()
        yield from self._unused_obligations()
        yield from self._overridden_spans()
        yield from self._incomplete_readings()
        yield from self._voided_outages()
        yield from self._forecasts()

    def outside_results(self, outages_before: int = FOREVER) -> Iterator[WarningCause]:
        outages, dispatches = self.outages[:, interval_of(self.outages[KEY]) < outages_before], self._dispatches
        deficits = self._facts.series["deficit"].standing(*self._span)
        forced = (part_of(outages[KEY]) == FORCED) & (outages[VALUES] > 0)
        for name, subject, columns in (
            ("outage", "outage", outages[:, forced]),
            ("outage", NOT_FORCED, outages[:, ~forced]),
            ("dispatch", "dispatch", dispatches[:, dispatches[DISPATCH.row("shortfall_mw")] > 0]),
            ("deficit", "deficit", deficits[:, deficits[VALUES] > 0]),
            ("position", "position", self._facts.series["position"].standing(*self._span)),
        ):
            if columns.size:
                outside = columns[:, ~find(self.metered, interval_of(columns[KEY]))[1]]
                yield from cause_from_columns(self._facts, name, outside, Code.OUTSIDE_RESULTS, subject)

    def _against_the_register(self) -> Iterator[WarningCause]:
        facts, register = self._facts, self._facts.register
        for name, columns in (("metering", self._readings), ("outage", self.outages), ("dispatch", self._dispatches)):
            if not columns.size:
                continue
            records = self._records_of(columns)
            yield from cause_from_columns(facts, name, columns[:, records == NO_RECORD], Code.UNREGISTERED)
            if name == "dispatch":
                unused = (columns[DISPATCH.row("shortfall_mw")] > 0) & (records != NO_RECORD) & ~register.dsp[records]
                yield from cause_from_columns(facts, name, columns[:, unused], Code.IGNORED_FACT, name)
            else:
                yield from self._oversized(name, columns, sizes_w(register)[records])

    def _unused_obligations(self) -> Iterator[WarningCause]:
        facts, register = self._facts, self._facts.register
        for name in OBLIGATION_TYPES:
            columns = facts.series[name].standing(*self._span)
            if not (columns := columns[:, columns[VALUES] > 0]).size:
                continue
            records = self._records_of(columns)
            counts, unregistered = register.scheduled[records], records == NO_RECORD
            yield from cause_from_columns(facts, name, columns[:, unregistered], Code.UNREGISTERED)
            yield from cause_from_columns(facts, name, columns[:, ~counts & ~unregistered], Code.IGNORED_FACT, name)
            if name == "obligation":
                above = counts & (columns[VALUES] > register.credits_w[records] + _ROUNDING_W)
                yield from cause_from_columns(
                    facts, name, columns[:, above], Code.IGNORED_FACT, "obligation above credits"
                )
            else:
                yield from self._oversized(name, columns, sizes_w(register)[records])

    def _overridden_spans(self) -> Iterator[WarningCause]:
        if self._facts.spans and self.outages.size and (from_spans := self._facts.span_outages(*self._span)).size:
            places, found = find(from_spans[KEY], self.outages[KEY])
            beneath = from_spans[:, places]
            lost = found & (beneath[VALUES] != self.outages[VALUES]) & (beneath[REVISION] > self.outages[REVISION])
            yield from cause_from_columns(
                self._facts, "outage", self.outages[:, lost], Code.ESTIMATE_IGNORED, "outage_span"
            )

    def _records_of(self, columns: Ints) -> Ints:
        facilities = self._facts.facility_of_code[code_of(columns[KEY])]
        return self._facts.register.record_of(facilities, interval_of(columns[KEY]))

    def _oversized(self, name: str, columns: Ints, size_w: Ints) -> Iterator[WarningCause]:
        watts = np.abs(columns[VALUES]) * (2 if name == "metering" else 1)
        if (far := watts > FAR_ABOVE * size_w).any():
            order = in_name_order(self._facts, columns)
            worst = int(order[np.argmax((watts / size_w)[order])])
            key, most_w, facility_size_w = columns[KEY, worst], int(watts[worst]), int(size_w[worst])
            question = (
                f"was {likely_unit(most_w, facility_size_w)} sent as MWh?" if name == "metering" else "is it in MW?"
            )
            said = far_above(most_w, facility_size_w, int(interval_of(key)))
            detail = f"{self._facts.codes[int(code_of(key))]} is {said}: {question}"
            yield from cause_from_columns(self._facts, name, columns[:, far], Code.OVERSIZED, name, detail)

    def _incomplete_readings(self) -> Iterator[WarningCause]:
        five_minute = self._facts.series["five_minute_metering"].standing(*self._span)
        if five_minute.size:
            lacking = with_five_minute_sums(self._facts.series["metering"].standing(*self._span), five_minute)[1]
            keys = make_key(interval_of(five_minute[KEY]), code_of(five_minute[KEY]))
            examples = five_minute[:, np.searchsorted(keys, lacking)]
            yield from cause_from_columns(self._facts, "five_minute_metering", examples, Code.INCOMPLETE_READINGS)

    def _voided_outages(self) -> Iterator[WarningCause]:
        """Warn where a complete issue voided an entry made by hand: it may be meant to replace only earlier issues."""
        outages = self._facts.series["outage"].standing(*self._span)
        if (least := self._facts.outage_issues.least_revisions(outages)) is not None:
            no_issue = (marks.source_of(outages[STANDS]) == marks.UNNAMED) | (
                outages[REVISION] < marks.FIRST_TIME_REVISION
            )
            voided = (
                no_issue & (outages[REVISION] < least) & (least >= marks.FIRST_TIME_REVISION) & (outages[VALUES] > 0)
            )
            yield from cause_from_columns(self._facts, "outage", outages[:, voided], Code.OUTAGE_VOIDED)

    def _forecasts(self) -> Iterator[WarningCause]:
        registered = self._facts.register.facility_numbers
        for key, document in sorted(self._facts.documents["forecast"].days.get(self._day, {}).items()):
            fields, when, sources = orjson.loads(document.body), parse_interval(key), (document.origin,)
            if "non_scheduled_mw" not in fields.get("states_only", ["non_scheduled_mw"]):
                yield WarningCause(Code.NO_WIND_FORECAST, 1, when, when, sources=sources)
            named = (code for name in ("available_mw", "dsp_load_mw") for code in fields.get(name, ()))
            if unknown := frozenset(code for code in named if code not in registered):
                yield WarningCause(Code.UNREGISTERED, 1, when, when, unknown, sources=sources)
