"""The `forecast-record` route: how accurate past forecasts were, and which spikes in the factor they foresaw."""

from collections.abc import Iterator
from itertools import groupby
from statistics import fmean
from typing import NamedTuple

from wem_refunds.rules.arrays import six_decimals
from wem_refunds.rules.time import stamp
from wem_refunds.web.timeline import ChartPeriod, Pieces
from wem_refunds.web.views import View

OUTCOMES = ("foreseen", "missed", "false", "unforecast")


class _Point(NamedTuple):
    spare_mw: float
    factor: float
    is_high: bool
    # A missing reading can only have made spare capacity look larger.
    is_sure: bool


def forecast_record_view(stretch: ChartPeriod) -> View:
    actual = _points(stretch.results(), are_results=True)
    forecast = _points(stretch.forecasts(range(stretch.past.start, stretch.past.stop + 1)), are_results=False)
    both = [(forecast[interval], result) for interval, result in actual.items() if interval in forecast]
    sure = [(expected, result) for expected, result in both if result.is_sure]
    return stretch.heading() | {
        "compared": len(sure),
        "left_out": len(both) - len(sure),
        "spare_mw": _errors([expected.spare_mw - result.spare_mw for expected, result in sure]),
        "factor": _errors([expected.factor - result.factor for expected, result in sure]),
        "spikes": list(_spikes(actual, forecast)),
    }


def _points(pieces: Pieces, are_results: bool) -> dict[int, _Point]:
    points = {}
    for grid, wanted in pieces:
        factor = six_decimals(grid.market_factor)
        least_mw = grid.spare_min_mw if are_results else grid.spare_mw
        columns = grid.spare_mw, factor, factor >= grid.parameters.alert_factor, least_mw == grid.spare_mw
        for interval, *figures in zip(*(column[wanted].tolist() for column in (grid.intervals, *columns)), strict=True):
            points[interval] = _Point(*figures)
    return points


def _errors(errors: list[float]) -> View | None:
    """Summary statistics of the errors. Each error is the forecast less the result."""
    if not errors:
        return None
    sizes = list(map(abs, errors))
    figures = {"mean_error": fmean(sizes), "bias": fmean(errors), "worst_error": max(sizes)}
    return {name: round(value, 6) for name, value in figures.items()}


def _spikes(actual: dict[int, _Point], forecast: dict[int, _Point]) -> Iterator[View]:
    """Each unbroken run of intervals in which the forecast or the actual factor was high, with its outcome.

    A forecast spike does not count as false while any of its results is absent or could still rise.
    """
    high = sorted({interval for points in (actual, forecast) for interval, point in points.items() if point.is_high})
    for _, numbered in groupby(enumerate(high), lambda pair: pair[1] - pair[0]):
        run = [interval for _, interval in numbered]
        came, expected = ([points[n] for n in run if n in points] for points in (actual, forecast))
        did_come, was_expected = (any(point.is_high for point in points) for points in (came, expected))
        if did_come:
            outcome = "foreseen" if was_expected else "missed" if expected else "unforecast"
        elif sum(point.is_sure for point in came) == len(run):
            outcome = "false"
        else:
            continue
        yield {
            "start": stamp(run[0]),
            "end": stamp(max(n for n in run if n in actual)),
            "outcome": outcome,
            "forecast_peak": max((point.factor for point in expected), default=None),
            "actual_peak": max(point.factor for point in came),
        }
