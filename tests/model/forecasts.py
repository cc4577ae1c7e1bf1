"""Forecasts, put together from statements that may each give only some of the quantities."""

from tests.model.events import Statements, unvoided

UNSTATED = {"load_mw": 0, "non_scheduled_mw": 0, "available_mw": {}, "dsp_load_mw": {}}


def forecasts_by_interval(statements: Statements) -> dict[int, dict]:
    forecasts = {}
    for (t,), issues in statements.by_fact("forecast").items():
        counted = unvoided(sorted(issues, key=lambda issue: issue["revision"]))
        stated = {}
        for issue in counted:
            for name in issue.get("states_only", UNSTATED):
                stated.setdefault(name, issue.get(name, UNSTATED[name]))
        if "load_mw" in stated and not all(issue.get("amends_only") for issue in counted):
            forecasts[t] = UNSTATED | stated
    return forecasts
