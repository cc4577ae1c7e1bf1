"""How often the true cost of an outage falls in `plan`'s range, on a simulated year that it has not seen.

With --speed, how long planning that year takes, beside adding up the same history's results once.
"""

import argparse
import random
import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tests.support import batches_of, outage, reading
from wem_refunds.engine.fact_store import FactStore
from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.market import Market
from wem_refunds.outlook.planning import Start, plan
from wem_refunds.rules.arrays import MILLION
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import month_of, parse_interval, stamp
from wem_refunds.simulator import Simulator

YEAR = 365
# The longest outage, and then the 90 days of its raised floor.
TAIL_DAYS = 35 + 90
OUTAGES = [
    ("planned", 8),
    ("planned", 7 * 24),
    ("planned", 35 * 24),
    ("forced", 4),
    ("forced", 3 * 24),
    ("forced", 504),
]
DAY_AHEAD = [("planned", 8), ("forced", 4)]
DAY_AHEAD_EVERY_DAYS = 46
TECHNOLOGIES = ("COAL", "GAS", "PEAK")
# Statements are rounded to the cent each month.
ROUNDING = 0.1
CORRECTION = {"revision": 2**62}


class Trial(NamedTuple):
    start: Start
    truth: float


def simulated(seed, facilities, days, known_on):
    """The market as it was known after each of these numbers of days."""
    simulator, ledger, rules, markets = Simulator(seed, facilities, days), FactStore(), make_rules(), {}
    events = simulator.standing()
    for day in range(1, max(known_on) + 1):
        events += [event for n in range(48 * (day - 1), 48 * day) for event in simulator.interval_events(n)]
        for batch in batches_of(events):
            ledger.add(batch)
        events = []
        if day in known_on:
            markets[day] = Market("WEM", ledger.facts()["WEM"], rules)
    return markets


def outage_events(market, code, kind, intervals):
    """All that is left of it goes out. Others make up its energy, those that were already running first."""
    column, codes = market.facts.register.facility_numbers[code], market.facts.register.facilities
    for span in market.spans(range(intervals[0] // 48, intervals[-1] // 48 + 1)):
        grid = Grid(market.facts, market.rules, np.array([n for n in intervals if n // 48 in span]))
        forced_w = grid.logged_forced_w[:, column]
        same_kind_w = forced_w if kind == "forced" else grid.outage_w[:, column] - forced_w
        out_w = same_kind_w + grid.available_w[:, column]
        room_wh = grid.contribution_w * grid.scheduled // 2
        room_wh[:, column] = 0
        for row, when in enumerate(map(stamp, grid.intervals.tolist())):
            yield outage(code, int(out_w[row]) / MILLION, when, kind, **CORRECTION)
            yield reading(code, 0, when, **CORRECTION)
            energy_wh = grid.energy_wh[row]
            order = np.argsort(energy_wh <= 0, kind="stable")
            more_wh = np.diff(np.minimum(room_wh[row, order].cumsum(), max(0, energy_wh[column])), prepend=0)
            for other, wh in zip(order[more_wh > 0].tolist(), more_wh[more_wh > 0].tolist(), strict=True):
                yield reading(codes[other], int(energy_wh[other] + wh) / MILLION, when, **CORRECTION)


def trial(whole, found, start):
    """The truth is the fall in the owner's statements, caps and all."""
    intervals = range(parse_interval(start.start), parse_interval(start.end))
    months = range(month_of(intervals[0] // 48), month_of(intervals[-1] // 48 + 90) + 1)

    def net(market):
        return sum(market.settled(month).statements[found.participant].net_cents for month in months) / 100

    before = net(whole)
    added = batches_of(list(outage_events(whole, found.facility, found.kind, intervals)))
    return Trial(start, before - net(whole.followed_by(whole.facts.merged(added), whole.rules)[0]))


def back_test(options):
    trials, savings, history = defaultdict(list), defaultdict(list), options.years * YEAR
    for seed in options.seeds:
        days, mornings = history + YEAR + TAIL_DAYS, range(history + 20, history + YEAR, DAY_AHEAD_EVERY_DAYS)
        markets, rng = simulated(seed, options.facilities, days, {history, days, *mornings}), random.Random(seed)
        known, whole, first = markets[history], markets[days], markets[history].now() + 1
        for technology in TECHNOLOGIES:
            code = rng.choice([code for code in known.facts.register.facilities if f"_{technology}_" in code])
            for kind, hours in OUTAGES:
                found = plan(known, code, hours, first + 49, first + 48 * YEAR - 1, kind=kind)
                # One at random from each equal part of the year.
                parts = np.array_split(
                    [n for n, own in enumerate(found.starts) if own.cost is not None], options.starts
                )
                own = [trial(whole, found, found.starts[rng.choice(part)]) for part in parts]
                trials[kind, hours, "Like days"] += own
                best = trial(whole, found, found.cheapest[0]).truth
                savings[kind, hours, "Like days"].append((best, np.mean([each.truth for each in own])))
            for day in mornings:
                for kind, hours in DAY_AHEAD:
                    now = markets[day].now()
                    found = plan(markets[day], code, hours, now + 1, now + 48 - 2 * hours, kind=kind)
                    trials[kind, hours, "Forecasts"].append(trial(whole, found, rng.choice(found.starts)))

    print(
        "| Outage | Priced on | Trials | Below | Inside | Above | Median miss | Cheapest start |\n" + "|---" * 8 + "|"
    )
    for key, own in trials.items():
        kind, hours, basis = key
        low, cost, high, truth = np.array([(s.cost_p10, s.cost, s.cost_p90, truth) for s, truth in own]).T
        below, above = (truth < low - ROUNDING).mean(), (truth > high + ROUNDING).mean()
        miss = f"${np.median(abs(cost - truth)):,.0f} on ${np.median(truth):,.0f}"
        best = f"{np.divide(*np.sum(savings[key], axis=0)):.0%}" if key in savings else ""
        length = f"{hours} hours" if hours < 48 else f"{hours // 24} days"
        shares = f"{below:.0%} | {1 - below - above:.0%} | {above:.0%}"
        print(f"| {kind.capitalize()}, {length} | {basis} | {len(own)} | {shares} | {miss} | {best} |")


def speed(options):
    days = options.years * YEAR
    market = simulated(options.seeds[0], options.facilities, days, {days})[days]
    code, first = next(code for code in market.facts.register.facilities if "_COAL_" in code), market.now() + 1

    def seconds(job, *arguments, **more):
        started = time.process_time()
        job(*arguments, **more)
        return time.process_time() - started

    peer = seconds(market.totals, market.facts.metered_days)
    print(f"Adding up the results of {days:,} days takes {peer:.1f} CPU seconds.\n")
    print("| Outage | CPU seconds | Ratio |\n|---|---|---|")
    for kind, hours in OUTAGES:
        own = seconds(plan, market, code, hours, first, first + 48 * YEAR - 1, kind=kind)
        print(f"| {kind.capitalize()}, {hours} hours | {own:.1f} | {own / peer:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--facilities", type=int, default=30)
    parser.add_argument("--years", type=int, default=2, help="of history")
    parser.add_argument("--starts", type=int, default=8, help="tried for each seed, facility and outage")
    parser.add_argument("--speed", action="store_true")
    chosen = parser.parse_args()
    (speed if chosen.speed else back_test)(chosen)
