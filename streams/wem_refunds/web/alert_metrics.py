"""The `alerts` table as Prometheus gauges. No label holds a time, so an alert that moves does not page again."""

from collections import Counter
from collections.abc import Iterator, Mapping

from prometheus_client.core import GaugeMetricFamily, Metric

from wem_refunds.engine.alerts import KINDS
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.register import FOREVER
from wem_refunds.engine.tables import ALERTS
from wem_refunds.engine.trip import grids_ahead
from wem_refunds.rules.time import parse_interval

_HOLDER = ("facility", "participant")
_GAUGES = {
    "alerts": ("The rows of `alerts`.", ("kind",)),
    "forecast_ahead": ("1 if there is a forecast after the last results. Without one, no spike can be seen.", ()),
    "spike_factor": ("The highest forecast factor, while it is an alert.", ()),
    "spike_in_hours": ("From the end of the last results to the next interval that is an alert.", ()),
    "lapse_in_hours": ("From the end of the last results to a holder's loss of eligibility.", _HOLDER),
    "lapse_rebates_dollars": ("What that holder earned in the last 30 days. NaN with no price.", _HOLDER),
    "cap_share": (
        "How much of a group's annual cap has been charged, while it is an alert.",
        ("participant", "groups"),
    ),
}


def alert_metrics(prefix: str, markets: Mapping[str, Market]) -> Iterator[Metric]:
    gauges = {
        name: GaugeMetricFamily(prefix + name, meaning, labels=["market", *labels])
        for name, (meaning, labels) in _GAUGES.items()
    }
    for code, market in markets.items():
        for name, labels, value in _samples(market):
            gauges[name].add_metric([code, *labels], value)
    return iter(gauges.values())


def _samples(market: Market) -> Iterator[tuple[str, list[str], float]]:
    rows, now = market.alert_rows()[ALERTS].to_dicts(), market.now()
    counts = Counter(row["kind"] for row in rows)
    yield from (("alerts", [kind], counts[kind]) for kind in KINDS)
    yield "forecast_ahead", [], any(grids_ahead(market, range((now or 0) + 1, FOREVER)))

    def hours_until(start: str) -> float:
        return float("nan") if now is None else (parse_interval(start) - now - 1) / 2

    if spikes := [row for row in rows if row["kind"] == "factor"]:
        yield "spike_factor", [], max(row["peak"] for row in spikes)
        yield "spike_in_hours", [], hours_until(spikes[0]["start"])
    for row in rows:
        if row["kind"] == "eligibility":
            holder = [row["subject"], row["participant"]]
            yield "lapse_in_hours", holder, hours_until(row["start"])
            yield "lapse_rebates_dollars", holder, float("nan" if row["rebates"] is None else row["rebates"])
        elif row["kind"] == "cap":
            yield "cap_share", [row["participant"], ";".join(row["groups"])], float(row["charged"] / row["cap"])
