"""The simple version of the job that the stateful peers do: two windows a facility, and one row out per reading.

There is no spare capacity, no money and no restatement in it.
"""

from datetime import datetime
from functools import lru_cache

CREDITS_MW = 100


@lru_cache(maxsize=4096)
def number_of(stamp):
    return int(datetime.fromisoformat(stamp).timestamp()) // 1800


def step(state, event):
    """Updates `state`, a small dict that the peer stores. Gives the row for a reading, and otherwise None."""
    interval = number_of(event["interval"])
    runs = [run for run in state.get("forced", []) if run[1] > interval - 4320]
    if event["type"] == "outage" and event["kind"] == "forced":
        if runs and runs[-1][1:] == [interval - 1, event["mw"]]:
            runs[-1] = [runs[-1][0], interval, event["mw"]]
        else:
            runs.append([interval, interval, event["mw"]])
    state["forced"] = runs
    if event["type"] != "metering":
        return None
    if event["energy_mwh"] > 0:
        state["last_run"] = interval
    forced = sum(mw * max(0, min(last, interval) - max(first, interval - 4319) + 1) for first, last, mw in runs)
    dispatchable = 1 - forced / (4320 * CREDITS_MW)
    return {
        "interval": event["interval"],
        "facility": event["facility"],
        "dispatchable": dispatchable,
        "floor_factor": 1 - 0.75 * dispatchable,
        "eligible": interval - state.get("last_run", 0) < 1440,
    }
