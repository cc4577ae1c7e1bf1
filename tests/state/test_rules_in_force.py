"""The rules in the journal stay in force until a user chooses others."""

import msgspec
import pytest

from tests.support import TIGHT_EVENING, outage, replayed, write_events
from wem_refunds.errors import RefundsError
from wem_refunds.journal.entries import RulesEntry, partition_of
from wem_refunds.rules.parameters import make_rules
from wem_refunds.state.rules_in_force import entries_due, in_force

DEFAULTS, OTHERS = make_rules(), make_rules({"add_holidays": ["2027-03-02"]})


def entry(rules, fallback=False):
    return RulesEntry(rules.fingerprint, rules, fallback)


def test_rules_are_given_once_and_neither_a_plain_start_nor_a_takeover_changes_them(cluster, tmp_path):
    def expected(*options):
        return replayed(tmp_path, write_events(tmp_path / "events.jsonl", events), *options)

    rules, events = tmp_path / "rules.toml", list(TIGHT_EVENING)
    rules.write_text("max_factor = 2\n")
    cluster.publish(events)
    first = cluster.serving_worker("--rules", rules)
    cluster.wait_until_settled()

    # A new market, in a partition of its own.
    other = next(code for code in ("TRIAL", "WEST", "SHADOW") if partition_of(code, 4) != partition_of("WEM", 4))
    events += [event | {"market": other} for event in TIGHT_EVENING]
    cluster.publish(events[len(TIGHT_EVENING) :])
    assert "the journal's rules" in cluster.work().stderr
    assert len(cluster.versions()) == 1
    assert cluster.exported() == expected("--rules", rules)

    # The first worker takes over when this one leaves, and must not bring its own rules back.
    cluster.work("--rules", "default")
    events.append(outage("COAL_1", 80, revision=1))
    cluster.publish(events[-1:])
    cluster.wait_until_settled()
    assert first.poll() is None
    assert cluster.exported() == expected()


def test_a_new_holiday_calendar_in_the_defaults_changes_nothing():
    written = {0: [entry(DEFAULTS, fallback=True)]}
    assert entries_due(written, 2, OTHERS, chosen=False) == {1: entry(DEFAULTS, fallback=True)}


def test_the_defaults_of_a_worker_that_started_at_the_same_time_do_not_replace_chosen_rules():
    assert in_force([entry(OTHERS), entry(DEFAULTS, fallback=True)]) == entry(OTHERS)


def test_new_formulas_keep_the_journals_rules_and_older_ones_are_refused():
    newer, theirs = (msgspec.structs.replace(own, formulas=own.formulas + 1) for own in (DEFAULTS, OTHERS))
    assert entries_due({0: [entry(OTHERS)]}, 1, newer, chosen=False) == {0: entry(theirs)}
    with pytest.raises(RefundsError, match="Upgrade wem-refunds"):
        entries_due({0: [entry(theirs)]}, 1, DEFAULTS, chosen=False)
