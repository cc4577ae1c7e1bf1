"""`Grid`: spare capacity, refund factors, deficits and eligibility, as arrays of interval x facility."""

from copy import copy
from functools import cached_property

import numpy as np

from wem_refunds.engine import windows
from wem_refunds.engine.intervals.obligations import Obligations
from wem_refunds.engine.store.facts import UNREGISTERED, Facts
from wem_refunds.engine.store.layouts import FORCED
from wem_refunds.engine.store.series import KEY, VALUES, code_of, find, interval_of, part_of
from wem_refunds.rules import calendar, eligibility, factors, reformed, refunds
from wem_refunds.rules.arrays import MILLION, Flags, Floats, Ints
from wem_refunds.rules.parameters import Rules
from wem_refunds.rules.time import INTERVALS_PER_DAY, capacity_year_of, month_of


class Grid:
    """Every quantity of the calculation except money, with a row for each interval and a column for each facility.

    The intervals must be sorted, and share a Trading Month and a set of parameters. Each quantity is calculated on
    first use. `records` has the number of each facility's record in the register, and a holder is a facility with
    credits.
    """

    def __init__(self, facts: Facts, rules: Rules, intervals: Ints) -> None:
        self.facts, self.rules, self.intervals = facts, rules, intervals
        self.first, self.last = int(intervals[0]), int(intervals[-1])
        first_day = self.first // INTERVALS_PER_DAY
        self.month = month_of(first_day)
        self.parameters = rules.on(first_day)
        self.commenced = first_day >= rules.commencement_day
        self.is_dynamic = self.commenced and self.parameters.factor_source == "dynamic"
        self.register = facts.register
        self.shape = (len(intervals), len(self.register.facilities))
        self.records = self.register.records_at(intervals)
        self.holder: Flags = self.register.holder[self.records]
        self.scheduled: Flags = self.register.scheduled[self.records]
        self.storage: Flags = self.register.storage[self.records]
        self.dsp: Flags = self.register.dsp[self.records]
        self.credits_w: Ints = self.register.credits_w[self.records]

    def spread(self, keys: Ints, values: Ints | int) -> Ints:
        """Lay values out on the grid by their series keys, adding up those that share a cell."""
        rows, on_grid = find(self.intervals, interval_of(keys))
        facility = self.facts.facility_of_code[code_of(keys)]
        wanted = on_grid & (facility != UNREGISTERED)
        cells = np.zeros(self.shape[0] * self.shape[1], np.int64)
        np.add.at(cells, (rows * self.shape[1] + facility)[wanted], np.broadcast_to(values, keys.shape)[wanted])
        return cells.reshape(self.shape)

    @cached_property
    def _readings(self) -> Ints:
        return self.facts.readings(self.first, self.last)

    @cached_property
    def _outages(self) -> Ints:
        return self.facts.outages(self.first, self.last)

    @cached_property
    def has_reading(self) -> Flags:
        return self.spread(self._readings[KEY], 1) > 0

    @cached_property
    def energy_wh(self) -> Ints:
        """Each reading, or 0 where there is none: see `has_reading`."""
        return self.spread(self._readings[KEY], self._readings[VALUES])

    @cached_property
    def outage_w(self) -> Ints:
        return self.spread(self._outages[KEY], self._outages[VALUES])

    @cached_property
    def logged_forced_w(self) -> Ints:
        keys = self._outages[KEY]
        return self.spread(keys, self._outages[VALUES] * (part_of(keys) == FORCED))

    @cached_property
    def forced_w(self) -> Ints:
        """The forced outage, at most the facility's credits."""
        return np.minimum(self.logged_forced_w, self.credits_w)

    @cached_property
    def obligations(self) -> Obligations:
        return Obligations(self)

    @cached_property
    def in_service_w(self) -> Ints:
        """What a scheduled or storage holder has in service: with a full obligation, its credits less all outages."""
        not_forced_w = self.outage_w - self.logged_forced_w
        return reformed.in_service_w(self.obligations.obligation_w, self.credits_w, not_forced_w, self.logged_forced_w)

    @cached_property
    def unavailable_w(self) -> Ints:
        """Credits that are on outage, or not obliged. The 2015 clauses take this as the outage."""
        return self.credits_w - self.in_service_w

    @cached_property
    def business_day(self) -> Flags:
        return calendar.in_business_day(self.intervals, self.rules)

    @cached_property
    def obliged(self) -> Flags:
        """Where a DSP must be available."""
        return self.dsp & factors.obliged(
            calendar.minute_of_day(self.intervals)[:, None],
            self.business_day[:, None],
            self.register.from_minute[self.records],
            self.register.to_minute[self.records],
            self.register.business_days_only[self.records],
        )

    @cached_property
    def missing(self) -> Flags:
        """Where a facility should have a reading, and has none."""
        missing: Flags = self.register.needs_reading[self.records] & ~self.has_reading
        return missing

    @cached_property
    def provisional(self) -> Flags:
        return np.asarray(self.missing.any(axis=1))

    @cached_property
    def warm(self) -> Flags:
        """By interval, whether the market's readings go back a whole outage window."""
        earliest = self.facts.earliest_metered or self.first
        return self.intervals - (self.parameters.outage_window - 1) >= earliest

    @cached_property
    def curtailable_w(self) -> Ints:
        return factors.curtailable_w(2 * self.energy_wh, self.register.min_load_w[self.records])

    @cached_property
    def contribution_w(self) -> Ints:
        """What each holder adds to spare capacity."""
        energy_wh = reformed.energy_against_spare_wh(self.energy_wh, self.storage)
        scheduled_w = factors.scheduled_spare_w(self.credits_w, self.unavailable_w, energy_wh)
        return scheduled_w * self.scheduled + self.curtailable_w * self.obliged

    @cached_property
    def spare_mw(self) -> Floats:
        return self._unless_given(self.contribution_w.sum(axis=1))

    @cached_property
    def spare_min_mw(self) -> Floats:
        """Spare capacity if the facilities with no reading added none."""
        return self._unless_given((self.contribution_w * ~self.missing).sum(axis=1))

    @cached_property
    def operators_spare_w(self) -> Ints:
        """By interval, the operator's figure for spare capacity, or -1 where it gave none."""
        return self.facts.operators_spare_w(self.intervals)

    def _unless_given(self, spare_w: Ints) -> Floats:
        return np.where(self.operators_spare_w >= 0, self.operators_spare_w, spare_w) / MILLION

    def at_least_spare(self) -> "Grid":
        """This grid at its lowest spare capacity, and so highest refunds: each missing reading is at full output."""
        tightest = copy(self)
        for name in ("dynamic_factor", "refund_factor", "market_factor"):
            vars(tightest).pop(name, None)
        tightest.spare_mw = self.spare_min_mw
        return tightest

    @cached_property
    def dynamic_factor(self) -> Floats:
        return factors.dynamic_factor(self.spare_mw, self.parameters) * self.price_scale

    @cached_property
    def price_scale(self) -> float:
        """What the dynamic factor is multiplied by: 1, unless the rules tie refunds to the benchmark price."""
        price = self.facts.prices.get(capacity_year_of(self.month))
        return self.parameters.benchmark_price / price if price and self.parameters.benchmark_price else 1.0

    @cached_property
    def forced_sum_w(self) -> Ints:
        return windows.forced_sum_w(self.facts, self.intervals, self.parameters.outage_window)

    @cached_property
    def capacity_sum_w(self) -> Ints:
        return windows.capacity_sum_w(self.facts, self.intervals, self.parameters.outage_window)

    @cached_property
    def dispatchable(self) -> Floats:
        return factors.dispatchable(self.forced_sum_w, self.capacity_sum_w)

    @cached_property
    def deficit_w(self) -> Ints:
        """Clause 4.26.1A(a)(ii): the Reserve Capacity Deficit, by the holder's kind and status."""
        register, records, obliged = self.register, self.records, self.obligations
        dsp_w = refunds.dsp_deficit_w(
            self.credits_w * self.obliged, register.relevant_demand_w[records], register.min_load_w[records]
        )
        return np.select(
            [self.dsp, register.new[records], register.unproven[records], self.scheduled],
            [dsp_w, obliged.full_w, register.unproven_deficit_w[records], obliged.deficit_w(self.forced_w)],
            self.forced_w,
        )

    @cached_property
    def undelivered(self) -> Flags:
        """Clause 4.26.1(d): the facilities whose floor is 1 whatever their outages."""
        generator: Flags = self.register.new[self.records] | self.register.unproven[self.records]
        return generator | (self.dsp & (self.deficit_w > 0))

    @cached_property
    def floor_factor(self) -> Floats:
        return factors.floor_factor(self.dispatchable, self.undelivered, self.parameters)

    @cached_property
    def refund_factor(self) -> Floats:
        if self.is_dynamic:
            return factors.refund_factor(self.dynamic_factor[:, None], self.floor_factor, self.parameters)
        return np.broadcast_to(self.market_factor[:, None], self.shape)

    @cached_property
    def market_factor(self) -> Floats:
        """By interval, the factor that is paid by a holder whose floor is at its lowest."""
        if self.is_dynamic:
            return factors.refund_factor(self.dynamic_factor, np.array(self.parameters.min_floor), self.parameters)
        minute = calendar.minute_of_day(self.intervals)
        return factors.refund_table_factor(self.month, minute, self.business_day, self.parameters)

    @cached_property
    def last_qualifying(self) -> Ints:
        as_generator, as_dsp = windows.last_qualifying(self.facts, self.intervals, self.parameters.eligibility_window)
        return np.where(self.scheduled, as_generator, np.where(self.dsp, as_dsp, windows.NEVER))

    @cached_property
    def eligible(self) -> Flags:
        return eligibility.eligible(self.intervals[:, None], self.last_qualifying, self.parameters.eligibility_window)

    @cached_property
    def available_w(self) -> Ints:
        scheduled_w = refunds.scheduled_available_w(self.credits_w, self.unavailable_w)
        return scheduled_w * self.scheduled + self.curtailable_w * self.dsp
