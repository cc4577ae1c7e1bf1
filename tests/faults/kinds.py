"""The kinds of fault, each a method of `FaultRun`, and how often each is drawn."""

import random
from operator import methodcaller
from typing import NamedTuple

from tests.faults.harm import HARMS
from wem_refunds.topics import CHECKPOINTS, FEEDS, JOURNAL, LATER_RESULTS, RESULTS

TRANSACTION_POINTS = [f"{stage}-{step}-sent" for stage in ("intake", "market") for step in ("output", "offsets")]


class Fault(NamedTuple):
    """`share` is how many of every thousand are of this kind. The slow kinds are few."""

    share: int
    inflict: methodcaller


def _fault(share, method, *arguments, **options):
    return Fault(share, methodcaller(method, *arguments, **options))


_OUTPUTS = {"a result topic": (*RESULTS, *LATER_RESULTS), "checkpoints": [CHECKPOINTS]}
FAULTS = {
    "kill": _fault(44, "kill"),
    "kill at market-rows-sent": _fault(6, "kill", "market-rows-sent"),
    **{f"kill at {own}": _fault(20, "kill", own) for own in (*TRANSACTION_POINTS, "restore", "restatement")},
    "freeze": _fault(10, "freeze"),
    **{f"freeze at {own}": _fault(6, "freeze", own) for own in (*TRANSACTION_POINTS, "restatement")},
    "add or remove a worker": _fault(50, "add_or_remove_a_worker"),
    "kill a broker": _fault(10, "kill_a_broker"),
    "start a worker with --rules": _fault(10, "start_with_rules"),
    "start a worker without --rules": _fault(30, "start_without_rules"),
    "republish a market": _fault(20, "republish"),
    "republish a market, and kill": _fault(6, "republish", killed=True),
    "republish everything": _fault(4, "republish", everything=True),
    "publish a file": _fault(60, "publish_a_file"),
    **{f"delete {what}": _fault(7, "delete", names) for what, names in _OUTPUTS.items()},
    **{f"delete the start of {what}": _fault(7, "delete_the_start", names) for what, names in _OUTPUTS.items()},
    **{f"widen {what}": _fault(10, "widen", names) for what, names in (_OUTPUTS | {"a feed": FEEDS}).items()},
    "delete an unused feed": _fault(8, "delete_the_unused_feed"),
    "expire unread input": _fault(15, "expire_input"),
    **{
        f"write a foreign record to {what}": _fault(112, "write_a_foreign_record", names)
        for what, names in (_OUTPUTS | {"the journal": [JOURNAL]}).items()
    },
    "leave a transaction open on the journal": _fault(118, "leave_a_transaction_open"),
    **{f"{harm} a running worker's snapshots": _fault(8, "harm_snapshots", harm) for harm in HARMS},
    **{f"{harm} snapshots between runs": _fault(4, "harm_snapshots", harm, stopped=True) for harm in HARMS},
    "delete the journal": _fault(3, "delete_the_journal"),
    "lose the journal's tail": _fault(2, "lose_the_journals_tail"),
}


def drawn(seed, count):
    """Every kind once, as far as `count` goes, and the rest by their shares."""
    rng = random.Random(seed)
    by_turn = sorted((turn / own.share, rng.random(), name) for name, own in FAULTS.items() for turn in range(count))
    return rng.sample([name for *_, name in by_turn[:count]], count)
