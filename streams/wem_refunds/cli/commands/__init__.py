"""One module for each command, named as the command is. Only the one that runs is imported, so all start quickly."""

from collections.abc import Callable
from importlib import import_module

GROUPS = {
    "Try it": {
        "demo": "Run the real worker on an embedded broker, fed by a simulated market. Needs no Java or Docker.",
        "simulate": "Write an invented market's events to a file.",
    },
    "Calculate from files": {
        "validate": "Say what each file is and what is wrong with it. Nothing is sent or written.",
        "register": "Make a register to edit, from the operator's list of facilities and its capacity credits.",
        "replay": "Do the whole calculation from files, and write the tables.",
        "serve": "Serve the web page and the API from files, with no broker.",
    },
    "Check and compare": {
        "explain": "Show how a facility's interval or month, or a statement, was calculated, down to the facts.",
        "diff": "What each participant owes or is owed if A is replaced by B, and the rows behind it.",
        "compare": "Run the same facts under two rule sets, and show who gains and who loses.",
    },
    "Look ahead": {
        "outlook": "The forecast factors, what each holder is set to pay, the cost of a trip, and the alerts.",
        "cost": "What a facility's outages in a period cost its owner.",
        "plan": "The cheapest times to start an outage, and the cost of every start.",
    },
    "Settle": {
        "close": "Issue a month's next settlement run: the first invoice, or an adjustment.",
        "unbilled": "What each participant would owe or be owed if closed months were closed again now, and why.",
        "statement": "Write a participant's statement for a run, as a PDF, a workbook or a web page.",
    },
    "Run on Kafka": {
        "worker": "Run the stream processor. It creates any topic that is missing, and stops cleanly on SIGTERM.",
        "publish": "Send files' events to the feed topics, once, or as they appear in a folder or a web listing.",
        "export": "Write the latest committed rows of the result topics: the same files as replay gives.",
        "sink": "Keep the result tables, the warnings and the runs in PostgreSQL or SQLite.",
        "rejected": "List the input that was rejected, with the reasons.",
        "warnings": "List the warnings that stand, or acknowledge some.",
        "backup": "Write every event in the journal to a file that replay and publish can read.",
    },
    "Control access": {
        "token": "Issue a token for the page and the API, for one participant or an operator; or list or revoke them.",
    },
    "Check and repair Kafka": {
        "verify": "Recalculate from the journal, compare the result topics row by row, and check every topic.",
        "republish": "Send every row again, under a new version.",
        "repair": "Mend the topics' settings, and put a journal that lost entries back in service.",
    },
    "Calculators": {
        "price": "Work out the Reserve Capacity Price.",
        "benchmark-price": "Work out the Benchmark Reserve Capacity Price, step by step.",
        "security": "Work out a facility's Reserve Capacity Security, its tests, and whether it is returned or drawn.",
        "spinning-reserve": "Work out spinning reserve payments from margins, or margins from a cost.",
        "vcr": "Work out the value of customer reliability.",
    },
}
SUMMARIES = {name: summary for group in GROUPS.values() for name, summary in group.items()}


def load_command(name: str) -> Callable[..., None]:
    identifier = name.replace("-", "_")
    command: Callable[..., None] = getattr(import_module(f"{__name__}.{identifier}"), identifier)
    return command
