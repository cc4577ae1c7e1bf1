"""The list of commands, with the summaries that `--help` shows.

Each command is a function in a module of the same name. Only the command that runs is imported, so all start quickly.
"""

from collections.abc import Callable
from importlib import import_module

GROUPS = {
    "Try it": {
        "demo": "Run the worker on a built-in Kafka broker, fed by a simulated market. Needs no Java or Docker.",
        "simulate": "Write a simulated market's events to a file, as input for the other commands.",
    },
    "Calculate from files": {
        "validate": "Check input files: show each file's format, period and problems. Nothing is sent or written.",
        "register": "Build an editable register of facilities from the operator's facility and capacity credit files.",
        "replay": "Calculate refunds from files, with no broker, and write the result tables.",
        "serve": "Serve the web page and the API from files, with no broker.",
    },
    "Check and compare": {
        "explain": "Show each step behind a facility's interval or month, or a participant's monthly statement.",
        "diff": "Compare two sets of results, or an invoice with results, and show who owes or is owed how much.",
        "compare": "Calculate the same input under two rule sets, or with added events, and show who gains or loses.",
    },
    "Look ahead": {
        "outlook": "Show forecast refund factors, each facility's expected refunds and cost of a trip, and alerts.",
        "cost": "Show what a facility's outages in a period cost its owner.",
        "plan": "Estimate what an outage would cost at each possible start time, and show the cheapest.",
    },
    "Settle": {
        "close": "Issue a month's next settlement run: the first invoice, or an adjustment.",
        "unbilled": "Show what corrections to closed months have not been billed yet, for each participant, and why.",
        "statement": "Write a participant's statement for a settlement run, as a PDF, a workbook or a web page.",
    },
    "Run on Kafka": {
        "worker": "Run the stream processor. It creates any topic that is missing, and stops cleanly on SIGTERM.",
        "publish": "Send the events in files to the feed topics, or keep watching a folder or a web listing for files.",
        "export": "Write the latest committed rows of the result topics to files, in the same form as `replay`.",
        "sink": "Copy the result tables, warnings and settlement runs to PostgreSQL or SQLite, and keep them current.",
        "rejected": "List the input that was rejected, with the reasons.",
        "warnings": "List the current warnings about the input, or acknowledge those with one code.",
        "backup": "Write the journal, which holds every accepted event, to a file for `replay` or `publish`.",
    },
    "Control access": {
        "token": "Issue, list or revoke access tokens for the web page and the API.",
    },
    "Check and repair Kafka": {
        "verify": "Recalculate from the journal, compare the result topics row by row, and check every topic.",
        "republish": "Send every result row to the result topics again, under a new version.",
        "repair": "Correct the topics' settings, recreate missing topics, and repair a journal that lost entries.",
    },
    "Calculators": {
        "price": "Work out the Reserve Capacity Price.",
        "benchmark-price": "Work out the Benchmark Reserve Capacity Price, step by step.",
        "security": "Work out a facility's Reserve Capacity Security, its tests, and whether it is returned or drawn.",
        "spinning-reserve": "Work out spinning reserve payments from margin values, or the margins from a cost.",
        "vcr": "Work out the value of customer reliability.",
    },
}
SUMMARIES = {name: summary for group in GROUPS.values() for name, summary in group.items()}


def load_command(name: str) -> Callable[..., None]:
    identifier = name.replace("-", "_")
    command: Callable[..., None] = getattr(import_module(f"{__name__}.{identifier}"), identifier)
    return command
