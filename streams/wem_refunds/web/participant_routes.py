"""The routes that a participant's token opens, each with a description for the OpenAPI document.

Any other route refuses the token. Each is named here by hand, so that a new table, or a page that a library adds,
starts closed. The filtering that the descriptions promise is decided in `audit/visibility.py`.
"""

MARKET = "/api/markets/{market}"
_OWN_ROWS, _NO_FIGURES = "Its own rows.", "All of it: it holds no figures."
_WARNINGS = "Warnings about its own input and the whole market's, with no sources, and a count of the rest."
_RUNS = "Its own rows, with no `note`, and with `forced` in general words."
_TABLES = {
    "factors": "Its facilities' rows, for the intervals in which it held them.",
    "intervals": "Every row. `missing` has only facilities that it held then.",
    "forecasts": "Every row.",
    "shortfalls": _OWN_ROWS,
    "statements": _OWN_ROWS,
    "days": _OWN_ROWS,
    "alerts": "The market's, and its own.",
    "months": "Every row. `awaiting` has only its own code.",
}
_OF_A_MARKET = {
    **_TABLES,
    **{f"{name}.csv": seen for name, seen in _TABLES.items()},
    "statements.xlsx": "Its own statements, and the months.",
    "holders": "The facilities that it held then.",
    "facility": "A facility that it held then, with only its own part of the windows, spans, obligations and deficits.",
    "timeline": "All of it. `missing` has only facilities that it held then.",
    "heat-map": "Its facilities, for the intervals in which it held them.",
    "forecast-record": "All of it: it holds only market totals.",
    "explanation": "Its own rows, with the others as one line.",
    "history": "Its own rows, with the others' corrections as one line.",
    "restatements": "Those that moved its own net, without their causes.",
    "warnings": _WARNINGS,
    "warnings.csv": _WARNINGS,
    "approximation": _NO_FIGURES,
    "outlook": "The market's figures and alerts, and its own facilities for the time that it will hold them.",
    "cost": "Its own facility's outages, from while it held it.",
    "plan": "Its own facility, for the starts at which it will hold it.",
    "refund-ranges": _OWN_ROWS,
    "runs": _RUNS,
    "runs.csv": _RUNS,
    **dict.fromkeys(("statement.pdf", "statement.xlsx", "statement.html"), "Its own, which it need not name."),
    "unbilled": _OWN_ROWS,
    "corrections": "Its own and the whole market's, with the others' as one line.",
}
PARTICIPANTS_SEE = {
    **dict.fromkeys(("/", "/plotly.js", "/static", "/api/openapi.json"), _NO_FIGURES),
    "/api/markets": "The server's state, and the markets that its token is for.",
    **{f"{MARKET}/{name}": seen for name, seen in _OF_A_MARKET.items()},
}
